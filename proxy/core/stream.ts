import type { Config } from '../config/config.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import { clock, tick } from '../io/clock.ts';
import { reportFault } from '../io/faults.ts';
import type { Endpoint } from '../io/ip.ts';
import type { TlsDetails } from '../io/transport.ts';
import type { Backlog } from '../protocols/http/backlog.ts';
import type { Headers } from '../protocols/http/headers.ts';
import type { BodySink, Request, Response } from '../protocols/http/message.ts';
import type { Filter, StreamEvent } from './filter.ts';
import { matchBudgetFor } from './match-budget.ts';
import { Overrides } from './overrides.ts';
import { drop, fail, markEnd, reply } from './pipeline/ending.ts';
import { connect, onServerFailure } from './pipeline/forward.ts';
import { advance, onResponseHead, resumeRules, start } from './pipeline/phases.ts';
import { onClientEnd, onRequestData, onRequestEnd, onResponseData, onResponseEnd } from './pipeline/relay.ts';
import { armTimer, onTimer } from './pipeline/timeouts.ts';
import type { Rule, Verdict } from './rule.ts';
import type { WorkerRuntime } from './runtime.ts';
import type { Server } from './server.ts';
import type { Session } from './session.ts';
import type { ClientSide, ServerFailure, ServerSide } from './sides.ts';
import type { StreamSlots } from './slots.ts';
import { type Cause, ONE_HOLD, PEER_CONGESTED, Stage } from './stage.ts';

let nextId = 0;

// The constructor has the assembly fill the slots, and a test checks that it fills them all.
export interface Stream extends StreamSlots {}

/**
 * One HTTP request and its response, or one TCP session: the context of every rule, fetch and log line. This class
 * is its state and its entry points; the work is in phases.ts, forward.ts, relay.ts, timeouts.ts and ending.ts.
 * Times are readings of `clock`, and -1 for a moment not reached.
 */
export class Stream {
  /** Unique in this worker. */
  readonly id: number = nextId++;
  readonly session: Session;
  readonly runtime: WorkerRuntime;
  /** The config that the stream began under, and ends under. */
  readonly config: Config;
  readonly frontend: ProxyConfig;
  /** The frontend itself until `hasBackend`. */
  backend: ProxyConfig;
  hasBackend = false;
  /** By `use_backend`; it becomes `backend` when the frontend's rules are done. */
  chosenBackend: ProxyConfig | null = null;
  client: ClientSide;
  readonly isHttp: boolean;
  /** Null in TCP mode, and for a request that could not be read. */
  readonly request: Request | null;
  /** The request line as it was received, once a rule has changed it. */
  receivedLine: { method: string; target: string } | null = null;
  /** The server's, or our own reply. */
  response: Response | null = null;
  /** The status that the server sent, before any rule; else 0. */
  serverStatus = 0;
  /** The stream that started this one, as with an auth request. It has no client, log line or frontend rules. */
  parent: Stream | null = null;
  /** No earlier stream used this client connection. */
  readonly isFirst: boolean;
  stage: Stage = Stage.FrontendRules;

  server: Server | null = null;
  /** Stands for the server's name where the proxy answers: `<STATS>`, `<CACHE>`. */
  serviceName: string | null = null;
  upstream: ServerSide | null = null;
  /** Of the connection to the server, also after its handshake failed. */
  serverTls: TlsDetails | null = null;
  /** Gives up the connection that is being made. */
  cancelAttempt: (() => void) | null = null;
  /** The code with which either side has reset its HTTP/2 stream, for the other side. */
  resetCode: number | null = null;
  retries = 0;
  redispatched = false;
  /** How many waited ahead of it, for the log. */
  serverQueuePosition = 0;
  backendQueuePosition = 0;

  /** What has come of the request's body (in TCP mode, of the client's bytes) and was not passed on yet. */
  requestBody: Backlog | null = null;
  responseBody: Backlog | null = null;
  /** The first of the filters that a body passes through, if any. */
  requestSink: BodySink | null = null;
  responseSink: BodySink | null = null;
  requestFiltered = false;
  /** Received whole. */
  requestEnded = false;
  responseEnded = false;
  /** Passed on whole. */
  requestSent = false;
  responseSent = false;
  /** The client has a response head, so it is too late for an error page. */
  headSent = false;
  /** Raw bytes flow both ways: TCP mode, or after an upgrade. */
  tunnel = false;
  /** Bits for the stream's own reasons to stop reading, and above them a count of `hold…` calls. */
  requestHolds = 0;
  responseHolds = 0;
  /** From the client and to the client, heads included. */
  bytesIn = 0;
  bytesOut = 0;

