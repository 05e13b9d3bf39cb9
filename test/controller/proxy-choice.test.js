import { expect, test } from 'vitest';
import { proxyFor } from '../../controller/source/login/proxy-choice.ts';

test.for([
  ['https://api.corp.test', '', true],
  ['https://api.corp.test', '*', false],
  ['https://api.corp.test', 'other.test, CORP.test', false],
  ['https://corp.test', 'corp.test', false],
  ['https://corp.test', '.corp.test', true],
  ['https://api.corp.test', '*.corp.test', false],
  ['https://mycorp.test', 'corp.test', true],
  ['https://corp.test', 'corp.test:443', false],
  ['https://corp.test:6443', 'corp.test:443', true],
  ['https://10.1.2.3:6443', 'corp.test,10.0.0.0/8', false],
  ['https://11.1.2.3', '10.0.0.0/8,fd00::/8', true],
  ['https://[fd00::1]:6443', '[fd00:0::1]:6443', false],
  ['https://127.0.0.2', '', false],
  ['https://localhost', '', false],
  ['http://corp.test', '', false],
])('%s with NO_PROXY=%s goes through HTTPS_PROXY: %s', ([server, exceptions, proxied]) => {
  const proxy = proxyFor(new URL(server), undefined, { https_proxy: 'proxy.test:3128', NO_PROXY: exceptions });
  expect(proxy?.href).toBe(proxied ? 'http://proxy.test:3128/' : undefined);
});
