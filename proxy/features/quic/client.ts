import type { Listener, Session } from '../../core/session.ts';
import { clock } from '../../io/clock.ts';
import { say } from '../../io/console.ts';
import { doHeavyWork, withdrawHeavyWork } from '../../io/heavy-work.ts';
import type { Endpoint } from '../../io/ip.ts';
import { type ConnectionOwner, QuicConnection } from '../../io/quic/connection.ts';
import { Ending, type NativeServerTls, type Tuning } from '../../io/quic/native.ts';
import { Timer } from '../../io/timer.ts';
import { ClientHello } from '../tls/client-hello.ts';
import { acceptsFaults } from '../tls/client-verification.ts';
import type { HandshakeSettings } from '../tls/listener.ts';
import { FAILURES, TlsSession } from '../tls/session.ts';
import { ErrorCode } from '../../protocols/http/h3/frames.ts';
import { Http3FrontendConnection } from './h3-frontend.ts';
import type { QuicPort } from './port.ts';
import { tuningFor } from './settings.ts';
import { faultsOf, recordChain, recordOutcome } from './tls-outcome.ts';
import { canAgree, serverTlsFor } from './tls-settings.ts';
import type { KnownConnection } from './worker.ts';

/** Without `timeout client-hs`; and how much longer a handshake gets once its port is closing. */
const HANDSHAKE_TIMEOUT = 10_000;
const LAST_HANDSHAKES = 2000;
/** Tokens with which a client proves its address the next time, which spares it a Retry and allows early data. */
const TOKENS = 2;

/** QUIC's codes for the alerts of TLS. */
const isAlert = (code: number): boolean => code >> 8 === 1;
const reported = new WeakSet<HandshakeSettings>();

/** A client's QUIC connection, from its first packet. It gets a session once the handshake is done. */
export class QuicClient implements ConnectionOwner, KnownConnection {
  readonly listener: Listener;
  readonly tuning: Tuning;
  readonly tls = new TlsSession();
  readonly startedAt = clock.now;
  private session: Session | null = null;
  private readonly port: QuicPort;
  private readonly connection: QuicConnection;
  private readonly proven: boolean;
  private readonly addresses: [Endpoint, Endpoint];
  private readonly timer = new Timer(this);
  private offer: HandshakeSettings | undefined;
  private isAccepted = false;
  private isHalfOpen = true;
  private isWaiting = true;
  private isDraining = false;

  constructor(port: QuicPort, listener: Listener, id: number, proven: boolean) {
    const { config, frontend, bind } = listener;
    const { clientHandshake, client } = frontend.timeouts;
    this.port = port;
    this.listener = listener;
    this.proven = proven;
    this.tuning = tuningFor('fe', config.global.quic, bind.quic, config.global.http.bufferSize);
    this.connection = new QuicConnection(port.endpoint, id, this, this.tuning.idleTimeout);
    this.addresses = [this.connection.remote(), this.connection.local()];
    port.waiting++;
    port.intake.runtime.quic.halfOpen++;
    this.timer.ensure(clock.now + (clientHandshake || Math.min(client || Infinity, HANDSHAKE_TIMEOUT)));
  }

  /** The port must list this client first, since the handshake asks it for a certificate. */
  start(): void {
    doHeavyWork(this.accept);
  }

  get maxWindow(): number {
    return this.tuning.sendWindow;
  }

  get proxyName(): string {
    return this.listener.frontend.name;
  }

  private readonly accept = (): void => {
    const { endpoint, intake } = this.port;
    this.isAccepted = true;
    endpoint.native.accept(this.connection.id, this.tuning, TOKENS);
    endpoint.wake();
    intake.runtime.quic.addClient(this.connection, this);
  };

