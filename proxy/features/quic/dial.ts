import { closeSync } from 'node:fs';
import { isIP } from 'node:net';
import type { GlobalConfig } from '../../config/global.ts';
import type { ServerConfig } from '../../config/server.ts';
import type { Cancel } from '../../core/runtime.ts';
import type { ServerDialer } from '../../core/server-protocol.ts';
import { clock } from '../../io/clock.ts';
import { nextSourcePort, prepareSocket } from '../../io/connecting.ts';
import type { ConnectOptions, Destination } from '../../io/driver.ts';
import { systemError } from '../../io/faults.ts';
import { doHeavyWork, withdrawHeavyWork } from '../../io/heavy-work.ts';
import { SOCK_DGRAM } from '../../io/kernel/sockets.ts';
import { type ConnectionOwner, QuicConnection } from '../../io/quic/connection.ts';
import { QuicEndpoint } from '../../io/quic/endpoint.ts';
import {
  Ending,
  native,
  type NativeAddress,
  type NativeClientTls,
  type NativeEndpoint,
  type Tuning,
} from '../../io/quic/native.ts';
import type { Trust } from '../../protocols/x509/chain-faults.ts';
import { clientFor, verifyServerName } from '../tls/connect.ts';
import { certificatesIn, revocationsIn } from '../tls/pem-file.ts';
import { FAILURES, TlsSession, VERIFY_FAILED } from '../tls/session.ts';
import type { CertificateStore, ClientContext } from '../tls/store.ts';
import type { ShownConnection } from './commands.ts';
import { bufferSizes, tuningFor } from './settings.ts';
import { faultsOf, recordChain, recordOutcome } from './tls-outcome.ts';
import { nativeSettings } from './tls-settings.ts';

const ONLY_CONNECTION = 1;
/** What rustls takes for a host's name. Any other is verified, but not sent. */
const DNS_NAME = /^(?=.{1,253}$)(\w([\w-]{0,61}\w)?\.)*(?!\d+\.?$)\w([\w-]{0,61}\w)?\.?$/;

export interface QuicTarget {
  store: CertificateStore;
  global: GlobalConfig;
  server: ServerConfig;
  destination: Destination;
  options: ConnectOptions;
  sni: string | undefined;
  /** Lists the connection for as long as it lasts. */
  listing?: { open: Map<QuicConnection, ShownConnection>; proxyName: string };
}

/** Without a connection, an `error` says that the server was not reached, and `tls.failure` that the handshake failed. */
export type QuicConnected = (
  connection: QuicConnection | null,
  tls: TlsSession,
  error: NodeJS.ErrnoException | null,
) => void;

const prepared = new WeakMap<ClientContext, { tls: NativeClientTls; trust: Trust | undefined }>();

function prepare({ store, server }: QuicTarget): { tls: NativeClientTls; trust: Trust | undefined } {
  const client = clientFor(store, server);
  let known = prepared.get(client);
  if (!known) {
    const { options } = client;
    const pair = server.tls.pair && store.pair(server.tls.pair);
    const trust = { authorities: certificatesIn(options.caFile), revocations: revocationsIn(options.crlFile) };
    const tls = native().clientTls(nativeSettings(pair, options, options.reuseSessions !== false));
    prepared.set(client, (known = { tls, trust: options.verify === 'none' ? undefined : trust }));
  }
  return known;
}

/** One connection to a server, on a socket of its own. */
class Dialing implements ConnectionOwner, ShownConnection {
  readonly tls = new TlsSession();
  readonly tuning: Tuning;
  readonly startedAt = clock.now;
  private readonly target: QuicTarget;
  private done: QuicConnected | null;
  private connection: QuicConnection | null = null;
  private trust: Trust | undefined;

  constructor(target: QuicTarget, done: QuicConnected) {
    const { global, server, sni } = target;
    this.target = target;
    this.done = done;
    this.tuning = tuningFor('be', global.quic, server.quic, global.http.bufferSize);
    this.tls.serverName = sni || undefined;
  }

