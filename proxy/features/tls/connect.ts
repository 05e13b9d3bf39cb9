import { doHeavyWork, withdrawHeavyWork } from '../../io/heavy-work.ts';
import type { Transport } from '../../io/transport.ts';
import { VERIFY, verifyName } from '../../protocols/x509/verify-codes.ts';
import { contextFor } from './contexts.ts';
import { hasAltName, isFor, SENDABLE_NAME } from './server-names.ts';
import { describeError, FAILURES, TlsSession, VERIFY_FAILED } from './session.ts';
import { defaultTlsGlobals, type ServerTls } from './settings.ts';
import type { CertificateStore, ClientContext } from './store.ts';
import { encodeAlpn, type Outcome, TlsHandshake } from './tls-handshake.ts';

const SESSIONS_KEPT = 16;

export interface ConnectOptions {
  sni: string | undefined;
  /** Overrides the server's own list. */
  alpn?: readonly string[];
}

export type Connected = (transport: Transport | null, tls: TlsSession, error: Error | null) => void;

export function clientFor(store: CertificateStore, server: { tls: ServerTls }): ClientContext {
  const globals = store.config?.global.tls ?? defaultTlsGlobals();
  let client = store.clients.get(server);
  if (client?.version !== store.version || client.globals !== globals) {
    const options = store.options({ ...globals.serverDefaults, ...server.tls.options });
    const pair = server.tls.pair && store.pair(server.tls.pair);
    const context = contextFor({ pair, options });
    store.clients.set(
      server,
      (client = { version: store.version, globals, options, context, own: pair?.leaf, sessions: new Map() }),
    );
  }
  return client;
}

function verifyServer(tls: TlsSession, server: ServerTls): boolean {
  return tls.readVerifyResult() === 0 ? verifyServerName(tls, server) : tls.refuse(FAILURES.handshake, VERIFY_FAILED);
}

export function verifyServerName(tls: TlsSession, { sni, verifyHost, altNames }: ServerTls): boolean {
  if (!tls.peer) return tls.refuse(FAILURES.handshake, VERIFY_FAILED);
  // A name that only came from the client's Host header must not overrule the one in the config.
  const name = sni ? (tls.serverName ?? verifyHost) : (verifyHost ?? tls.serverName);
  if (altNames.length > 0 ? hasAltName(tls.peer, altNames) : name === undefined || isFor(tls.peer, name)) return true;
  tls.verifyResult = VERIFY.HOSTNAME_MISMATCH;
  const isConfigured = altNames.length > 0 || name !== tls.serverName;
  return tls.refuse(isConfigured ? FAILURES.verifyHost : FAILURES.serverName, VERIFY_FAILED);
}

function errorOf({ failure, verifyResult, libraryError }: TlsSession): Error {
  const cause = verifyResult === 0 ? libraryError : verifyName(verifyResult);
  return new Error(failure?.message, { cause });
}

/**
 * Starts TLS on a new, paused connection. Sessions are resumed between calls with the same `server` object. The result
 * gives up the handshake and closes the connection, and `done` is then not called.
 */
export function connectTls(
  store: CertificateStore,
  plain: Transport,
  server: { tls: ServerTls },
  wanted: ConnectOptions,
  done: Connected,
): () => void {
  const { options, context, globals, sessions, own } = clientFor(store, server);
  const handshake = new TlsHandshake(plain, { context, isServer: false });
  const { wrap, transport } = handshake;
  const tls = new TlsSession();
  const sni = (tls.serverName = wanted.sni || undefined);
  tls.own = own;
  const alpn = wanted.alpn ?? options.alpn;
  if (sni !== undefined && SENDABLE_NAME.test(sni)) wrap.setServername(sni);
  if (alpn?.length) wrap.setALPNProtocols(encodeAlpn(alpn));
  if (globals.keyLog) tls.logSecrets(wrap);
  const known = sessions.get(sni);
  if (known) wrap.setSession(known.session);

  // Up to TLS 1.2 a session comes before the server is verified, and from 1.3 after.
  let accepted = false;
  let session: Buffer | undefined;
  const keepSession = (): void => {
    if (accepted && session && !transport.closed) sessions.set(sni, { session, chain: tls.chain });
    if (sessions.size > SESSIONS_KEPT) sessions.delete(sessions.keys().next().value);
  };
  if (options.reuseSessions !== false) {
    wrap.onnewsession = (_id, made) => {
      session = made;
      keepSession();
    };
    wrap.enableSessionCallbacks();
  }
  const conclude = (outcome: Outcome): void => {
    const completed = tls.record(handshake, outcome);
    if (tls.resumed) tls.assumeChain(known?.chain);
    accepted = completed && (options.verify === 'none' || verifyServer(tls, server.tls));
    keepSession();
    if (accepted) return done(transport, tls, null);
    sessions.delete(sni);
    transport.destroy();
    done(null, tls, errorOf(tls));
  };
  // From TLS 1.3 on, a server refuses our certificate only after our side of the handshake is done.
  handshake.onLaterError = (error) => tls.failure ?? tls.refuse(FAILURES.fatal, describeError(error));
  const start = (): void => handshake.start(null, conclude);
  doHeavyWork(start);
  return () => {
    withdrawHeavyWork(start);
    handshake.cancel();
  };
}
