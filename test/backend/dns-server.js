import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import ipaddr from 'ipaddr.js';
import { freePort, onCleanup, tcpOrigin } from '../support/index.js';

export const [SERVFAIL, NXDOMAIN, REFUSED] = [2, 3, 5];
const [A, CNAME, AAAA, SRV] = [1, 5, 28, 33];

const words = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 255]));
const encodeName = (name) =>
  Buffer.from(
    `${name
      .split('.')
      .map((label) => String.fromCharCode(label.length) + label)
      .join('')}\0`,
    'latin1',
  );
const typeOf = (entry) => (entry.alias ? CNAME : entry.target ? SRV : entry.includes(':') ? AAAA : A);

function encodeRecord(name, entry, ttl = 5) {
  const data = entry.alias
    ? encodeName(entry.alias)
    : entry.target
      ? Buffer.concat([words(0, entry.weight, entry.port), encodeName(entry.target)])
      : Buffer.from(ipaddr.parse(entry).toByteArray());
  return Buffer.concat([encodeName(name), words(typeOf(entry), 1, 0, ttl, data.length), data]);
}

function answer({ zone, ttls }, query, room) {
  const labels = [];
  let at = 12;
  for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
  const [name, type] = [labels.join('.').toLowerCase(), query.readUInt16BE(at + 1)];
  const entries = name in zone ? zone[name] : NXDOMAIN;
  if (entries === null) return { name };
  const recordsOf = (owner) =>
    (Array.isArray(zone[owner]) ? zone[owner] : []).flatMap((entry) =>
      entry.alias
        ? [encodeRecord(owner, entry, ttls[owner]), ...recordsOf(entry.alias)]
        : typeOf(entry) === type
          ? [encodeRecord(owner, entry, ttls[owner])]
          : [],
    );
  const answers = recordsOf(name);
  const additional =
    type === SRV && answers.length > 0
      ? entries.filter((entry) => entry.glue).map((entry) => encodeRecord(entry.target, entry.glue))
      : [];
  const build = (flags, first, second) =>
    Buffer.concat([
      query.subarray(0, 2),
      words(flags, 1, first.length, 0, second.length),
      query.subarray(12, at + 5),
      ...first,
      ...second,
    ]);
  const whole = build(0x8180 + (typeof entries === 'number' ? entries : 0), answers, additional);
  return { name, bytes: whole.length > room ? build(0x8380, [], []) : whole };
}

/**
 * A name server on loopback, over UDP and TCP. `zone` may be changed at any time. For each name it has a response
 * code, null for silence, or a list of addresses, `{alias}` and `{target, port, weight, glue}`.
 * `ttls` has seconds by name. An answer over UDP waits for `gate(name, clientPort)`, and is dropped if that gives false.
 */
export async function dnsServer(zone, { ttls = {}, gate } = {}) {
  const port = await freePort();
  const asked = [];
  const socket = createSocket('udp4').on('message', async (query, client) => {
    const { name, bytes } = answer({ zone, ttls }, query, query.readUInt16BE(query.length - 8));
    asked.push(name);
    if (bytes && (await gate?.(name, client.port)) !== false) socket.send(bytes, client.port, client.address);
  });
  await once(socket.bind(port, '127.0.0.1'), 'listening');
  onCleanup(() => void socket.close());
  const serve = async (wire) => {
    for (;;) {
      const size = Buffer.from(await wire.read(2), 'latin1').readUInt16BE();
      const { bytes } = answer({ zone, ttls }, Buffer.from(await wire.read(size), 'latin1'), Infinity);
      if (bytes) wire.send(Buffer.concat([words(bytes.length), bytes]));
    }
  };
  await tcpOrigin(serve, { port });
  return { address: `127.0.0.1:${port}`, port, zone, asked };
}
