import { cases } from './cases/ingress.js';
import { runCases } from './support/suite.js';

runCases(cases);
