import type { RemoteInfo, Socket } from 'node:dgram';
import { clock } from '../../io/clock.ts';
import { isBackedUp } from '../../io/datagrams.ts';
import type { Endpoint } from '../../io/ip.ts';
import { NoClient } from '../detached.ts';
import type { SessionIntake } from '../listener-type.ts';
import { closeStream } from '../pipeline/ending.ts';
import { PipelineStream } from '../pipeline/stream.ts';
import type { TrafficCounters, UdpEvent } from '../runtime.ts';
import type { Listener, Session, SessionHandler } from '../session.ts';
import type { ServerSide } from '../sides.ts';
import type { Cause } from '../stage.ts';
import { type Replies, UdpServerSide } from './server-side.ts';

/** What a flow may hold while it has no server yet. The first datagram always fits. */
const MAX_WAITING = 256;
const MAX_WAITING_BYTES = 128 * 1024;

/** A flow's place in its socket's table. */
interface Entry {
  touch(): void;
  remove(): void;
}

/**
 * The datagrams of one address and port of a client. A flow is a session with one stream, so it has rules, a server, a
 * log line and counters as a TCP connection does. The datagrams go past the stream, whose backlogs would join them.
 */
export class Flow extends NoClient implements SessionHandler, Replies {
  private readonly socket: Socket;
  private readonly client: RemoteInfo;
  private readonly listener: Listener;
  private readonly counters: TrafficCounters;
  private readonly entry: Entry;
  private session: Session | null = null;
  private stream: PipelineStream | null = null;
  private server: UdpServerSide | null = null;
  private waiting: Buffer[] = [];
  private activeAt = clock.now;
  private requests = 0;
  private replies = 0;
  private closed = false;

  constructor(socket: Socket, client: RemoteInfo, listener: Listener, counters: TrafficCounters, entry: Entry) {
    super();
    this.socket = socket;
    this.client = client;
    this.listener = listener;
    this.counters = counters;
    this.entry = entry;
  }

  get hasLostServer(): boolean {
    return this.server?.isLost ?? false;
  }

  /** The session may have to wait for `maxconn`, or be turned away. */
  open(intake: SessionIntake, source: Endpoint, destination: Endpoint): void {
    this.timer.ensure(this.expiresAt);
    this.session = intake.open(source, destination, (session) => this.start(session));
    if (this.session) this.session.onClose(() => this.close());
    else this.close();
  }

  receive(datagram: Buffer): void {
    this.noteActivity();
    this.requests++;
    if (this.server) return this.server.send(datagram);
    const bytes = this.waiting.reduce((sum, { length }) => sum + length, datagram.length);
    if (this.waiting.length < MAX_WAITING && bytes <= MAX_WAITING_BYTES) this.waiting.push(datagram);
    else this.onDropped();
  }

  finish(cause: Cause): void {
    const { stream } = this;
    if (cause !== '-') stream?.markEnd(cause);
    stream?.guard(() => closeStream(stream));
    this.close();
  }

  evict(): void {
    this.count('evicted');
    this.finish('K');
  }

  attach(socket: Socket, destination: { host: string; port: number }): ServerSide {
    if (!this.stream) throw new Error('a flow got a server before it began');
    const server = (this.server = new UdpServerSide(socket, destination, this.stream, this));
    // The stream has counted the first one, for its rules.
    this.stream.bytesIn = 0;
    for (const datagram of this.waiting.splice(0)) server.send(datagram);
    return server;
  }

  onReply(datagram: Buffer): void {
    this.noteActivity();
    const { port, address } = this.client;
    if (isBackedUp(this.socket)) this.onDropped();
    else this.socket.send(datagram, port, address, (error) => this.count(error ? 'dropped' : 'sent'));
    if (++this.replies >= this.requests * this.listener.frontend.flows.replies) this.finish('-');
  }

  onDropped(): void {
    this.count('dropped');
  }

  /** Once there is a server, only the flow's own timeout counts. */
  override onTimer(): void {
    if (this.expiresAt <= clock.now) return this.finish(this.server ? '-' : 'c');
    if (!this.server) this.stream?.onTimer();
    if (!this.closed) this.timer.ensure(this.expiresAt);
  }

  override close(): void {
    if (this.closed) return;
    this.closed = true;
    this.timer.cancel();
    this.entry.remove();
    while (this.waiting.pop()) this.onDropped();
    this.session?.close();
  }

  *streams(): Iterable<PipelineStream> {
    if (this.stream && !this.stream.closed) yield this.stream;
  }

  /** A flow has no end to wait for. It ends when its socket is closed. */
  drain(): void {}

  destroy(): void {
    this.finish('K');
  }

  private get expiresAt(): number {
    return this.activeAt + this.listener.frontend.flows.timeout;
  }

  private start(session: Session): void {
    const stream = (this.stream = new PipelineStream(session, this, false, null));
    const [first] = this.waiting;
    this.session = session;
    session.streamCount++;
    session.handler = this;
    stream.guard(() => {
      if (first) stream.onRequestData(first, 0, first.length);
      stream.start();
    });
  }

  private noteActivity(): void {
    if (this.activeAt === clock.now) return;
    this.activeAt = clock.now;
    this.entry.touch();
  }

  private count(event: UdpEvent): void {
    this.counters.udpEvent(this.listener.frontend, event);
  }
}
