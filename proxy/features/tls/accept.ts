import type { Session } from '../../core/session.ts';
import { reportFault } from '../../io/faults.ts';
import { doHeavyWork, withdrawHeavyWork } from '../../io/heavy-work.ts';
import { NO_RECEIVER, type Receiver, type Transport } from '../../io/transport.ts';
import { ALERT, alertRefusedClient, isUsualSuite, plainAlert } from './alerts.ts';
import { type ClientHello, EXTENSION, parseClientHello } from './client-hello.ts';
import { verifyClient } from './client-verification.ts';
import type { HandshakeSettings } from './listener.ts';
import { type TlsOptions, versionRange } from './options.ts';
import { FAILURES, TlsSession } from './session.ts';
import type { BindTls, TlsGlobals } from './settings.ts';
import { type Outcome, TlsHandshake } from './tls-handshake.ts';

const UNRECOGNIZED_NAME = plainAlert(ALERT.unrecognizedName);
const DECODE_ERROR = plainAlert(ALERT.decodeError);
const SESSION_ID_SIZE = 32;

/**
 * The server's side of a handshake. The ClientHello is read here, in the clear, before OpenSSL sees it: Node's own SNI
 * callback can switch certificates, but not versions, ciphers, protocols or whether a client certificate is asked for.
 */
export class TlsAcceptor implements Receiver {
  private readonly session: Session;
  private readonly plain: Transport;
  private readonly bind: BindTls;
  private readonly globals: TlsGlobals;
  private readonly tls = new TlsSession();
  private done: ((ok: boolean) => void) | null;
  private received: Buffer | null = null;
  /** The next step, while it waits for its turn. A client that leaves meanwhile costs no handshake. */
  private queued: (() => void) | null = null;

  constructor(session: Session, done: (ok: boolean) => void) {
    this.session = session;
    this.plain = session.transport!;
    this.bind = session.listener.bind.tls!;
    this.globals = session.listener.config.global.tls;
    this.done = done;
    session.tls = this.tls;
  }

  start(head: Buffer | null): void {
    this.plain.receiver = this;
    this.plain.resume();
    if (head) this.onData(head, 0, head.length);
  }

  cancel(): void {
    this.done = null;
    if (this.queued) withdrawHeavyWork(this.queued);
    this.session.transport?.destroy();
  }

  onData(buffer: Buffer, start: number, end: number): void {
    const fresh = buffer.subarray(start, end);
    const received = (this.received = this.received ? Buffer.concat([this.received, fresh]) : Buffer.from(fresh));
    if (this.queued) return this.plain.pause();
    const hello = parseClientHello(received);
    if (hello === 'incomplete') return;
    if (hello === 'invalid') return this.refuse(received[0] === 22 ? DECODE_ERROR : null, notTls(received));
    this.inTurn(() => {
      this.plain.receiver = NO_RECEIVER;
      this.answer(hello);
    });
  }

  onEnd(): void {
    this.finish(this.tls.refuse(this.received ? FAILURES.handshake : FAILURES.closed, undefined));
  }

  onError(): void {
    this.finish(this.tls.refuse(FAILURES.broken, undefined));
  }

  onCongestion(): void {}

  private answer(hello: ClientHello): void {
    const { tls, globals } = this;
    const worker = this.session.runtime.tls;
    tls.serverName = hello.serverName;
    tls.clientRandom = hello.random.toString('latin1');
    if (globals.captureSize > 0) tls.hello = hello;
    const offer = worker.certificatesOf(this.bind, globals).choose(tls.serverName, hello);
    if (!offer) return this.refuse(UNRECOGNIZED_NAME, 'error:0A0000EA:SSL routines::callback failed');

    const takesTickets = hello.extensionTypes.includes(EXTENSION.sessionTicket) || willBeTls13(hello, offer.options);
    const caches = offer.resumes && globals.sessionCacheSize > 0 && (offer.options.tickets === false || !takesTickets);
    const id = caches ? (hello.sessionIdentity ?? hello.sessionId) : undefined;
    if (id?.length !== SESSION_ID_SIZE) return this.negotiate(hello, offer, caches, undefined);
    this.plain.pause();
    worker.findSession(id, (cached) => this.inTurn(() => this.negotiate(hello, offer, caches, cached)));
  }

