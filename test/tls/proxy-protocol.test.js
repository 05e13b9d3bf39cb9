import { beforeAll, expect, test } from 'vitest';
import { buildTlvs, buildV2 } from '../../proxy/protocols/proxy-protocol/build.ts';
import { parseProxyHeader } from '../../proxy/protocols/proxy-protocol/parse.ts';
import { createCa } from '../support/certificates.js';
import { connect, eachEngine, formatRequest, request, scenario, startProxy, tcpOrigin } from '../support/index.js';
import { answerWith, clientHello } from './fixtures.js';

const V4 = { source: '192.0.2.1', sourcePort: 1, destination: '192.0.2.2', destinationPort: 2 };
const V6 = { source: '2001:db8::1', sourcePort: 3, destination: '::2', destinationPort: 4 };
const V1 = 'PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n';
const tlv = (type, text) => ({ type, value: Buffer.from(text, 'latin1') });
const changed = (bytes, at, value) => Buffer.from(bytes).fill(value, at, at + 1);
let files, alice;

beforeAll(async () => {
  const ca = await createCa();
  alice = await ca.issue('alice');
  files = { 'site.pem': (await ca.issue('site.test')).pem, 'ca.pem': ca.cert };
});

scenario('accept-proxy takes both versions, and refuses what is neither', () => ({
  files,
  config: `
    frontend web
      bind 127.0.0.1:{{port}} accept-proxy
      bind 127.0.0.1:{{port:tls}} accept-proxy ssl crt site.pem
      log stdout format raw local0
      log-format "%ci"
      error-log-format "%[fc_err] %[fc_err_str]"
      ${answerWith('src dst dst_port fc_rcvd_proxy fc_pp_authority fc_pp_unique_id')}`,
  steps: [
    { preface: V1, response: { body: '192.0.2.1|192.0.2.2|2|1||' } },
    { preface: 'PROXY TCP6 2001:DB8::1 ::2 3 4\r\n', response: { body: '2001:db8::1|::2|4|1||' } },
    { preface: 'PROXY UNKNOWN\r\n', response: { body: /^127.0.0.1\|/ } },
    {
      preface: buildV2(V4, [tlv(2, 'a.test'), tlv(4, '  '), tlv(5, 'id')], true),
      response: { body: '192.0.2.1|192.0.2.2|2|1|a.test|id' },
    },
    { preface: buildV2(V6), port: 'tls', tls: true, response: { body: '2001:db8::1|::2|4|1||' } },
    { preface: buildV2(undefined), response: { body: /^127.0.0.1\|/ } },
    ...[
      ['GET / HTTP/1.1\r\nhost: a\r\n\r\n', 15],
      ['PROXY SCTP 192.0.2.1 192.0.2.2 1 2\r\n', 17],
      ['PROXY TCP4 192.0.2.1 192.0.2.2 1\r\n', 16],
      [changed(buildV2(V4, [], true), 16, 9), 16],
      [changed(buildV2(V4), 12, 0x2f), 16],
      [changed(buildV2(V4, [tlv(2, 'abc')]), 30, 9), 16],
      [buildV2(V4, [tlv(5, 'x'.repeat(129))]), 16],
    ].map(([send, code]) => ({ send, response: null, log: new RegExp(`^${Number(code)} `) })),
  ],
}));

const SERVERS = {
  one: 'send-proxy',
  two: 'send-proxy-v2',
  ssl: 'send-proxy-v2-ssl',
  cn: 'send-proxy-v2-ssl-cn',
  all: 'send-proxy-v2 proxy-v2-options ssl,cert-cn,ssl-cipher,cert-sig,cert-key,authority,crc32c,unique-id',
  off: 'send-proxy no-send-proxy send-proxy-v2 no-send-proxy-v2 send-proxy-v2-ssl no-send-proxy-v2-ssl send-proxy-v2-ssl-cn no-send-proxy-v2-ssl-cn',
};

/** Answers with the bytes that came before the request. */
const reflector = () =>
  tcpOrigin(async (wire) => {
    const before = (await wire.readUntil('GET /')).slice(0, -'GET /'.length);
    await wire.readUntil('\r\n\r\n');
    wire.end(`HTTP/1.0 200 OK\r\n\r\n${before}`);
  });

