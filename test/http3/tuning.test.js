import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { eventually, httpOrigin, onCleanup } from '../support/index.js';
import { DATA, dialQuic, frame, headers, lacksQuic, requestFields } from '../support/quic.js';
import { BIND, connect, fetchText, startQuicProxy } from './rig.js';

const CURRENT = `
  tune.quic.fe.max-idle-timeout 20s
  tune.quic.fe.stream.max-concurrent 3
  tune.quic.fe.stream.rxbuf 200k
  tune.quic.fe.stream.data-ratio 25
  tune.quic.fe.cc.max-win-size 100k
  tune.quic.fe.sec.glitches-threshold 2
  tune.quic.fe.tx.udp-gso off`;
const DEPRECATED = `
  tune.quic.frontend.max-idle-timeout 20s
  tune.quic.frontend.max-streams-bidi 3
  tune.quic.frontend.max-data-size 200k
  tune.quic.frontend.stream-data-ratio 25
  tune.quic.frontend.default-max-window-size 100k
  tune.quic.frontend.glitches-threshold 2
  tune.quic.disable-udp-gso
  tune.quic.retry-threshold 50
  tune.quic.frontend.max-tx-mem 10m`;
const OK = 'http-request return status 200 content-type text/plain string ok';

describe.skipIf(lacksQuic())("QUIC's global keywords", () => {
  test.each([
    ['current', CURRENT],
    ['deprecated', DEPRECATED],
  ])('bound what a client may do, under their %s names', async (names, lines) => {
    const app = await httpOrigin(({ bytes }) => ({ body: bytes }));
    const config = `global\n limited-quic ${lines}\nlisten web\n ${BIND}\n server app {{app}}`;
    const proxy = await startQuicProxy(config, { origins: { app } });
    expect(proxy.stderr.includes('is deprecated')).toBe(names === 'deprecated');
    const [client, greedy] = [await connect(proxy.port), await connect(proxy.port)];
    const body = randomBytes(400_000);
    expect((await client.request({ method: 'POST', body })).body.equals(body)).toBe(true);
    expect(await proxy.command('show quic tp,cc')).toMatch(/midle_timeout=20000ms md=204800 .*\n.* max_win=102400\n/);

    expect([1, 2, 3, 4].map(() => greedy.call('open', true))).toEqual([0, 4, 8, -1]);
    const bytes = frame(DATA, body);
    expect(bytes.length - greedy.call('write', 0, bytes, 0, bytes.length, false)).toBe(51_200);

    const malformed = async () => (await client.open()).end(headers(requestFields({ ':path': '' }))).done;
    expect([await malformed(), await malformed()]).toEqual([0x10e, 'closed']);
    expect(await client.closed).toEqual({ ending: 'application', code: 0x107 });
  });

  test('bound a connection to a server', async () => {
    const proxy = await startQuicProxy(`
      global
        expose-experimental-directives
        tune.quic.be.max-idle-timeout 20s
        tune.quic.be.stream.max-concurrent 1
        tune.quic.be.stream.rxbuf 200k
        tune.quic.be.stream.data-ratio 25
        tune.quic.be.cc.max-win-size 100k
        tune.quic.be.sec.glitches-threshold 2
        tune.quic.be.tx.udp-gso off
      listen web
        bind 127.0.0.1:{{port}}
        http-reuse always
        server far quic4@127.0.0.1:{{port}} verify none
      frontend far
        ${BIND}
        http-request pause 300ms
        ${OK}`);
    await proxy.request('/');
    expect((await Promise.all([proxy.request('/'), proxy.request('/')])).map(({ body }) => body)).toEqual(['ok', 'ok']);
    const shown = await proxy.command('show quic tp,cc be');
    expect(shown.match(/midle_timeout=20000ms md=204800 msd=51200 .*\n.* max_win=102400\n/g)).toHaveLength(2);
  });

  test("with cluster-secret, a proxy's successor can reset its clients", async () => {
    const config = `global\n cluster-secret open-sesame\nfrontend web\n ${BIND}\n ${OK}`;
    const first = await startQuicProxy(config);
    const client = await connect(first.port);
    await client.request();
    // Nothing may be sent while the port is closed, or the kernel would refuse it.
    client.frozen = true;
    const workers = await first.workers();
    for (const pid of workers) process.kill(pid, 'SIGSTOP');
    const stopped = first.stop('SIGKILL');
    for (const pid of workers) process.kill(pid, 'SIGKILL');
    await stopped;
    await eventually(() => startQuicProxy(config, { ports: first.ports }));
    client.frozen = false;
    await client.request({ fields: { padding: 'x'.repeat(100) } });
    expect(await client.closed).toEqual({ ending: 'reset', code: 0 });
  });

  test.skipIf(process.getuid() !== 0)('a client on a port below 1024 is ignored, unless that is off', async () => {
    const config = (value) => `global\n harden.reject-privileged-ports.quic ${value}\nfrontend web\n ${BIND}\n ${OK}`;
    const proxy = await startQuicProxy(config('on'));
    const client = dialQuic(proxy.port, { from: { host: '127.0.0.77', port: 1023 } });
    onCleanup(() => void client.close());
    expect(await fetchText(proxy.port)).toBe('ok');
    expect(client.call('statistics').receivedDatagrams).toBe(0);
    await proxy.reload(config('off'));
    await eventually(() => client.call('statistics').receivedDatagrams > 0);
  });
});
