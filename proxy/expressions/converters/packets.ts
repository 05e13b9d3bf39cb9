import { IpAddress } from '../../io/ip.ts';
import {
  type EthernetHeader,
  type IpHeader,
  ipVersion,
  readEthernet,
  readIp,
  readTcpOptions,
  SMALLEST_TCP_HEADER,
  TCP_OPTION,
  tcpHeaderSize,
  type TcpOption,
} from '../../protocols/packet.ts';
import { countArgument } from '../integer.ts';
import { converterOf, converterWith } from '../rows.ts';
import type { ConverterKeyword, SampleOf, SampleType } from '../sample.ts';

/** Makes the converters that read one kind of header. */
function layer<Header>(prefix: string, what: string, read: (bytes: Buffer) => Header | undefined) {
  return <T extends SampleType>(
    name: string,
    type: T,
    doc: string,
    pick: (header: Header, bytes: Buffer) => SampleOf[T] | undefined,
  ): ConverterKeyword =>
    converterOf(`${prefix}${name}`, 'bin', type, `Of ${what}, ${doc}.`, (bytes) => {
      const header = read(bytes);
      return header === undefined ? undefined : pick(header, bytes);
    });
}

const atLeast = (size: number) => (bytes: Buffer) => (bytes.length >= size ? bytes : undefined);

const ethernet = layer<EthernetHeader>('eth.', 'an Ethernet frame', readEthernet);
const ip = layer<IpHeader>('ip.', 'an IP packet', readIp);
const tcp = layer('tcp.', 'a TCP segment', atLeast(SMALLEST_TCP_HEADER));
const tcpOptions = layer<TcpOption[]>('tcp.options', 'a TCP segment', readTcpOptions);

function numberIn(options: readonly TcpOption[], kind: number, size: number): number | undefined {
  const value = options.find((option) => option.kind === kind)?.value;
  return value && value.length >= size ? value.readUIntBE(0, size) : undefined;
}

const has = (kind: number) => (options: readonly TcpOption[]) => Number(options.some((option) => option.kind === kind));

/** What stays the same from one connection of a host to the next, laid out as HAProxy's manual has it. */
function fingerprint(packet: Buffer, extras: number): Buffer | undefined {
  const header = readIp(packet);
  if (!header) return undefined;
  const segment = packet.subarray(header.size);
  const [size, options] = [tcpHeaderSize(segment), readTcpOptions(segment)];
  if (size === undefined || !options) return undefined;
  const traits =
    (Number(header.version === 6) << 7) |
    (Number(header.dontFragment) << 6) |
    ([32, 64, 128, 255].findIndex((most) => header.timeToLive <= most) << 4) |
    (Number(header.hasOptions) << 3) |
    (Number(header.packetSize > header.size + size) << 2) |
    (segment.readUInt8(13) >> 6);
  const scale = Math.min(numberIn(options, TCP_OPTION.windowScale, 1) ?? -1, 14) + 1;
  const mss = numberIn(options, TCP_OPTION.mss, 2) ?? 0;
  const kinds = options.map(({ kind }) => kind);
  const present = kinds.reduce((bits, kind) => (kind < 2 ? bits : bits | (1 << (Math.min(kind, 9) - 2))), 0);
  return Buffer.from([
    header.typeOfService,
    traits,
    (size << 2) | scale,
    ...segment.subarray(14, 16),
    mss >> 8,
    mss,
    present,
    ...(extras & 1 ? [header.timeToLive] : []),
    ...(extras & 2 ? kinds : []),
    ...(extras & 4 ? header.source : []),
  ]);
}

export const packetConverters: readonly ConverterKeyword[] = [
  converterOf('eth.dst', 'bin', 'bin', 'Of an Ethernet frame, the destination.', (frame) =>
    atLeast(6)(frame)?.subarray(0, 6),
  ),
  converterOf('eth.src', 'bin', 'bin', 'Of an Ethernet frame, the source.', (frame) =>
    atLeast(12)(frame)?.subarray(6, 12),
  ),
  ethernet('hdr', 'bin', 'the header with its VLAN tags', ({ size }, frame) => frame.subarray(0, size)),
  ethernet('data', 'bin', 'what follows the header', ({ size }, frame) => frame.subarray(size)),
  ethernet('proto', 'sint', 'the EtherType', ({ protocol }) => protocol),
  ethernet('vlan', 'sint', 'the id of the last VLAN', ({ vlan }) => vlan),

  converterOf('ip.ver', 'bin', 'sint', 'Of an IP packet, the version.', ipVersion),
  ip('hdr', 'bin', 'the header with its options', ({ size }, packet) => packet.subarray(0, size)),
  ip('data', 'bin', 'what follows the header', ({ size }, packet) => packet.subarray(size)),
  ip('src', 'addr', 'the source', ({ source }) => IpAddress.fromBytes(Buffer.from(source))),
  ip('dst', 'addr', 'the destination', ({ destination }) => IpAddress.fromBytes(Buffer.from(destination))),
  ip('proto', 'sint', 'the number of the transport protocol', ({ protocol }) => protocol),
  ip('tos', 'sint', 'the type of service or traffic class', ({ typeOfService }) => typeOfService),
  ip('ttl', 'sint', 'the time to live or hop limit', ({ timeToLive }) => timeToLive),
  ip('df', 'sint', '1 if it must not be fragmented', ({ dontFragment }) => Number(dontFragment)),
  converterWith(
    'ip.fp([<mode>])',
    'bin',
    'bin',
    "Eight bytes that tell one host's SYN from another's. The mode adds the TTL (1), the options' kinds (2) and the source (4).",
    ([mode]) => {
      const extras = countArgument(mode);
      return (packet) => fingerprint(packet, extras);
    },
  ),

  tcp('src', 'sint', 'the source port', (segment) => segment.readUInt16BE(0)),
  tcp('dst', 'sint', 'the destination port', (segment) => segment.readUInt16BE(2)),
  tcp('seq', 'sint', 'the sequence number', (segment) => segment.readUInt32BE(4)),
  tcp('flags', 'sint', 'the flags from FIN to CWR', (segment) => segment.readUInt8(13)),
  tcp('win', 'sint', 'the window, unscaled', (segment) => segment.readUInt16BE(14)),
  tcpOptions('_list', 'bin', 'the kinds of its options in order', (options) =>
    Buffer.from(options.map(({ kind }) => kind)),
  ),
  tcpOptions('.mss', 'sint', 'the maximum segment size, or 0', (options) => numberIn(options, TCP_OPTION.mss, 2) ?? 0),
  tcpOptions(
    '.wscale',
    'sint',
    'the window scale, or 0',
    (options) => numberIn(options, TCP_OPTION.windowScale, 1) ?? 0,
  ),
  tcpOptions(
    '.tsval',
    'sint',
    "the sender's timestamp, or 0",
    (options) => numberIn(options, TCP_OPTION.timestamps, 4) ?? 0,
  ),
  tcpOptions('.sack', 'sint', '1 if it permits selective acknowledgement', has(TCP_OPTION.sackPermitted)),
  tcpOptions('.wsopt', 'sint', '1 if it has a window scale', has(TCP_OPTION.windowScale)),
  tcpOptions('.tsopt', 'sint', '1 if it has timestamps', has(TCP_OPTION.timestamps)),
];
