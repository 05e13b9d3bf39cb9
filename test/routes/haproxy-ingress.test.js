import { HAPROXY_INGRESS_CASES } from './cases/index.js';
import { runCases } from './support/suite.js';

runCases(HAPROXY_INGRESS_CASES.cases, HAPROXY_INGRESS_CASES.prefix);