  /** The accept, or the end of the previous response on this connection. */
  idleSince: number;
  /** The first byte of the request. */
  startedAt: number = clock.now;
  /** The end of the request's head. */
  requestAt = -1;
  /** Rules done; looking for a server begins. */
  routedAt = -1;
  /** Out of the queue; connecting begins. */
  assignedAt = -1;
  connectedAt = -1;
  /** The end of the response's head. */
  responseAt = -1;
  closedAt = -1;
  clientActiveAt: number = clock.now;
  serverActiveAt: number = clock.now;
  unsentSeen = 0;

  /** The first two letters of the termination code. */
  cause: Cause = '-';
  causeStage = '-';
  /** The rule that is running, or that last ended a rule set. */
  lastRule: Rule | null = null;

  steps = 0;
  ruleIndex = 0;
  matchSteps: number;
  /** A content rule is running and more data may still come. A fetch that needs more sets `wantsMore`. */
  inspecting = false;
  wantsMore = false;
  awaitsData = false;
  inspectUntil = -1;
  waitUntil = -1;
  alarm: { at: number; callback: () => void } | null = null;

  filters: Filter[] | null = null;
  overrides: Overrides | null = null;

  constructor(session: Session, client: ClientSide, isHttp: boolean, request: Request | null) {
    this.session = session;
    this.runtime = session.runtime;
    this.config = session.listener.config;
    this.frontend = session.listener.frontend;
    this.backend = this.frontend;
    this.client = client;
    this.matchSteps = matchBudgetFor(this.config.global.http.bufferSize);
    this.isHttp = isHttp;
    this.request = request;
    this.isFirst = session.streamCount === 0;
    this.idleSince = session.acceptedAt + session.handshakeTime;
    this.config.language.initSlots.stream(this);
  }

  get closed(): boolean {
    return this.stage === Stage.Closed;
  }

  get source(): Endpoint {
    return this.overrides?.source ?? this.session.source;
  }

  get destination(): Endpoint {
    return this.overrides?.destination ?? this.session.destination;
  }

  // For rules.

  /** `stream.override().serverTimeout = 5000` */
  override(): Overrides {
    // A shorter timeout must not have to wait for the timer of the longer one.
    this.client.timer.ensure(clock.now + 1);
    return (this.overrides ??= new Overrides());
  }

  /** Answers by itself, through `http-after-response`. It sets `response.length`, and may change the headers. */
  reply(response: Response, body: Buffer | string = '', cause: Cause = 'L'): void {
    reply(this, response, body, cause);
  }

  /** Ends with the error page for `status`; in TCP mode, or once a response has begun, by closing. */
  fail(status: number, cause: Cause): void {
    fail(this, status, cause);
  }

  /** Ends without a word: `reject`. */
  drop(cause: Cause, reset = false): void {
    drop(this, cause, reset);
  }

  /** Sets the termination code ahead of `reply` or `fail`, unless it is set. `stage` is its second letter. */
  markEnd(cause: Cause, stage?: string): void {
    markEnd(this, cause, stage);
  }

  /** Goes on after `Verdict.Wait`. It does nothing if the stream has closed meanwhile. */
  resume(verdict: Verdict): void {
    this.guard(() => resumeRules(this, verdict));
  }

  /** Runs `work` from a callback of your own: not at all if the stream has closed, and a bug ends only this stream. */
  guard(work: () => void): void {
    if (this.closed) return;
    tick();
    try {
      work();
    } catch (error) {
      reportFault(error);
      this.drop('I');
    }
  }

  /** Calls back after a delay, unless the stream closes or `cancelAlarm` is called first. One alarm at a time. */
  setAlarm(delay: number, callback: () => void): void {
    this.alarm = { at: clock.now + delay, callback };
    this.client.timer.ensure(this.alarm.at);
  }

  cancelAlarm(): void {
    this.alarm = null;
  }

