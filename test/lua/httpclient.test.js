import { expect, test } from 'vitest';
import { dnsServer } from '../backend/dns-server.js';
import { createCa, selfSigned } from '../support/certificates.js';
import { httpOrigin, scenario, startProxy, tcpOrigin } from '../support/index.js';
import { evaluates, scripts } from './scripts.js';

const EVALUATING = `
  frontend web
    bind 127.0.0.1:{{port}}
    option http-buffer-request
    http-request lua.evaluate`;
const FILES = {
  ...scripts('evaluate.lua'),
  'call.lua': `
    function call(method, options)
      options.url = options.url or 'http://app.test/a?b'
      options.dst = options.dst or options.url:find('app.test') and '{{app}}' or nil
      local client = core.httpclient()
      return client[method](client, options)
    end`,
};

scenario('what the HTTP client sends and gives', {
  since: '3.0',
  files: FILES,
  origins: {
    app: {
      status: 201,
      reason: 'Made',
      headers: [
        ['X-A', '1'],
        ['X-A', '2'],
      ],
      body: 'made',
    },
  },
  config: `
    global
      tune.lua.bool-sample-conversion normal
      lua-load evaluate.lua
      lua-load call.lua
    ${EVALUATING}`,
  steps: [
    evaluates(
      [
        [
          'call("get", {})',
          "{body='made' headers={content-length={0='4'} x-a={0='1' 1='2'}} reason='Made' status=201}",
        ],
      ],
      {
        origin: { method: 'GET', url: '/a?b', headers: { host: 'app.test', accept: '*/*', 'user-agent': 'HAProxy' } },
      },
    ),
    evaluates([['call("put", { body = ("x"):rep(100000), headers = { Host = { "other.test" } } }).status', '201']], {
      origin: { method: 'PUT', body: 'x'.repeat(100_000), headers: { host: 'other.test' } },
      differs: 'HAProxy also puts that host into the URL that it logs',
    }),
    evaluates([
      ['call("head", {}).body', "''"],
      ['call("get", { url = "nonsense" })', 'ERROR'],
    ]),
    {
      command: 'httpclient GET http://{{app}}/',
      reply: /^This command is restricted to expert mode only/,
      origin: null,
    },
    {
      command: 'expert-mode on; httpclient POST http://{{app}}/c <<\nhello\n',
      reply: /HTTP\/1.1 201 Made\nx-a: 1\r\nx-a: 2\r\ncontent-length: 4\r\n\r\nmade/,
      origin: { method: 'POST', url: '/c', body: /^hello/ },
      differs: 'the payload keeps its last line break',
    },
  ],
});

test('the HTTP client looks up names, verifies servers, tries again, and logs', async () => {
  const authority = await createCa();
  const secure = async ({ key, cert }) => httpOrigin({ body: 'secret' }, { tls: { key, cert } });
  const [good, forged] = [await secure(await authority.issue('api.test')), await secure(await selfSigned('api.test'))];
  const [silent, garbled] = [await tcpOrigin(() => {}), await httpOrigin('nonsense\r\n\r\n')];
  const app = await httpOrigin([(_request, wire) => void wire.close(), { body: 'at last' }]);
  const dns = await dnsServer({ 'api.test': ['127.0.0.1'], 'other.test': ['127.0.0.1'] });
  const config = (more) => `
    global
      log stdout format raw local0
      httpclient.resolvers.id ours
      httpclient.resolvers.prefer ipv4
      httpclient.retries 1
      httpclient.timeout.connect 20s
      httpclient.ssl.ca-file ca.crt
      ${more}
      lua-load evaluate.lua
      lua-load call.lua
    resolvers ours
      nameserver a {{dns}}
      timeout retry 10s
    ${EVALUATING}`;
  const proxy = await startProxy({
    origins: { app, dns },
    files: { ...FILES, 'ca.crt': authority.cert },
    config: config(''),
  });
  const check = async (answers) => {
    const { response, ...request } = evaluates(
      answers.map(([options, status]) => [`call("get", { ${options} }).status`, status]),
    );
    expect((await proxy.request(request)).body).toBe(response.body);
  };
  await check([
    ['', 200],
    [`url = "https://api.test:${good.port}"`, 200],
    [`url = "https://other.test:${good.port}"`, 503],
    [`url = "https://api.test:${forged.port}"`, 503],
    [`url = "http://missing.test:${good.port}"`, 503],
    [`dst = "${silent.address}", timeout = 50`, 504],
    [`dst = "${garbled.address}"`, 502],
  ]);
  expect([app.requests.length, garbled.requests.length, forged.requests.length]).toEqual([2, 1, 0]);
  await proxy.logLine(/<HTTPCLIENT> .* 504 .* sH-- 0\/0\/0\/0\/1 .*"GET http:\/\/app.test\/a\?b HTTP\/1.1"/);
  expect(await proxy.command(`expert-mode on; httpclient GET https://api.test:${good.port}/`)).toContain('secret');

  await proxy.reload(config('httpclient.ssl.verify none\n httpclient.resolvers.disabled on'));
  await check([
    [`url = "https://${forged.address}"`, 200],
    [`url = "https://api.test:${good.port}"`, 503],
  ]);
});
