import { InternalError } from '../io/faults.ts';
import { Timer } from '../io/timer.ts';
import type { Receiver, Transport } from '../io/transport.ts';
import { closeSession } from './closing.ts';
import { PipelineStream } from './pipeline/stream.ts';
import { RawSide } from './pipeline/tcp.ts';
import type { Session, SessionHandler } from './session.ts';
import type { ClientSide } from './sides.ts';

/** Hands an established connection to the protocol that its frontend speaks. `received` was read from it already. */
export function startProtocol(session: Session, received: Buffer | null): void {
  session.runtime.counters.sessionStarted(session);
  session.runtime.tracking.sessionStarted(session);
  const { frontend, bind } = session.listener;
  if (session.otherProtocol) session.otherProtocol.start(session, session.transport!, received);
  else if (frontend.mode === 'http') startHttp(session, received, bind.protocol);
  else new TcpFrontendConnection(session, session.transport!).start(received);
  if (!session.runtime.sessions.serves(session.listener)) session.handler?.drain();
}

function startHttp(session: Session, received: Buffer | null, forced: 'h1' | 'h2' | null): void {
  if (forced) session.protocol = forced;
  const protocol = forced ?? (session.tls?.alpn === 'h2' ? 'h2' : 'h1');
  session.runtime.clientProtocols[protocol].start(session, session.transport!, received);
}

/** A connection from a client in TCP mode, and its one stream. */
class TcpFrontendConnection extends RawSide implements Receiver, ClientSide, SessionHandler {
  readonly timer: Timer = new Timer(this);
  private readonly session: Session;
  private readonly stream: PipelineStream;
  private finished = false;

  constructor(session: Session, transport: Transport) {
    super(transport);
    this.session = session;
    this.stream = new PipelineStream(session, this, false, null);
    session.streamCount++;
    session.handler = this;
    transport.receiver = this;
  }

  start(received: Buffer | null): void {
    this.transport.resume();
    if (received) this.onData(received, 0, received.length);
    this.stream.start();
  }

  onData(buffer: Buffer, start: number, end: number): void {
    this.stream.onRequestData(buffer, start, end);
  }

  spliceable(): number {
    return this.stream.maySplice('request') ? Infinity : 0;
  }

  onEnd(): void {
    this.inputEnded = true;
    this.stream.onRequestEnd(null);
    if (!this.stream.tunnel && !this.finished) this.stream.onClientEnd();
  }

  onError(error: Error): void {
    this.stream.drop(error instanceof InternalError ? 'I' : 'C');
  }

  onCongestion(congested: boolean): void {
    this.stream.onClientCongestion(congested);
  }

  onTimer(): void {
    this.stream.onTimer();
  }

  sendHead(): number {
    return 0;
  }

  switchToHttp(received: Buffer | null, protocol: 'h1' | 'h2' | null): void {
    this.finished = true;
    this.timer.cancel();
    this.session.streamCount = 0;
    startHttp(this.session, received, protocol);
    if (this.inputEnded) this.transport.receiver.onEnd();
  }

  close(): void {
    this.abort(false);
  }

  abort(reset: boolean): void {
    if (this.finished) return;
    this.finished = true;
    this.timer.cancel();
    if (reset) this.transport.destroy(true);
    closeSession(this.session, false);
  }

  *streams(): Iterable<PipelineStream> {
    if (!this.stream.closed) yield this.stream;
  }

  drain(): void {}

  destroy(): void {
    this.stream.drop('K', true);
  }
}
