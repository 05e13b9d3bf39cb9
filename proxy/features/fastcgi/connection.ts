import type { Lease, ServerConnection } from '../../core/pool.ts';
import type { ServerExchange } from '../../core/server-protocol.ts';
import type { Session } from '../../core/session.ts';
import type { ServerFailure, ServerSide } from '../../core/sides.ts';
import { clock } from '../../io/clock.ts';
import { InternalError } from '../../io/faults.ts';
import { Timer } from '../../io/timer.ts';
import { CLOSING_PATIENCE, type Receiver, type TlsDetails, type Transport } from '../../io/transport.ts';
import { encodePairs, parsePairs } from '../../protocols/fastcgi/pairs.ts';
import {
  buildRecord,
  MAX_REQUEST_ID,
  type RecordHandler,
  RecordParser,
  RecordType,
} from '../../protocols/fastcgi/records.ts';
import { Call, type Carrier } from './call.ts';
import type { Invocation } from './params.ts';
import type { AppConfig } from './section.ts';

const [MAX_REQS, MPXS_CONNS] = ['FCGI_MAX_REQS', 'FCGI_MPXS_CONNS'];
const QUESTION = buildRecord(RecordType.GetValues, 0, encodePairs([MAX_REQS, MPXS_CONNS].map((name) => [name, ''])));
/** Where an end record says whether the application took the request at all. */
const PROTOCOL_STATUS = 4;

/** A connection to a FastCGI application. It stays in its pool for as long as it has room for another request. */
export class FastCgiConnection implements ServerConnection, Receiver, RecordHandler, Carrier {
  readonly transport: Transport;
  readonly tls: TlsDetails | null;
  readonly lease: Lease;
  private readonly invocationOf: (exchange: ServerExchange) => Invocation;
  private readonly parser = new RecordParser(this);
  private readonly calls = new Map<number, Call>();
  /** Gives up the calls that the application does not end after their streams have gone. */
  private readonly timer = new Timer(this);
  /** The session that it belongs to even when it is idle. */
  private readonly owner: Session | null;
  /** That of the last request, since the connection may outlive a reload. */
  private app: AppConfig | null = null;
  /** What the application has said of itself. Null while the answer is awaited. */
  private values: ReadonlyMap<string, string> | null = new Map();
  private lastId = 0;
  private pooled = false;
  private retiring = false;
  private paused = true;

  constructor(
    transport: Transport,
    tls: TlsDetails | null,
    lease: Lease,
    invocationOf: (exchange: ServerExchange) => Invocation,
  ) {
    this.transport = transport;
    this.tls = tls;
    this.lease = lease;
    this.owner = lease.owner;
    this.invocationOf = invocationOf;
    transport.receiver = this;
  }

  // From the pool.

  open(exchange: ServerExchange): ServerSide {
    const invocation = this.invocationOf(exchange);
    const { app } = invocation;
    const { frontend, backend, session } = exchange;
    if (this.app === null && app.getsValues) {
      this.values = null;
      this.transport.write(QUESTION, 0, QUESTION.length);
    }
    this.app = app;
    this.pooled = false;
    this.retiring ||=
      !app.keepsConnections || [frontend, backend].some(({ http }) => http.connectionMode !== 'keep-alive');
    // A slow client holds up every request on its connection, so under `http-reuse safe` those are all its own.
    if (backend.forward.reuse === 'safe' && this.calls.size === 0) this.lease.owner = session;
    do this.lastId = (this.lastId % MAX_REQUEST_ID) + 1;
    while (this.calls.has(this.lastId));
    const call = new Call(this, this.lastId, this.lease.uses > 1, exchange, invocation);
    this.calls.set(call.id, call);
    this.settle();
    return call;
  }

  retire(): void {
    this.pooled = false;
    this.retiring = true;
    this.settle();
  }

  private get capacity(): number {
    const { app, values } = this;
    if (!app || !values) return 1;
    const multiplexes = values.has(MPXS_CONNS) ? values.get(MPXS_CONNS) === '1' : app.multiplexes;
    const stated = Math.floor(Number(values.get(MAX_REQS)));
    return multiplexes ? Math.min(stated >= 1 ? stated : app.maxRequests, MAX_REQUEST_ID) : 1;
  }

