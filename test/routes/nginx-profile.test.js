import { NGINX_CASES, PROFILE_CASES } from './cases/index.js';
import { runCases } from './support/suite.js';

runCases(PROFILE_CASES, NGINX_CASES.prefix, { profile: 'ingress-nginx' });
