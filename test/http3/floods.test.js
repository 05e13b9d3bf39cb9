import { randomBytes } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { eventually, onCleanup } from '../support/index.js';
import { dialQuic, lacksQuic } from '../support/quic.js';
import { udpClient } from '../support/udp.js';
import { udpRelay } from '../support/udp-relay.js';
import { BIND, connect, fetchText, startQuicProxy } from './rig.js';

const isRetry = (datagram) => (datagram[0] & 0xf0) === 0xf0;
const sum = (sizes) => sizes.reduce((total, size) => total + size, 0);

/** A client that is never heard from again after its first packet, as one with a forged address. */
async function forge(port) {
  const answers = [];
  const filter = (direction, bytes) => (direction === 'toServer' ? relay.toServer.length === 1 : !answers.push(bytes));
  const relay = await udpRelay(port, { filter });
  const client = dialQuic(relay.port);
  onCleanup(() => void client.close());
  return { relay, answers };
}

/** Whether an honest client is sent a Retry on its way to an answer. */
async function isRetried(port) {
  let retried = false;
  const relay = await udpRelay(port, { filter: (_, bytes) => ((retried ||= isRetry(bytes)), true) });
  expect(await fetchText(relay.port)).toBe('ok');
  return retried;
}

describe.skipIf(lacksQuic())('a QUIC listener on the open internet', () => {
  let proxy;
  beforeAll(async () => {
    const altNames = Array.from({ length: 400 }, (_, index) => `host-${index}.example.test`);
    const bind = (name) => `bind quic4@127.0.0.1:{{port:${name}}} ssl crt site.pem`;
    const config = `
      global
        tune.quic.fe.sec.retry-threshold 3
      frontend web
        ${BIND}
        ${bind('forced')} quic-force-retry
        ${bind('narrow')} backlog 1
        ${['refused', 'dropped', 'challenged'].map(bind).join('\n')}
        bind quic4@127.0.0.1:{{port:large}} ssl crt large.pem
        timeout client-hs 1500ms
        quic-initial accept unless { src 127.0.0.0/8 }
        log stdout format raw local0
        log-format '%OG %ci'
        quic-initial do-log if { dst_port {{port:refused}} }
        quic-initial reject if { dst_port {{port:refused}} }
        quic-initial dgram-drop if { dst_port {{port:dropped}} }
        quic-initial send-retry if { dst_port {{port:challenged}} }
        http-request return status 200 content-type text/plain string ok`;
    proxy = await startQuicProxy(config, { files: { 'large.pem': (await selfSigned('a', { altNames })).pem } });
  });

  const handshakes = async () => (await proxy.command('show quic')).split('HDSHK').length - 1;

  test('quic-force-retry and quic-initial decide on the first packet', async () => {
    const { forced, challenged, refused, dropped } = proxy.ports;
    const ignored = await forge(dropped);
    expect([await isRetried(proxy.port), await isRetried(forced), await isRetried(challenged)]).toEqual([
      false,
      true,
      true,
    ]);
    expect((await connect(refused)).ending).toEqual({ ending: 'transport', code: 2 });
    await proxy.logLine('quic-init 127.0.0.1');
    expect([ignored.relay.toServer.length > 0, ignored.answers]).toEqual([true, []]);
  });

  test('forged clients fill only a few places, honest ones pass by a Retry, and the places are freed', async () => {
    const forged = await Promise.all(Array.from({ length: 30 }, () => forge(proxy.port)));
    await eventually(() => forged.every(({ answers }) => answers.length > 0));
    expect(forged.filter(({ answers }) => !isRetry(answers[0])).length).toBeLessThan(10);
    expect(await handshakes()).toBeLessThanOrEqual(3);
    expect(await fetchText(proxy.port)).toBe('ok');
    await eventually(async () => (await handshakes()) === 0);
    expect(await isRetried(proxy.port)).toBe(false);
  });

  test('an unproven address gets no more than three times what it sent, and the backlog bounds handshakes', async () => {
    const [large, first] = [await forge(proxy.ports.large), await forge(proxy.ports.narrow)];
    await eventually(() => first.answers.length > 0 && large.answers.length > 0);
    const second = await forge(proxy.ports.narrow);
    await eventually(async () => (await handshakes()) === 0);
    expect(sum(large.relay.toClient)).toBeLessThanOrEqual(3 * large.relay.toServer[0]);
    expect(second.answers).toEqual([]);
    expect(await fetchText(proxy.ports.large)).toBe('ok');
  });

  test('random and damaged datagrams harm nobody', async () => {
    const client = await connect(proxy.port);
    const noise = await udpClient(proxy.port);
    const filter = (direction, bytes) => {
      const damaged = Buffer.from(bytes);
      damaged[(relay[direction].length * 7) % bytes.length] ^= 0x55;
      if (direction === 'toServer') noise.send(damaged);
      return true;
    };
    const relay = await udpRelay(proxy.port, { filter });
    for (let size = 1; size < 1400; size += 3)
      noise.send(Buffer.concat([Buffer.of(size & 0xff, 0, 0, 0, size & 1), randomBytes(size)]));
    await fetchText(relay.port);
    expect((await client.request()).status).toBe(200);
    expect(proxy.stderr).not.toMatch(/internal error|panicked/);
  });
});
