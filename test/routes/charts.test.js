import { cases as annotations } from './cases/charts-annotations.js';
import { cases as snippets } from './cases/charts-snippets.js';
import { NGINX_CASES } from './cases/index.js';
import { runCases } from './support/suite.js';

runCases({ ...annotations, ...snippets }, NGINX_CASES.prefix, { profile: 'ingress-nginx' });
