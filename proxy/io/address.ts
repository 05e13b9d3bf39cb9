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
}

export interface UnixAddress {
  readonly kind: 'unix';
  /** An abstract name starts with a zero byte. */
  readonly path: string;
  readonly socketType: 'stream' | 'datagram' | null;
}

export type Address = InetAddress | UnixAddress | { readonly kind: 'fd'; readonly fd: number };

export function isUdp(address: Address): address is InetAddress & { socketType: 'datagram' } {
  return address.kind === 'inet' && address.socketType === 'datagram';
}

/** For messages, and as the identity of a listening socket across reloads. */
export function formatAddress(address: Address): string {
  if (address.kind === 'fd') return `fd@${address.fd}`;
  if (address.kind === 'unix') return address.path.startsWith('\0') ? `abns@${address.path.slice(1)}` : address.path;
  const { host, port } = address;
  return `${isUdp(address) ? 'udp@' : ''}${host.includes(':') ? `[${host}]` : host}:${port}`;
}
