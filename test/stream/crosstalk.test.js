import { expect, test } from 'vitest';
import { startCheckedOrigin, startTraffic } from '../soak/traffic.js';
import { selfSigned } from '../support/certificates.js';
import { freePort, startProxy } from '../support/index.js';

// Most requests cross a second hop in HTTP/2 or HTTP/3, so all the codecs share the worker's buffers.
const config = (generation, workers) => `
  global
    nbthread ${workers}
    expose-experimental-directives
  frontend web
    bind 127.0.0.1:{{port}}
    bind 127.0.0.1:{{port:tls}} ssl crt site.pem alpn h2,http/1.1
    .if feature(QUIC)
    bind quic4@127.0.0.1:{{port:tls}} ssl crt site.pem
    use_backend quic-hop if { rand(3) 0 } !{ req.hdr(upgrade) -m found }
    .endif
    use_backend hop if { rand(2) 0 } !{ req.hdr(upgrade) -m found }
    default_backend app
  backend hop
    http-reuse always
    server self 127.0.0.1:{{port:hop}} proto h2
  .if feature(QUIC)
  backend quic-hop
    http-reuse always
    server self quic4@127.0.0.1:{{port:hop}} verify none
  frontend second-quic
    bind quic4@127.0.0.1:{{port:hop}} ssl crt site.pem
    default_backend app
  .endif
  frontend second
    bind 127.0.0.1:{{port:hop}} proto h2
    default_backend app
  backend app
    http-reuse always
    retry-on conn-failure empty-response
    http-response set-header x-generation ${generation}
    server app {{app}}`;

test.each([
  ['one worker', 1, { FAIRLEAD_LIBUV_SOCKETS: '' }],
  ["one worker on libuv's handles", 1, { FAIRLEAD_LIBUV_SOCKETS: '1' }],
  ['two workers on portable sockets', 2, { FAIRLEAD_PORTABLE_SOCKETS: '1' }],
])(
  "with %s, every response is its own request's, through slow readers, aborts, retries and reloads",
  async (_name, workers, env) => {
    const origins = { app: await startCheckedOrigin(await freePort()) };
    const files = { 'site.pem': (await selfSigned('a.test')).pem };
    const proxy = await startProxy({ config: config(0, workers), files, origins, env });
    const traffic = startTraffic({ httpPort: proxy.port, httpsPort: proxy.ports.tls, flaky: true });
    let generation = 0;
    while ((traffic.requests < 800 || generation < 20) && traffic.failures.length === 0) {
      expect((await proxy.reload(config(++generation, workers))).ok).toBe(true);
    }
    await traffic.stop();
    expect(traffic.failures).toEqual([]);
    expect(traffic.messages).toBeGreaterThan(0);
    expect(proxy.stderr).not.toContain('internal error');
  },
  180_000,
);
