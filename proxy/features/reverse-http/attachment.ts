import { closeSession } from '../../core/closing.ts';
import { Lease, Pool } from '../../core/pool.ts';
import type { Session, SessionHandler } from '../../core/session.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import type { Receiver, Transport } from '../../io/transport.ts';
import { FRAME_HEAD, MAX_PAYLOAD, PREFACE } from '../../protocols/http/h2/frames.ts';
import { Http2BackendConnection } from '../http/h2-backend.ts';

/** A connection that `attach-srv` has chosen. It is a client's until HTTP/2's preface and settings have come. */
export class Attachment implements Receiver, SessionHandler {
  private readonly session: Session;
  private readonly transport: Transport;
  private readonly path: { backend: string; server: string };
  private readonly name: string;
  private readonly timer = new Timer({ onTimer: () => this.destroy() });
  private received = Buffer.alloc(0);

  constructor(session: Session, transport: Transport, path: { backend: string; server: string }, name: string) {
    this.session = session;
    this.transport = transport;
    this.path = path;
    this.name = name;
    session.handler = transport.receiver = this;
  }

  start(received: Buffer | null): void {
    const { httpRequest, client } = this.session.listener.frontend.timeouts;
    this.timer.ensure(clock.now + (httpRequest || client || Infinity));
    this.transport.resume();
    if (received) this.onData(received, 0, received.length);
  }

  onData(buffer: Buffer, start: number, end: number): void {
    const received = (this.received = Buffer.concat([this.received, buffer.subarray(start, end)]));
    if (!received.subarray(0, PREFACE.length).equals(PREFACE.subarray(0, received.length))) return this.destroy();
    const frames = received.subarray(PREFACE.length);
    if (frames.length >= FRAME_HEAD + (frames.length < 3 ? 0 : Math.min(frames.readUIntBE(0, 3), MAX_PAYLOAD)))
      this.attach(frames);
  }

  private attach(frames: Buffer): void {
    const { session, transport, path } = this;
    const { backends, config } = session.runtime;
    const server = backends.registry.findServer(path.backend, path.server);
    if (!server?.config.connection.reversed) return this.destroy();
    this.timer.cancel();
    const lease = new Lease((server.pool ??= new Pool(server, null)), this.name, null);
    const connection = new Http2BackendConnection(transport, session.tls, lease, config.global.http);
    session.close();
    connection.onData(frames, 0, frames.length);
  }

  onEnd(): void {
    this.destroy();
  }

  onError(): void {
    this.destroy();
  }

  onCongestion(): void {}

  streams(): Iterable<never> {
    return [];
  }

  drain(): void {
    this.destroy();
  }

  destroy(): void {
    this.timer.cancel();
    closeSession(this.session, false);
  }
}
