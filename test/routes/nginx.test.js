import { test } from 'vitest';
import { lacks } from '../support/programs.js';
import { NGINX_CASES } from './cases/index.js';
import { runCases } from './support/suite.js';

runCases(NGINX_CASES.cases, NGINX_CASES.prefix);

if (lacks('curl')) test.skip('auth-type digest admits curl');