  get proxyName(): string {
    return this.target.listing?.proxyName ?? '';
  }

  readonly start = (): void => {
    try {
      const endpoint = new QuicEndpoint(this.openSocket());
      this.connection = new QuicConnection(endpoint, ONLY_CONNECTION, this, this.tuning.idleTimeout);
      this.target.listing?.open.set(this.connection, this);
      endpoint.closeWhenEmpty();
    } catch (error) {
      const errno = /^errno (\d+)$/.exec((error as Error).message)?.[1];
      process.nextTick(() => this.finish(false, errno ? systemError(-Number(errno)) : (error as Error)));
    }
  };

  private openSocket(): NativeEndpoint {
    const {
      destination,
      options: { source, setup },
      sni,
      store,
      server,
      global,
    } = this.target;
    if ('path' in destination) throw new Error('QUIC needs an IP address');
    const { tls, trust } = prepare(this.target);
    this.trust = trust;
    this.tls.own = clientFor(store, server).own;
    const name = sni && !isIP(sni) && DNS_NAME.test(sni) ? sni : destination.host;
    const peer = { host: destination.host, port: destination.port };
    const dial = (from: NativeAddress | number | null): NativeEndpoint =>
      native().Endpoint.dial(peer, from, bufferSizes(global.sockets.backend), name, tls, this.tuning);
    if (!setup) return dial(source ? { host: source.host, port: nextSourcePort(source) } : null);
    const fd = prepareSocket(peer, SOCK_DGRAM, source, setup);
    try {
      return dial(fd);
    } finally {
      closeSync(fd);
    }
  }

  cancel(): void {
    if (!this.done) return;
    this.done = null;
    withdrawHeavyWork(this.start);
    this.connection?.destroy();
  }

  onEarlyData(): void {}

  onConnected(): void {
    this.finish(this.verify(), null);
  }

  private verify(): boolean {
    const { tls, trust } = this;
    const { options } = clientFor(this.target.store, this.target.server);
    const outcome = this.connection?.outcome();
    if (!outcome || !recordOutcome(tls, outcome, options) || !recordChain(tls, outcome, trust))
      return tls.refuse(FAILURES.handshake, undefined);
    if (!trust) return true;
    tls.verifyResult = faultsOf(outcome, trust, 'server')[0]?.code ?? 0;
    return tls.verifyResult === 0
      ? verifyServerName(tls, this.target.server.tls)
      : tls.refuse(FAILURES.handshake, VERIFY_FAILED);
  }

  onClosed(ending: Ending): void {
    if (this.connection) this.target.listing?.open.delete(this.connection);
    if (!this.done) return;
    if (ending === Ending.Unreachable || ending === Ending.Timeout) {
      const code = ending === Ending.Timeout ? 'ETIMEDOUT' : 'ECONNREFUSED';
      return this.finish(false, Object.assign(new Error(code), { code }));
    }
    this.finish(this.tls.refuse(FAILURES.handshake, undefined), null);
  }

  private finish(ok: boolean, error: Error | null): void {
    const { done, connection } = this;
    this.done = null;
    if (!ok) connection?.destroy();
    done?.(ok ? connection : null, this.tls, error);
  }
}

/** Calls `done` later, never at once. It has no timeout: the result gives up the attempt. */
export function dialQuic(target: QuicTarget, done: QuicConnected): Cancel {
  const dialing = new Dialing(target, done);
  doHeavyWork(dialing.start);
  return () => dialing.cancel();
}

export const QUIC_DIALER: ServerDialer = ({ runtime, config, backend }, server, way, done) => {
  const listing = { open: runtime.quic.servers, proxyName: backend.name };
  return dialQuic({ store: runtime.tls.store, global: config.global, server, listing, ...way }, done);
};