  private negotiate(
    hello: ClientHello,
    offer: HandshakeSettings,
    caches: boolean,
    cached: Uint8Array | undefined,
  ): void {
    if (this.plain.closed) return this.onError();
    const { globals, session, received } = this;
    const { options, pair } = offer;
    const handshake = new TlsHandshake(this.plain, {
      context: offer.context,
      isServer: true,
      usual: isUsual(hello, options),
      largestRecord: globals.maxRecord > 0 ? Math.min(Math.max(globals.maxRecord, 512), 16_384) : 0,
    });
    const { wrap } = handshake;
    session.transport = handshake.transport;
    this.tls.own = pair.leaf;
    this.tls.ownName = pair.name;
    if (offer.trust) wrap.setVerifyMode(true, options.verify === 'required');
    // Where no protocol is common Node refuses the client, and HAProxy goes on without one.
    if (hello.alpn.some((name) => options.alpn?.includes(name))) wrap.setALPNProtocols(offer.alpn);
    const staple = session.runtime.tls.store.staples.responseFor(pair);
    if (staple && !staple.expired) wrap.setOCSPResponse(staple.der);
    // The alert for a refused certificate needs one of the secrets.
    if (globals.keyLog || (offer.trust && hello.offersTls13)) this.tls.logSecrets(wrap);
    if (cached) wrap.loadSession(cached);
    if (caches) {
      wrap.onnewsession = (id, made) => {
        session.runtime.tls.saveSession(id, made);
        wrap.newSessionDone();
      };
      wrap.enableSessionCallbacks();
      // We have read the hello already. Older Nodes can skip their own reading; newer ones stop and ask.
      wrap.onclienthello = () => wrap.clientHelloDone?.();
      wrap.endParser?.();
    }
    this.received = null;
    handshake.start(received, (outcome) => {
      if (!this.conclude(handshake, offer, outcome)) return this.finish(false);
      // Clients that were answered together come back together, each with its first request.
      this.inTurn(() => (handshake.transport.closed ? this.onError() : this.finish(true)));
    });
  }

  private conclude(handshake: TlsHandshake, { trust, options }: HandshakeSettings, outcome: Outcome): boolean {
    const { tls } = this;
    if (!trust) tls.assumeChain();
    if (!tls.record(handshake, outcome)) return false;
    const secret = tls.secrets?.get('SERVER_TRAFFIC_SECRET_0');
    if (!this.globals.keyLog) tls.forgetSecrets();
    if (!trust || verifyClient(tls, trust, options.verify === 'required', this.bind)) return true;
    alertRefusedClient(tls, secret, handshake.transport.fd);
    // Before TLS 1.3, the client never came to use the cipher.
    if (tls.protocol !== 'TLSv1.3') tls.cipher = '';
    return false;
  }

  private refuse(alert: Buffer | null, libraryError: string): void {
    if (alert) this.plain.write(alert, 0, alert.length);
    this.finish(this.tls.refuse(FAILURES.handshake, libraryError));
  }

  private inTurn(work: () => void): void {
    this.queued = () => {
      this.queued = null;
      this.attempt(work);
    };
    doHeavyWork(this.queued);
  }

  private attempt(work: () => void): void {
    try {
      if (this.done) work();
    } catch (error) {
      reportFault(error);
      this.finish(this.tls.refuse(FAILURES.handshake, undefined));
    }
  }

  private finish(ok: boolean): void {
    const { done, session } = this;
    if (!done) return;
    this.done = null;
    if (this.queued) withdrawHeavyWork(this.queued);
    if (!ok) session.error = this.tls.failure ?? FAILURES.handshake;
    done(ok);
    if (!ok) session.transport?.destroy();
  }
}

const willBeTls13 = (hello: ClientHello, options: TlsOptions): boolean =>
  hello.offersTls13 && versionRange(options)?.[1] === 'TLSv1.3';

/** OpenSSL has only the three usual suites unless others are named, and Node takes their names from both lists. */
function isUsual(hello: ClientHello, options: TlsOptions): boolean {
  const suites = `${options.ciphersuites}:${options.ciphers}`.match(/TLS_\w+/g) ?? [];
  return (
    willBeTls13(hello, options) &&
    suites.every(isUsualSuite) &&
    !hello.extensionTypes.includes(EXTENSION.maxFragmentLength)
  );
}

/** What OpenSSL would have said of these bytes. */
function notTls(received: Buffer): string {
  const isHttp = /^(GET |POST |HEAD |PUT )/.test(received.toString('latin1', 0, 5));
  return `error:${isHttp ? '0A00009C:SSL routines::http request' : '0A00010B:SSL routines::wrong version number'}`;
}
