import { FAIRLEAD_CASES } from './cases/index.js';
import { runCases } from './support/suite.js';

runCases(FAIRLEAD_CASES.cases, FAIRLEAD_CASES.prefix);
