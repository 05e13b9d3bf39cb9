import { randomUUID } from 'node:crypto';
import type { Lease, ServerConnection } from '../../core/pool.ts';
import type { ServerExchange, Speaker } from '../../core/server-protocol.ts';
import type { ServerFailure, ServerSide } from '../../core/sides.ts';
import type { Receiver, TlsDetails, Transport } from '../../io/transport.ts';
import { Response } from '../../protocols/http/message.ts';
import { type Frame, FrameParser, FrameType, LENGTH_BYTES, Status } from '../../protocols/spop/frames.ts';
import { disconnect, proxyHello, readAgentHello, readDisconnect, type Terms } from '../../protocols/spop/handshake.ts';
import { readAssignments } from '../../protocols/spop/payloads.ts';
import type { Agent } from './engine.ts';
import { Failure, type Notification } from './notification.ts';

/** How many frames may wait for their answers on one connection. */
const PIPELINE_DEPTH = 20;

/** Engines whose agents have one name and the same terms share their connections, also across reloads. */
export function speakerFor({ name, maxFrameSize, pipelining }: Agent): Speaker {
  let engineId: string | undefined;
  return {
    key: `spop ${name} ${maxFrameSize} ${pipelining}`,
    start: (transport, tls, lease) =>
      new AgentConnection(transport, tls, lease, { maxFrameSize, pipelining }, (engineId ??= randomUUID())),
  };
}

/** One frame on its way. It has no body in either direction. */
class Call implements ServerSide {
  readonly protocol = 'spop';
  readonly unsent = 0;
  readonly transport: Transport;
  readonly reused: boolean;
  readonly notification: Notification;
  /** Null once its stream has gone. */
  exchange: ServerExchange | null;
  private readonly connection: AgentConnection;

  constructor(connection: AgentConnection, exchange: ServerExchange) {
    this.connection = connection;
    this.transport = connection.transport;
    this.reused = connection.lease.uses > 1;
    this.exchange = exchange;
    this.notification = exchange.request as Notification;
  }

  sendHead(): void {
    this.connection.send(this);
  }

  data(): void {}
  end(): void {}
  pause(): void {}
  resume(): void {}

  close(): void {
    this.exchange = null;
    this.connection.settle();
  }

  fail(failure: Failure, how: ServerFailure): void {
    this.notification.failure = failure;
    this.exchange?.onServerFailure(how);
  }
}

/** A connection to an agent. It stays in its pool for as long as it has room for another frame. */
class AgentConnection implements ServerConnection, Receiver {
  readonly transport: Transport;
  readonly tls: TlsDetails | null;
  readonly lease: Lease;
  private readonly offered: Terms;
  /** Null until the agent has said hello. */
  private agreed: Terms | null = null;
  private readonly parser: FrameParser;
  /** Those that have no answer yet, whether anyone still waits for it or not. */
  private readonly calls: Call[] = [];
  private pooled = false;
  private retiring = false;

  constructor(transport: Transport, tls: TlsDetails | null, lease: Lease, offered: Terms, engineId: string) {
    this.transport = transport;
    this.tls = tls;
    this.lease = lease;
    this.offered = offered;
    this.parser = new FrameParser(offered.maxFrameSize, (frame) => this.onFrame(frame));
    transport.receiver = this;
    transport.writeText(proxyHello(offered, { 'engine-id': engineId }));
    transport.resume();
  }

  open(exchange: ServerExchange): ServerSide {
    const call = new Call(this, exchange);
    this.calls.push(call);
    this.pooled = false;
    this.settle();
    return call;
  }

  retire(): void {
    this.pooled = false;
    this.retiring = true;
    this.settle();
  }

  send(call: Call): void {
    if (!this.agreed) return;
    const { frame } = call.notification;
    if (frame.length - LENGTH_BYTES <= this.agreed.maxFrameSize) return this.transport.writeText(frame);
    this.calls.splice(this.calls.indexOf(call), 1);
    process.nextTick(() => call.fail(Failure.Protocol + Status.TooBig, 'internal'));
  }

  /** After any change: goes into the pool or out of it, or closes. */
  settle(): void {
    const { calls, transport } = this;
    if (transport.closed) return;
    const awaited = calls.some(({ exchange }) => exchange !== null);
    // An agent that owes only answers which came too late may be gone for good.
    if (!awaited && calls.length > 0) this.retiring = true;
    const hasRoom = !this.retiring && calls.length < (this.agreed?.pipelining ? PIPELINE_DEPTH : 1);
    if (!hasRoom) this.leavePool();
    else if (!this.pooled) this.retiring = !(this.pooled = this.lease.keep(this));
    if (!this.retiring || awaited) return;
    transport.writeText(disconnect(FrameType.ProxyDisconnect));
    transport.close();
  }

  private leavePool(): void {
    if (this.pooled) this.lease.forget(this);
    this.pooled = false;
  }

  onData(buffer: Buffer, start: number, end: number): void {
    const fault = this.parser.feed(buffer.subarray(start, end));
    if (!fault || this.transport.closed) return;
    this.transport.writeText(disconnect(FrameType.ProxyDisconnect, fault));
    // HAProxy has only two codes for a hello that went wrong: for terms that it refuses, and for all else.
    const refused = [Status.NoVersion, Status.BadVersion, Status.BadFrameSize].includes(fault.status);
    this.lose(this.agreed ? fault.status : refused ? Status.Io : Status.Invalid, 'invalid');
  }

  onEnd(): void {
    this.lose(Status.Io, 'closed');
  }

  onError(): void {
    this.lose(Status.Io, 'closed');
  }

  onCongestion(): void {}

  private lose(status: Status, how: ServerFailure): void {
    this.leavePool();
    this.transport.close();
    for (const call of this.calls.splice(0)) call.fail(Failure.Protocol + status, how);
  }

  private onFrame(frame: Frame): void {
    if (this.transport.closed) return;
    if (!this.agreed) this.onHello(frame);
    else if (frame.type === FrameType.AgentDisconnect)
      this.lose(readDisconnect(frame.payload).status || Status.Io, 'closed');
    else if (frame.type === FrameType.Ack) this.onAck(frame);
  }

  private onHello(frame: Frame): void {
    this.agreed = readAgentHello(frame, this.offered);
    this.parser.maxSize = this.agreed.maxFrameSize;
    for (const call of this.calls.slice()) this.send(call);
    this.settle();
  }

  private onAck({ streamId, frameId, payload }: Frame): void {
    const index = this.calls.findIndex(
      ({ notification }) => notification.streamId === streamId && notification.frameId === frameId,
    );
    if (index < 0) return;
    const call = this.calls.splice(index, 1)[0]!;
    call.notification.assignments = readAssignments(payload);
    call.exchange?.onResponseHead(new Response(200));
    call.exchange?.onResponseEnd(null);
    this.settle();
  }
}
