import type { ServerConfig } from '../../config/server.ts';
import type { Session } from '../../core/session.ts';
import type { Stream } from '../../core/stream.ts';
import { proxyHeaderFor } from '../proxy-protocol/send.ts';
import { TlsAcceptor } from './accept.ts';

export { connectTls } from './connect.ts';

/** Gives up a handshake and closes its connection. Its callback is then not called. */
export type Cancel = () => void;

/**
 * Terminates TLS on `session.transport`, which is paused; `head` is what was read from it already. It sets `session.tls`,
 * and on success replaces `session.transport`, paused. On failure it sets `session.error` and closes.
 */
export function acceptTls(session: Session, head: Buffer | null, done: (ok: boolean) => void): Cancel {
  const acceptor = new TlsAcceptor(session, done);
  // With the whole hello at hand the outcome could come before the caller holds the means to cancel.
  if (head) process.nextTick(() => session.closed || acceptor.start(head));
  else acceptor.start(null);
  return () => acceptor.cancel();
}

/** What one stream's connection to a server begins with. Connections are shared only where `key` is the same. */
export interface Preamble {
  key: string;
  /** Sent first, in the clear. */
  proxyHeader: Buffer | null;
  sni: string | undefined;
}

/** Null where the server has neither TLS nor a PROXY header. It runs for every request, pooled or not. */
export function preambleFor({ tls }: ServerConfig, stream: Stream): Preamble | null {
  if (!tls.enabled && tls.proxyVersion === 0) return null;
  const sni = !tls.enabled ? undefined : tls.sni ? tls.sni(stream) : tls.sniFromHost ? hostOf(stream) : undefined;
  if (tls.proxyVersion === 0) return { key: sni ?? '', proxyHeader: null, sni };
  const { bytes, identity } = proxyHeaderFor(tls, stream);
  return { key: identity + (sni ?? ''), proxyHeader: bytes, sni };
}

function hostOf({ request }: Stream): string | undefined {
  return request?.headers.get('host')?.replace(/:\d*$/, '').toLowerCase();
}
