export interface InetAddress {
  readonly kind: 'inet';
  /** An IP address or a host name. The wildcard is `0.0.0.0` or `::`. */
  readonly host: string;
  /** 0 if none was written. */
  readonly port: number;
  /** The end of a port range, else equal to `port`. */
  readonly lastPort: number;
  /** `port` was written with a sign: it is added to the port that the client connected to. */
  readonly relative: boolean;
  /** 0 unless a prefix or the host itself says which. */
  readonly family: 0 | 4 | 6;
  /** From a prefix such as `udp@` or `stream+`. */
  readonly socketType: 'stream' | 'datagram' | null;
  /** From `quic4@` or `quic6@`. A listener's is also a datagram address. */
  readonly quic?: true;
  /** From `mptcp@`. */
  readonly multipath?: true;
  /** The namespace and interface of a `bind` line, which set it apart from others with the same address. */
  readonly network?: string;
}

/** The longest name of a Unix socket, with the zero byte before an abstract one or after a path. */
export const UNIX_NAME_SIZE = 108;

export interface UnixAddress {
  readonly kind: 'unix';
  /** An abstract name starts with a zero byte. Those of `abns@`, unlike `abnsz@`, are filled up with more. */
  readonly path: string;
  readonly socketType: 'stream' | 'datagram' | null;
}

/** An inherited socket. With `quic+`, it is one for UDP. */
interface DescriptorAddress {
  readonly kind: 'fd';
  readonly fd: number;
  readonly quic?: true;
}

export type Address = InetAddress | UnixAddress | DescriptorAddress;

export function isUdp(address: Address): address is InetAddress & { socketType: 'datagram' } {
  return address.kind === 'inet' && address.socketType === 'datagram';
}

export const isQuic = (address: Address): boolean => address.kind !== 'unix' && address.quic === true;

/** For messages, and as the identity of a listening socket across reloads. */
export function formatAddress(address: Address): string {
  if (address.kind === 'fd') return `${address.quic ? 'quic+' : ''}fd@${address.fd}`;
  if (address.kind === 'unix') return formatPath(address.path);
  const { host, port, network } = address;
  const prefix = address.quic ? `quic${host.includes(':') ? 6 : 4}@` : isUdp(address) ? 'udp@' : '';
  return `${prefix}${host.includes(':') ? `[${host}]` : host}:${port}${network ?? ''}`;
}

export const isAbstract = (path: string): boolean => path.startsWith('\0');

function formatPath(path: string): string {
  if (!isAbstract(path)) return path;
  return `${path.endsWith('\0') ? 'abns' : 'abnsz'}@${path.replaceAll('\0', '')}`;
}