eachEngine((engine) => {
  let proxy;
  const sent = async (name, options, port = proxy.port) =>
    (await request(port, { path: `/${name}`, preface: V1, ...options })).bytes;

  beforeAll(async () => {
    const config = `
      listen web
        bind 127.0.0.1:{{port}} accept-proxy
        bind {{dir}}/web.sock
        bind 127.0.0.1:{{port:tls}} accept-proxy ssl crt site.pem ca-file ca.pem verify optional alpn http/1.1
        unique-id-format id-%[path]
        ${Object.entries(SERVERS)
          .map(([name, options]) => `use-server ${name} if { path /${name} }\n server ${name} {{app}} ${options}`)
          .join('\n')}`;
    proxy = await startProxy({ engine, config, files, origins: { app: await reflector() } });
  });

  test("servers get the client's addresses", async () => {
    expect(String(await sent('one'))).toBe(V1);
    expect(String(await sent('one', { preface: buildV2(V6) }))).toBe('PROXY TCP6 2001:db8::1 ::2 3 4\r\n');
    expect(String(await sent('one', { preface: undefined }, `${proxy.dir}/web.sock`))).toBe('PROXY UNKNOWN\r\n');
    expect((await sent('two')).toString('hex')).toBe('0d0a0d0a000d0a515549540a2111000cc0000201c000020200010002');
    expect(await sent('two', { preface: buildV2(V6) })).toEqual(buildV2(V6));
    expect(String(await sent('off'))).toBe('');
  });

  test("version 2 describes the client's TLS", async () => {
    const tls = { ...alice, servername: 'site.test', ALPNProtocols: ['http/1.1'] };
    const ssl = (...details) =>
      tlv(0x20, `\x07\0\0\0\0${buildTlvs([tlv(0x21, 'TLSv1.3'), ...details]).toString('latin1')}`);
    const [alpn, name] = [tlv(1, 'http/1.1'), tlv(0x22, 'alice')];
    const details = ssl(name, tlv(0x25, 'EC256'), tlv(0x24, 'ecdsa-with-SHA256'), tlv(0x23, 'TLS_AES_256_GCM_SHA384'));
    expect(await sent('ssl')).toEqual(buildV2(V4, [tlv(0x20, '\0\0\0\0\0')]));
    expect(await sent('ssl', { tls }, proxy.ports.tls)).toEqual(buildV2(V4, [alpn, ssl()]));
    expect(await sent('cn', { tls }, proxy.ports.tls)).toEqual(buildV2(V4, [alpn, ssl(name)]));
    expect(await sent('all', { tls }, proxy.ports.tls)).toEqual(
      buildV2(V4, [alpn, tlv(2, 'site.test'), tlv(5, 'id-/all'), details], true),
    );
  });

  test('a hello may share its packet with the header', async () => {
    const client = (await connect(proxy.ports.tls)).send(Buffer.concat([Buffer.from(V1), await clientHello()]));
    expect((await client.read(6)).charCodeAt(5)).toBe(2);
  });
});

test('a header may come a byte at a time, and may say more after UNKNOWN', async () => {
  const proxy = await startProxy({
    config: `frontend web\n bind 127.0.0.1:{{port}} accept-proxy\n ${answerWith('src')}`,
  });
  const client = await connect(proxy.port);
  for (const byte of buildV2(V4)) await new Promise((sent) => client.socket.write(Buffer.of(byte), sent));
  expect((await client.send(formatRequest()).response()).body).toBe('192.0.2.1');
  expect((await proxy.request({ preface: 'PROXY UNKNOWN a b\r\n' })).body).toBe('127.0.0.1');
});

test('any TLV can be read and sent, and a connection is shared only under the same header', async () => {
  const app = await tcpOrigin(async (wire) => {
    const head = await wire.read(16);
    const { addresses, tlvs } = parseProxyHeader(Buffer.from(head + (await wire.read(head.charCodeAt(15))), 'latin1'));
    const body = `${addresses.source} ${tlvs[0].type} ${tlvs[0].value}`;
    while (await wire.message()) wire.send(`HTTP/1.1 200 OK\r\ncontent-length: ${body.length}\r\n\r\n${body}`);
  });
  const config = `
    listen web
      bind 127.0.0.1:{{port}} accept-proxy
      http-reuse always
      server app {{app}} send-proxy-v2 set-proxy-v2-tlv-fmt(0xE1) %[fc_pp_tlv(224)]/%[fc_pp_tlv(SSL_CN)]`;
  const proxy = await startProxy({ config, origins: { app } });
  const client = await connect(proxy.port, {
    preface: buildV2(V4, [tlv(224, '\x01vpc'), tlv(0x20, '\x01\0\0\0\0\x22\0\x03bob')]),
  });
  for (const _ of [1, 2])
    expect((await client.send(formatRequest()).response()).body).toBe('192.0.2.1 225 \x01vpc/bob');
  expect((await proxy.request({ preface: buildV2(V6) })).body).toBe('2001:db8::1 225 /');
  expect(app.connections).toHaveLength(2);
});
