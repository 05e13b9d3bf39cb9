import { NGINX_CASES } from './cases/index.js';
import { runCases } from './support/suite.js';

runCases(NGINX_CASES.cases, NGINX_CASES.prefix);