  /** The native part calls this in the middle of its work, so it must not be called from here. */
  chooseTls(body: Buffer): NativeServerTls | null {
    const { tls } = this;
    const { bind, config } = this.listener;
    const worker = this.port.intake.runtime.tls;
    const hello = ClientHello.fromBody(body);
    if (!hello || !bind.tls) return null;
    const { sessionLifetime, captureSize } = config.global.tls;
    tls.serverName = hello.serverName;
    tls.clientRandom = hello.random.toString('latin1');
    if (captureSize > 0) tls.hello = hello;
    const offer = (this.offer = worker.certificatesOf(bind.tls, config.global.tls).choose(tls.serverName, hello));
    if (!offer || !canAgree(offer.options, hello)) return null;
    tls.own = offer.pair.leaf;
    const ticketKeys = bind.tls.ticketKeys
      ? worker.store.ticketKeys(bind.tls.ticketKeys).keys
      : worker.currentTicketKeys();
    try {
      return serverTlsFor(offer, hello, ticketKeys, sessionLifetime);
    } catch (error) {
      if (!reported.has(offer))
        say('warning', `QUIC cannot use the certificate '${offer.pair.name}': ${(error as Error).message}`);
      reported.add(offer);
      return null;
    }
  }

  /** Anyone who has a ticket could forge the address of early data, so that waits unless the address is proven. */
  onEarlyData(): void {
    if (!this.proven || this.session) return;
    this.tls.handshakeDone = new Promise((resolve) => this.connection.whenConnected(resolve));
    this.openSession(this.conclude());
  }

  onConnected(): void {
    this.leaveHandshake();
    this.tls.handshakeDone = null;
    if (!this.session) this.openSession(this.conclude());
  }

  private conclude(): boolean {
    const { tls, offer } = this;
    const outcome = this.connection.outcome();
    const bind = this.listener.bind.tls;
    if (!outcome || !offer || !bind || !recordOutcome(tls, outcome, offer.options))
      return tls.refuse(FAILURES.handshake, undefined);
    tls.trust = offer.trust;
    if (!recordChain(tls, outcome, offer.trust)) return tls.refuse(FAILURES.clientCertificate, undefined);
    if (!offer.trust) return true;
    if (!tls.peer) return offer.options.verify !== 'required' || tls.refuse(FAILURES.handshake, undefined);
    const faults = faultsOf(outcome, offer.trust, 'client');
    tls.verifyResult = faults.at(-1)?.code ?? 0;
    return acceptsFaults(tls, faults, bind);
  }

  /** A client whose handshake has failed gets one too, which only logs that. */
  private openSession(ok: boolean): void {
    const { connection, tls } = this;
    // Unless HTTP/3 begins, the end of the connection is a refusal.
    connection.closeCode = ErrorCode.RequestRejected;
    this.port.intake.adopt(connection, (session) => {
      this.session = session;
      [session.source, session.destination] = this.addresses;
      session.acceptedAt = this.startedAt;
      session.tls = tls;
      session.error = ok ? null : (tls.failure ?? FAILURES.handshake);
      session.otherProtocol = { start: () => this.startHttp(session) };
      session.onClose(() => this.stopWaiting());
    });
  }

  private startHttp(session: Session): void {
    this.stopWaiting();
    if (this.connection.closed) return session.close();
    new Http3FrontendConnection(session, this.connection).start();
    if (this.isDraining) session.handler?.drain();
  }

  drain(): void {
    this.isDraining = true;
    this.session?.handler?.drain();
    if (this.isHalfOpen) this.timer.ensure(clock.now + LAST_HANDSHAKES);
  }

  /** The handshake has taken too long. */
  onTimer(): void {
    if (!this.isAccepted) {
      withdrawHeavyWork(this.accept);
      this.accept();
    }
    if (this.session?.handler) this.session.handler.destroy();
    else this.connection.destroy();
  }

  onClosed(ending: Ending, code: number): void {
    const { port, connection } = this;
    const failed = this.isHalfOpen && isAlert(code) && (ending === Ending.Fault || ending === Ending.PeerTransport);
    this.leaveHandshake();
    port.clients.delete(connection.id);
    port.intake.runtime.quic.removeClient(connection);
    if (failed && !this.session) this.openSession(false);
    if (!this.session) this.stopWaiting();
  }

  private leaveHandshake(): void {
    this.timer.cancel();
    if (this.isHalfOpen) this.port.intake.runtime.quic.halfOpen--;
    this.isHalfOpen = false;
  }

  private stopWaiting(): void {
    if (this.isWaiting) this.port.waiting--;
    this.isWaiting = false;
  }
}
