import { type SecureContext, TLSSocket } from 'node:tls';
import { reportFault } from '../../io/faults.ts';
import { HandleTransport } from '../../io/handle-transport.ts';
import { SocketTransport } from '../../io/socket-transport.ts';
import { NO_RECEIVER, type Receiver, type Transport } from '../../io/transport.ts';
import { TlsTransport } from './tls-transport.ts';
import { adopt, type TlsWrap, wrapHandle } from './tls-wrap.ts';

/** `closed` and `broken` are the connection's doing; an Error is OpenSSL's. Null is success. */
export type Outcome = Error | 'closed' | 'broken' | null;

export function encodeAlpn(names: readonly string[]): Buffer {
  return Buffer.from(names.map((name) => String.fromCharCode(name.length) + name).join(''), 'latin1');
}

/** One TLS handshake, on either side. Set up `wrap`, then call `start`. */
export class TlsHandshake implements Receiver {
  readonly wrap: TlsWrap;
  readonly transport: Transport;
  private done: ((outcome: Outcome) => void) | null = null;

  constructor(plain: Transport, context: SecureContext, isServer: boolean) {
    if (wrapHandle && plain instanceof HandleTransport && plain.unsent === 0) {
      const handle = plain.toHandle();
      this.wrap = wrapHandle(handle, context.context, isServer, false);
      const transport = (this.transport = new TlsTransport(plain, handle, this.wrap));
      this.wrap.onhandshakedone = () => this.finish(null);
      this.wrap.onerror = (error) => (this.done ? this.finish(error) : transport.onTlsError(error));
    } else {
      const socket = new TLSSocket(plain.toSocket(), { isServer, secureContext: context });
      this.wrap = adopt(socket);
      this.transport = new SocketTransport(socket);
      socket.once('secure', () => this.finish(null));
    }
  }

  /** A server passes what it has read already. On success the transport is paused; after a failure, `cancel` closes it. */
  start(received: Buffer | null, done: (outcome: Outcome) => void): void {
    this.done = done;
    this.transport.receiver = this;
    this.transport.resume();
    if (received) this.wrap.receive(received);
    else this.wrap.start();
  }

  cancel(): void {
    this.done = null;
    this.transport.destroy();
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
