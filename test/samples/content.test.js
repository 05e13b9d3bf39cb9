import { expect, test } from 'vitest';
import { connect, eachEngine, startProxy, tcpOrigin } from '../support/index.js';

const rdp = (cookie) => `\x03\x00\x00\x2b\x26\xe0\x00\x00\x00\x00\x00${cookie}\r\n\x01\x00\x08\x00`;

/** A condition, what the client sends (in separate packets), and whether it holds. The delay is too long to wait for. */
const DECIDED = [
  ['{ req.len ge 4 }', ['ab', 'cd'], true],
  ['{ req_len ge 1 } { req.payload(1,2) -m str bc }', ['a', 'b', 'c'], true],
  ['{ req.payload(0,2) -m bin 6162 }', ['a', 'x'], false],
  ['!{ payload(0,2) -m bin 6162 }', ['a', 'b'], false],
  ['{ req.payload(0,0) -m sub end }', ['the e', 'nd'], true],
  ['{ req.payload_lv(0,2) -m str abc }', ['\0', '\x03a', 'bcd'], true],
  ['{ payload_lv(0,1,+1) -m str c } { req.payload_lv(0,1,0) -m bin 01 }', ['\x01bc'], true],
  ['{ req.len ge 99 } || { req.payload(0,1) -m str a }', ['a'], true],
  ['{ req.payload(0,1) -m str b } WAIT_END', ['a'], false],
  ['HTTP { path /x } { hdr(host) a } { method GET }', ['GET /x HT', 'TP/1.1\r\nhost: a\r\n\r\n'], true],
  ['HTTP', ['\x16\x03\x01'], false],
  ['HTTP_2.0', ['PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'], true],
  ['RDP_COOKIE { req.rdp_cookie(MSTSHASH) alice } { rdp_cookie alice }', [rdp('Cookie: mstshash=alice')], true],
  ['{ rdp_cookie_cnt(other) gt 0 } || { req.rdp_cookie_cnt(other) gt 0 }', [rdp('Cookie: mstshash=alice')], false],
  [
    '{ distcc_param(ARGC) 2 } { distcc_body(ARGV,2) -m str -- -c }',
    ['DIST00000001ARGC00000002ARGV00000002cc', 'ARGV00000002-c'],
    true,
  ],
  ['{ req.payload(0,0),mqtt_is_valid }', ['\x20\x02\x00', '\x00'], true],
];

eachEngine((engine) => {
  test('content rules wait for just the bytes that decide them', async () => {
    const frontend = (name, delay, condition) => `
      frontend ${name}
        mode tcp
        bind 127.0.0.1:{{port:${name}}}
        tcp-request inspect-delay ${delay}
        tcp-request content reject unless ${condition}
        default_backend greeter`;
    const config = `
      ${DECIDED.map(([condition], index) => frontend(`case${index}`, '10m', condition)).join('\n')}
      ${frontend('late', '50ms', '{ wait_end } !{ req.len gt 5 }')}
      frontend hasty
        mode tcp
        bind 127.0.0.1:{{port:hasty}}
        tcp-request inspect-delay 10m
        tcp-request content set-var(txn.bytes) req.payload(0,99)
        default_backend greeter
      backend greeter
        mode tcp
        tcp-response inspect-delay 10m
        tcp-response content reject unless { res.len ge 3 } { res.payload(1,2) -m str hi } { res.payload_lv(0,1) -m str hi } { payload(1,1) -m str h }
        server app {{app}}`;
    const proxy = await startProxy({ engine, config, origins: { app: await tcpOrigin((wire) => wire.end('\x02hi')) } });
    const passes = async (name, packets) => {
      const client = await connect(proxy.ports[name]);
      for (const packet of packets) {
        client.send(packet);
        await proxy.command('show info');
      }
      return (await client.readToEnd()) === '\x02hi';
    };
    const outcomes = [];
    for (const [index, [condition, packets]] of DECIDED.entries())
      outcomes.push([condition, packets, await passes(`case${index}`, packets)]);
    expect(outcomes).toEqual(DECIDED);
    expect(await passes('hasty', [])).toBe(true);
    expect(await passes('late', [])).toBe(true);
  });
});

eachEngine((engine) => {
  test('an action that could have used more bytes does not make a later one wait', async () => {
    const proxy = await startProxy({
      engine,
      origins: { greeter: await tcpOrigin((wire) => wire.end('hello')) },
      config: `
        listen raw
          mode tcp
          bind 127.0.0.1:{{port}}
          tcp-request inspect-delay 1h
          tcp-request content set-priority-class req.len
          tcp-request content capture src len 15
          server greeter {{greeter}}`,
    });
    const client = await connect(proxy.port);
    expect(await client.readToEnd()).toBe('hello');
  }, 5000);
});
