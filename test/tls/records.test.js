// The crate seals and opens TLS 1.3's records itself. Each case runs on OpenSSL too, which is the judge.
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { beforeAll, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { onEachDriver } from '../support/drivers.js';
import { eventually, onCleanup, startProxy } from '../support/index.js';

const [ALERT, HANDSHAKE, DATA] = [21, 22, 23];
const keyUpdate = (asks) => Buffer.of(24, 0, 0, 1, asks);

function expand(secret, label, size) {
  const info = Buffer.concat([Buffer.of(0, size, 6 + label.length), Buffer.from(`tls13 ${label}`), Buffer.of(0, 1)]);
  return createHmac('sha256', secret).update(info).digest().subarray(0, size);
}

/** One direction of TLS_AES_128_GCM_SHA256. */
class Direction {
  sequence = 0;

  constructor(secret) {
    this.secret = secret;
  }

  update() {
    this.secret = expand(this.secret, 'traffic upd', 32);
    this.sequence = 0;
  }

  cipher(create) {
    const nonce = expand(this.secret, 'iv', 12);
    nonce.writeInt32BE(nonce.readInt32BE(8) ^ this.sequence, 8);
    return create('aes-128-gcm', expand(this.secret, 'key', 16), nonce);
  }

  seal(type, content, padding = 0) {
    const inner = Buffer.concat([Buffer.from(content), Buffer.of(type), Buffer.alloc(padding)]);
    const head = Buffer.of(DATA, 3, 3, (inner.length + 16) >> 8, inner.length + 16);
    const cipher = this.cipher(createCipheriv).setAAD(head);
    this.sequence++;
    return Buffer.concat([head, cipher.update(inner), cipher.final(), cipher.getAuthTag()]);
  }

  open(record) {
    const cipher = this.cipher(createDecipheriv).setAAD(record.subarray(0, 5)).setAuthTag(record.subarray(-16));
    const inner = Buffer.concat([cipher.update(record.subarray(5, -16)), cipher.final()]);
    this.sequence++;
    return { type: inner.at(-1), content: inner.subarray(0, -1) };
  }
}

/** Lets Node make a handshake, and keeps its last flight back for `send`. From then on, the test writes the records. */
async function handshake(port) {
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true, allowHalfOpen: true }).on('error', () => {});
  onCleanup(() => void socket.destroy());
  const flights = [];
  const wire = new Duplex({
    read() {},
    write(chunk, _, done) {
      if (socket.bytesWritten === 0) socket.write(chunk);
      else flights.push(chunk);
      done();
    },
  });
  const secrets = {};
  const pass = (chunk) => wire.push(chunk);
  socket.on('data', pass);
  const client = tls.connect({ socket: wire, rejectUnauthorized: false, ciphers: 'TLS_AES_128_GCM_SHA256' });
  client.on('keylog', (line) => {
    const [label, , secret] = line.toString().trim().split(' ');
    secrets[label] = Buffer.from(secret, 'hex');
  });
  await once(client, 'secureConnect');
  await eventually(() => expect(flights).not.toEqual([]));
  const incoming = new Direction(secrets.SERVER_TRAFFIC_SECRET_0);
  const seen = { data: '', alerts: [], updates: 0, tickets: 0, largest: 0 };
  let unread = Buffer.alloc(0);
  socket.off('data', pass).on('data', (chunk) => {
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= 5 && unread.length >= 5 + unread.readUInt16BE(3)) {
      const length = 5 + unread.readUInt16BE(3);
      const { type, content } = incoming.open(unread.subarray(0, length));
      unread = unread.subarray(length);
      if (type === DATA) seen.data += content.toString('latin1');
      if (type === DATA) seen.largest = Math.max(seen.largest, content.length);
      if (type === ALERT) seen.alerts.push(content[1]);
      if (type === HANDSHAKE && content[0] === 4) seen.tickets++;
      if (type === HANDSHAKE && content[0] === 24) seen.updates++;
      if (type === HANDSHAKE && content[0] === 24) incoming.update();
    }
  });
  const ended = new Promise((resolve) => socket.on('end', resolve).on('close', resolve));
  const take = (...records) => Buffer.concat([...flights.splice(0), ...records]);
  const send = (...records) => socket.write(take(...records));
  return { socket, out: new Direction(secrets.CLIENT_TRAFFIC_SECRET_0), seen, ended, take, send };
}

const spoil = (record) => record.fill(record.at(-1) ^ 1, record.length - 1);

