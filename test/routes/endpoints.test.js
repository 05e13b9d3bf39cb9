import { cases } from './cases/endpoints.js';
import { runCases } from './support/suite.js';

runCases(cases);
