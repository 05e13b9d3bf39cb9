import type { Stream } from './stream.ts';

export interface ConnectionFault {
  code: number;
  message: string;
}

/** By their numbers in `fc_err` and `bc_err`. */
const NAMES = `- CONF_FDLIM PROC_FDLIM SYS_FDLIM SYS_MEMLIM NOPROTO SOCK_ERR PORT_RANGE CANT_BIND FREE_PORTS ADDR_INUSE
  PRX_EMPTY PRX_ABORT PRX_TIMEOUT PRX_TRUNCATED PRX_NOT_HDR PRX_BAD_HDR PRX_BAD_PROTO
  CIP_EMPTY CIP_ABORT CIP_TIMEOUT CIP_TRUNCATED CIP_BAD_MAGIC CIP_BAD_PROTO
  SSL_EMPTY SSL_ABORT SSL_TIMEOUT SSL_TOO_MANY SSL_NO_MEM SSL_RENEG SSL_CA_FAIL SSL_CRT_FAIL SSL_MISMATCH SSL_MISMATCH_SNI
  SSL_HANDSHAKE SSL_HANDSHAKE_HB SSL_KILLED_HB SSL_NO_TARGET SSL_EARLY_FAILED
  SOCKS4_SEND SOCKS4_RECV SOCKS4_DENY SOCKS4_ABORT SSL_FATAL`.split(/\s+/);
const SYSTEM_NAMES: Record<number, string> = { 47: 'EREFUSED', 48: 'ERESET', 49: 'EUNREACH' };

const RESET: ConnectionFault = { code: 48, message: 'ECONNRESET returned by OS' };
const OF_CONNECTING: Record<string, ConnectionFault> = {
  EMFILE: { code: 2, message: 'Too many sockets on the process' },
  ENFILE: { code: 3, message: 'Too many sockets on the system' },
  ENOBUFS: { code: 4, message: 'Out of system buffers' },
  ENOMEM: { code: 4, message: 'Out of system buffers' },
  EADDRNOTAVAIL: { code: 9, message: 'Out of local source ports on the system' },
  EADDRINUSE: { code: 10, message: 'Local source address already in use' },
  ECONNREFUSED: { code: 47, message: 'ECONNREFUSED returned by OS' },
  ECONNRESET: RESET,
  ENETUNREACH: { code: 49, message: 'ENETUNREACH returned by OS' },
};
const OTHER: ConnectionFault = { code: 6, message: 'General socket error' };

export const faultName = ({ code }: ConnectionFault): string | undefined => NAMES[code] ?? SYSTEM_NAMES[code];

export function clientFault({ session, client }: Stream): ConnectionFault | null {
  return session.error ?? (client.carrier?.loss === 'broken' ? RESET : null);
}

/** Of the socket to the server; its TLS handshake keeps its own. */
export function serverSocketFault({ connectError, upstream, formerUpstream }: Stream): ConnectionFault | null {
  if (connectError !== null) return OF_CONNECTING[connectError] ?? OTHER;
  return (upstream ?? formerUpstream)?.carrier?.loss === 'broken' ? RESET : null;
}
