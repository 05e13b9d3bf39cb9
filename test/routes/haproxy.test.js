import { HAPROXY_CASES } from './cases/index.js';
import { runCases } from './support/suite.js';

runCases(HAPROXY_CASES.cases, HAPROXY_CASES.prefix);