const FAULTS = [
  ['a damaged record', 20, (out) => [spoil(out.seal(DATA, 'forged'))]],
  ['a record out of order', 20, (out) => [out.seal(DATA, 'one'), out.seal(DATA, 'two')].reverse()],
  ['a record that is too long', 22, () => [Buffer.of(DATA, 3, 3, 0x41, 1), Buffer.alloc(0x4101)]],
  ['too much data in a record', 22, (out) => [out.seal(DATA, 'x'.repeat(16_385))]],
  ['data in the clear', 10, () => [Buffer.of(HANDSHAKE, 3, 3, 0, 20), Buffer.alloc(20)]],
  ['a record of nothing but padding', 10, (out) => [out.seal(0, '', 5)]],
  ['an unknown type', 10, (out) => [out.seal(99, 'x')]],
  ['a new hello', 10, (out) => [out.seal(HANDSHAKE, Buffer.of(1, 0, 0, 0))]],
  ['a key update that asks for something else', 47, (out) => [out.seal(HANDSHAKE, keyUpdate(2))]],
  ['a key update that does not end its record', 10, (out) => [out.seal(HANDSHAKE, [...keyUpdate(0), 24])]],
];

onEachDriver((env) => {
  let proxy;
  let heard = '';

  beforeAll(async () => {
    const echo = net.createServer({ allowHalfOpen: true }, (socket) => {
      socket.on('error', () => {}).pipe(socket);
      socket.on('data', (chunk) => (heard = (heard + chunk).slice(-100)));
    });
    await once(echo.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => void echo.close());
    const config = `
      global
        nbthread 1
        tune.ssl.hard-maxrecord 4000
      listen relay
        mode tcp
        bind 127.0.0.1:{{port}} ssl crt site.pem
        bind 127.0.0.1:{{port:ccm}} ssl crt site.pem ciphersuites TLS_AES_128_CCM_SHA256
        server echo 127.0.0.1:${echo.address().port}`;
    proxy = await startProxy({ config, files: { 'site.pem': (await selfSigned('localhost')).pem }, env });
  });

  test('data that comes with the end of the handshake, padded, or a byte at a time, is all read', async () => {
    const { socket, out, seen, take } = await handshake(proxy.port);
    const bytes = take(out.seal(DATA, 'one '), out.seal(DATA, ''), out.seal(DATA, 'two\0', 300), out.seal(DATA, '3'));
    socket.write(bytes.subarray(0, -340));
    await eventually(() => expect(seen.data).toBe('one '));
    for (const byte of bytes.subarray(-340)) await new Promise((done) => socket.write(Buffer.of(byte), done));
    await eventually(() => expect(seen).toMatchObject({ data: 'one two\x003', tickets: 2 }));
  });

  test('the end of the handshake may come a byte at a time', async () => {
    const { socket, out, seen, take } = await handshake(proxy.port);
    for (const byte of take(out.seal(DATA, 'slow'))) {
      socket.write(Buffer.of(byte));
      await new Promise((done) => setTimeout(done, 1));
    }
    await eventually(() => expect(seen.data).toBe('slow'));
  });

  test('keys are updated in both directions, also by a message in two records', async () => {
    const { out, seen, send } = await handshake(proxy.port);
    send(out.seal(HANDSHAKE, keyUpdate(0)));
    out.update();
    send(out.seal(DATA, 'quiet '));
    await eventually(() => expect(seen).toMatchObject({ data: 'quiet ', updates: 0 }));
    send(out.seal(HANDSHAKE, keyUpdate(1).subarray(0, 2)), out.seal(HANDSHAKE, keyUpdate(1).subarray(2)));
    out.update();
    send(out.seal(DATA, 'asked'));
    await eventually(() => expect(seen).toMatchObject({ data: 'quiet asked', updates: 1 }));
  });

  test('close_notify ends the input while the socket stays open, and is answered after the last data', async () => {
    const { out, seen, send, ended } = await handshake(proxy.port);
    send(out.seal(DATA, 'x'.repeat(9000)), out.seal(ALERT, Buffer.of(1, 0)));
    await ended;
    expect(seen).toMatchObject({ data: 'x'.repeat(9000), alerts: [0], largest: 4000 });
  });

  test.each(FAULTS)('%s gets alert %i, and nothing after it is passed on', async (_, alert, make) => {
    const { out, seen, send, ended } = await handshake(proxy.port);
    send(out.seal(DATA, 'before'));
    await eventually(() => expect(seen.data).toBe('before'));
    send(...make(out), out.seal(DATA, 'after'));
    await ended;
    expect(seen.alerts).toEqual([alert]);
    expect(heard).toMatch(/before$/);
    expect(proxy.stderr).not.toContain('internal error');
  });

  test.each(['AES_128_GCM_SHA256', 'AES_256_GCM_SHA384', 'CHACHA20_POLY1305_SHA256', 'AES_128_CCM_SHA256'])(
    'under %s, a client that falls behind gets all its bytes back',
    async (suite) => {
      const port = suite.includes('CCM') ? proxy.ports.ccm : proxy.port;
      const options = { rejectUnauthorized: false, ciphers: `TLS_${suite}`, allowHalfOpen: true };
      const client = tls.connect(port, '127.0.0.1', options).pause();
      const sent = randomBytes(24_000_000);
      await once(client, 'secureConnect');
      client.end(sent);
      await new Promise((done) => setTimeout(done, 200));
      expect(Buffer.concat(await client.toArray()).equals(sent)).toBe(true);
    },
  );
});