  /** After any change: goes into the pool or out of it, or closes. */
  private settle(): void {
    const { calls, lease, transport } = this;
    if (transport.closed) return;
    const changesHands = calls.size === 0 && lease.owner !== this.owner;
    const hasRoom = !this.retiring && calls.size < this.capacity;
    if (this.pooled && (changesHands || !hasRoom)) this.leavePool();
    if (changesHands) lease.owner = this.owner;
    if (hasRoom && !this.pooled) this.retiring = !(this.pooled = lease.keep(this));
    if (calls.size === 0) this.timer.cancel();
    if (this.retiring && calls.size === 0) transport.close();
    else this.onPauseChange();
  }

  private leavePool(): void {
    this.pooled = false;
    this.lease.forget(this);
  }

  // From the calls.

  onPauseChange(): void {
    const paused = [...this.calls.values()].some((call) => call.paused);
    if (paused === this.paused || this.transport.closed) return;
    this.paused = paused;
    if (paused) this.transport.pause();
    else this.transport.resume();
  }

  onCallClosed(call: Call): void {
    const patience = call.exchange?.backend.timeouts.server || CLOSING_PATIENCE;
    call.exchange = null;
    if (!call.running) this.calls.delete(call.id);
    else if (!call.responseEnded || !call.requestSent) {
      // Few applications read an abort while they work, but all notice the end of the connection.
      if (this.calls.size === 1) return this.lose('closed');
      call.abort();
    }
    if (call.running) this.timer.ensure(clock.now + patience);
    this.settle();
  }

  onTimer(): void {
    for (const call of this.calls.values()) {
      if (call.exchange !== null) continue;
      this.calls.delete(call.id);
      this.retiring = true;
    }
    this.settle();
  }

  // From the transport.

  onData(buffer: Buffer, start: number, end: number): void {
    if (this.parser.feed(buffer, start, end)) return;
    const bytes = Buffer.from(buffer.subarray(start, end));
    for (const { exchange } of this.calls.values()) exchange?.noteInvalid('response', bytes, 0, 'not FastCGI');
    this.lose('invalid');
  }

  onEnd(): void {
    this.lose('closed');
  }

  onError(error: Error): void {
    this.lose(error instanceof InternalError ? 'internal' : 'closed');
  }

  onCongestion(congested: boolean): void {
    for (const { exchange } of this.calls.values()) exchange?.onServerCongestion(congested);
  }

  private lose(failure: ServerFailure): void {
    const calls = [...this.calls.values()];
    this.calls.clear();
    this.timer.cancel();
    this.leavePool();
    this.transport.destroy();
    for (const call of calls) call.running = false;
    for (const call of calls) call.fail(failure);
  }

  // From the parser. Records for requests that are not under way are passed over, as the specification asks.

  onOutput(id: number, buffer: Buffer, start: number, end: number): void {
    const call = this.calls.get(id);
    if (call?.running) call.onOutput(buffer, start, end);
  }

  onRecord(type: RecordType, id: number, content: Buffer): void {
    if (id === 0) return this.onManagementRecord(type, content);
    const call = this.calls.get(id);
    if (!call?.running) return;
    if (type === RecordType.Stdout) call.onOutputEnd();
    else if (type === RecordType.Stderr) call.onErrorOutput(content);
    else if (type === RecordType.EndRequest) this.onRequestEnd(call, content[PROTOCOL_STATUS] === 0);
  }

  private onManagementRecord(type: RecordType, content: Buffer): void {
    if (this.values !== null || (type !== RecordType.GetValuesResult && type !== RecordType.Unknown)) return;
    this.values = new Map(type === RecordType.Unknown ? [] : parsePairs(content));
    this.settle();
  }

  private onRequestEnd(call: Call, accepted: boolean): void {
    call.running = call.paused = false;
    // The application may take the unread rest of a body for the beginning of the next request.
    if (!accepted || !call.requestSent) this.retiring = true;
    if (accepted) call.onOutputEnd();
    if (!accepted || !call.requestSent) call.fail('closed');
    if (call.exchange === null) this.calls.delete(call.id);
    this.settle();
  }
}
