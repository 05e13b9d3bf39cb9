import { driver } from '../../io/chosen-driver.ts';
import type { HandshakeListener, TlsSettings } from '../../io/driver.ts';
import { reportFault } from '../../io/faults.ts';
import type { TlsWrap } from '../../io/tls-wrap.ts';
import { NO_RECEIVER, type Receiver, type Transport } from '../../io/transport.ts';

/** `closed` and `broken` are the connection's doing; an Error is OpenSSL's. Null is success. */
export type Outcome = Error | 'closed' | 'broken' | null;

export function encodeAlpn(names: readonly string[]): Buffer {
  return Buffer.from(names.map((name) => String.fromCharCode(name.length) + name).join(''), 'latin1');
}

/** One TLS handshake, on either side. Set up `wrap`, then call `start`. */
export class TlsHandshake implements Receiver, HandshakeListener {
  readonly wrap: TlsWrap;
  readonly transport: Transport;
  /** Hears of an alert or a damaged record after the handshake. */
  onLaterError: ((error: Error) => void) | null = null;
  private readonly receive: (bytes: Buffer) => void;
  private done: ((outcome: Outcome) => void) | null = null;

  constructor(plain: Transport, settings: TlsSettings) {
    const { wrap, transport, receive } = driver.secure(plain, settings, this);
    if (settings.largestRecord) wrap.setMaxSendFragment(settings.largestRecord);
    this.wrap = wrap;
    this.receive = receive;
    this.transport = transport;
  }

  /** A server passes what it has read already. On success the transport is paused; after a failure, `cancel` closes it. */
  start(received: Buffer | null, done: (outcome: Outcome) => void): void {
    this.done = done;
    this.transport.receiver = this;
    this.transport.resume();
    if (received) this.receive(received);
    else this.wrap.start();
  }

  cancel(): void {
    this.done = null;
    this.transport.destroy();
  }

  onHandshakeDone(): void {
    this.finish(null);
  }

  onHandshakeError(error: Error): boolean {
    const isEarly = this.done !== null;
    // A bad signature in the peer's chain leaves an error behind, which Node reports if more bytes are needed. The handshake
    // goes on, and the chain is judged at its end. An error that ends one always has a line from OpenSSL's TLS code.
    if (isEarly && !error.message.includes('SSL routines')) return true;
    if (isEarly) this.finish(error);
    else this.onLaterError?.(error);
    return isEarly;
  }

  onData(): void {}

  onEnd(): void {
    this.finish('closed');
  }

  onError(error: Error): void {
    this.finish('library' in error ? error : 'broken');
  }

  onCongestion(): void {}

  private finish(outcome: Outcome): void {
    const { done, transport } = this;
    if (!done) return;
    this.done = null;
    transport.pause();
    transport.receiver = NO_RECEIVER;
    try {
      done(outcome);
    } catch (error) {
      reportFault(error);
      transport.destroy();
    }
  }
}