  /**
   * For an action that wants more of the body that is being received: if this is true, return `Verdict.More`. It is
   * false once `timeout` (0 for none) has passed since the rule's first call.
   */
  waitForMore(timeout: number): boolean {
    if (this.waitUntil < 0) this.waitUntil = timeout > 0 ? clock.now + timeout : Infinity;
    this.client.timer.ensure(this.waitUntil);
    return clock.now < this.waitUntil;
  }

  /** Nothing more will be added to the backlog that rules can see: it is complete, or `tune.bufsize` is reached. */
  get backlogIsFinal(): boolean {
    const responding = this.stage === Stage.ResponseRules;
    const size = (responding ? this.responseBody : this.requestBody)?.size ?? 0;
    return (responding ? this.responseEnded : this.requestEnded) || size >= this.config.global.http.bufferSize;
  }

  canInspectFor(delay: number): boolean {
    if (this.inspectUntil < 0) this.inspectUntil = clock.now + delay;
    this.client.timer.ensure(this.inspectUntil);
    return clock.now < this.inspectUntil && !this.backlogIsFinal;
  }

  // For filters.

  addFilter(filter: Filter): void {
    (this.filters ??= []).push(filter);
  }

  emit(event: StreamEvent): void {
    if (this.filters) for (const filter of this.filters) filter.onEvent?.(this, event);
  }

  holdRequest(): void {
    this.setRequestHolds(this.requestHolds + ONE_HOLD);
  }

  releaseRequest(): void {
    this.setRequestHolds(this.requestHolds - ONE_HOLD);
  }

  holdResponse(): void {
    this.setResponseHolds(this.responseHolds + ONE_HOLD);
  }

  releaseResponse(): void {
    this.setResponseHolds(this.responseHolds - ONE_HOLD);
  }

  setRequestHolds(holds: number): void {
    const wasHeld = this.requestHolds !== 0;
    const released = holds < this.requestHolds;
    this.requestHolds = holds;
    if (released && this.filters) for (const filter of this.filters) filter.onRelease?.();
    if (this.closed || wasHeld === (holds !== 0)) return;
    this.clientActiveAt = this.serverActiveAt = clock.now;
    if (wasHeld) this.client.resume();
    else this.client.pause();
  }

  setResponseHolds(holds: number): void {
    const wasHeld = this.responseHolds !== 0;
    const released = holds < this.responseHolds;
    this.responseHolds = holds;
    if (released && this.filters) for (const filter of this.filters) filter.onRelease?.();
    if (wasHeld === (holds !== 0)) return;
    this.clientActiveAt = this.serverActiveAt = clock.now;
    if (wasHeld) this.upstream?.resume();
    else this.upstream?.pause();
  }

  // For the backend, once it has set `server`.

  connect(): void {
    connect(this);
  }

  // For the client side.

  start(): void {
    start(this);
  }

  onRequestData(buffer: Buffer, start: number, end: number): void {
    onRequestData(this, buffer, start, end);
  }

  onRequestEnd(trailers: Headers | null): void {
    onRequestEnd(this, trailers);
  }

  /** The client has shut its sending half after a complete request. It may still be reading. */
  onClientEnd(): void {
    onClientEnd(this);
  }

  onClientCongestion(congested: boolean): void {
    this.setResponseHolds(congested ? this.responseHolds | PEER_CONGESTED : this.responseHolds & ~PEER_CONGESTED);
  }

  onTimer(): void {
    this.guard(() => onTimer(this));
    if (!this.closed) armTimer(this);
  }

  // For the server side.

  /** A 1xx response or the final one. */
  onResponseHead(response: Response): void {
    onResponseHead(this, response);
  }

  onResponseData(buffer: Buffer, start: number, end: number): void {
    onResponseData(this, buffer, start, end);
  }

  onResponseEnd(trailers: Headers | null): void {
    onResponseEnd(this, trailers);
  }

  onServerFailure(failure: ServerFailure): void {
    onServerFailure(this, failure);
  }

  onServerCongestion(congested: boolean): void {
    this.setRequestHolds(congested ? this.requestHolds | PEER_CONGESTED : this.requestHolds & ~PEER_CONGESTED);
  }

  /** Goes on with the rules of the current stage. */
  advance(): void {
    advance(this);
  }
}
