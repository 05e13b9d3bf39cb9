import ipaddr from 'ipaddr.js';

const TYPES = { text: 2, double: 3, number: 6, map: 7, list: 11, flag: 14 };

function tagged(type, size, ...payload) {
  const [sizeBits, ...sizeBytes] = size < 29 ? [size] : [29, size - 29];
  const tag = type < 8 ? [(type << 5) | sizeBits] : [sizeBits, type - 7];
  return Buffer.concat([Buffer.from([...tag, ...sizeBytes]), ...payload]);
}

function encode(value) {
  if (typeof value === 'string') return tagged(TYPES.text, Buffer.byteLength(value), Buffer.from(value));
  if (typeof value === 'boolean') return tagged(TYPES.flag, Number(value));
  if (Array.isArray(value)) return tagged(TYPES.list, value.length, ...value.map(encode));
  if (typeof value === 'object')
    return tagged(TYPES.map, Object.keys(value).length, ...Object.entries(value).flat().map(encode));
  const bytes = Buffer.alloc(Number.isInteger(value) ? 4 : 8);
  if (bytes.length === 4) bytes.writeUInt32BE(value);
  else bytes.writeDoubleBE(value);
  return tagged(bytes.length === 4 ? TYPES.number : TYPES.double, bytes.length, bytes);
}

function bitsOf(network) {
  const [address, length] = ipaddr.parseCIDR(network);
  const bits = address.toByteArray().flatMap((byte) => [7, 6, 5, 4, 3, 2, 1, 0].map((shift) => (byte >> shift) & 1));
  return [...Array.from({ length: 128 - bits.length }, () => 0), ...bits.slice(0, length)];
}

/**
 * A database in MaxMind's format, with a record for each of some networks that do not overlap.
 * @example mmdb({ '127.0.0.2/32': { country: { iso_code: 'DE' } } })
 */
export function mmdb(records) {
  const nodes = [[]];
  let data = Buffer.alloc(16);
  for (const [network, record] of Object.entries(records)) {
    const bits = bitsOf(network);
    const last = bits.slice(0, -1).reduce((node, bit) => nodes[(node[bit] ??= nodes.push([]) - 1)], nodes[0]);
    last[bits.at(-1)] = { offset: data.length };
    data = Buffer.concat([data, encode(record)]);
  }
  const tree = Buffer.alloc(nodes.length * 6);
  for (const [index, link] of nodes.flatMap(([left, right]) => [left, right]).entries()) {
    tree.writeUIntBE(typeof link === 'number' ? link : nodes.length + (link?.offset ?? 0), index * 3, 3);
  }
  const metadata = { node_count: nodes.length, record_size: 24, ip_version: 6, binary_format_major_version: 2 };
  return Buffer.concat([tree, data, Buffer.from('\xab\xcd\xefMaxMind.com', 'latin1'), encode(metadata)]);
}
