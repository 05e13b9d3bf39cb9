import type { Config } from '../../config/config.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import { clock, tick } from '../../io/clock.ts';
import { reportFault } from '../../io/faults.ts';
import type { Endpoint } from '../../io/ip.ts';
import type { TlsDetails } from '../../io/transport.ts';
import type { Backlog } from '../../protocols/http/backlog.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import type { BodySink, Direction, Request, Response } from '../../protocols/http/message.ts';
import type { ClientExchange, HttpVersion } from '../client-protocol.ts';
import type { DispatchContext } from '../dispatcher.ts';
import type { Filter, FilterContext, StreamEvent } from '../filter.ts';
import { type MatchAccount, matchBudgetFor } from '../match-budget.ts';
import { Overrides, type TimeoutOverride } from '../overrides.ts';
import type { Rule, RuleContext, Verdict } from '../rule.ts';
import type { WorkerRuntime } from '../runtime.ts';
import type { Server } from '../server.ts';
import type { ServiceContext, ServiceFactory } from '../service.ts';
import type { Session } from '../session.ts';
import type { ClientSide, ServerFailure, ServerSide } from '../sides.ts';
import type { StreamSlots } from '../slots.ts';
import { BACKLOG_FULL, type Cause, ONE_HOLD, PEER_CONGESTED, Stage } from '../stage.ts';
import type { Stream } from '../stream.ts';
import { onClientEnd, onClientLost } from './client-end.ts';
import { abandonResponse, drop, fail, markEnd, reply } from './ending.ts';
import { addFilter, filtersFor } from './filters.ts';
import { connect, onServerFailure } from './forward.ts';
import { advance, enterFrontend, onResponseHead, resumeRules, sendContinue, start } from './phases.ts';
import {
  divertRequestBacklog,
  endResponseEarly,
  onRequestData,
  onRequestEnd,
  onResponseData,
  onResponseEnd,
  replaceBacklog,
} from './relay.ts';
import { reroute, type RerouteTarget, useServersOf } from './reroute.ts';
import { serve } from './service.ts';
import { maySplice } from './splicing.ts';
import { ruleOwner } from './steps.ts';
import { switchToHttp } from './switching.ts';
import { armTimer, onTimer } from './timeouts.ts';

let nextId = 0;

// The constructor has the assembly fill the slots, and a test checks that it fills them all.
export interface PipelineStream extends StreamSlots {}

/**
 * The one object behind every interface of a stream. Only the core sees it whole. This class holds the state and the
 * entry points; the work is in phases.ts, filters.ts, forward.ts, relay.ts, timeouts.ts and ending.ts.
 */
export class PipelineStream implements RuleContext, FilterContext, DispatchContext, ClientExchange, ServiceContext {
  readonly id: number = nextId++;
  readonly session: Session;
  readonly runtime: WorkerRuntime;
  readonly config: Config;
  readonly frontend: ProxyConfig;
  backend: ProxyConfig;
  hasBackend = false;
  /** By `use_backend`; it becomes `backend` when the frontend's rules are done. */
  chosenBackend: ProxyConfig | null = null;
  firstBackend: ProxyConfig | null = null;
  client: ClientSide;
  readonly isHttp: boolean;
  readonly request: Request | null;
  receivedLine: { method: string; target: string } | null = null;
  response: Response | null = null;
  serverStatus = 0;
  parent: Stream | null = null;
  readonly isFirst: boolean;
  stage: Stage = Stage.FrontendRules;

  server: Server | null = null;
  serviceName: string | null = null;
  upstream: ServerSide | null = null;
  formerUpstream: ServerSide | null = null;
  connectError: string | null = null;
  serverTls: TlsDetails | null = null;
  /** Gives up the connection that is being made. */
  cancelAttempt: (() => void) | null = null;
  resetCode: number | null = null;
  retries = 0;
  redispatched = false;
  serverQueuePosition = 0;
  backendQueuePosition = 0;

  requestBody: Backlog | null = null;
  responseBody: Backlog | null = null;
  /** The first of the filters that a body passes through, if any. */
  requestSink: BodySink | null = null;
  responseSink: BodySink | null = null;
  requestFiltered = false;
  requestSinkEnded = false;
  /** All that has come out of the request's filters, while it is small enough to be kept for another attempt. */
  filteredBody: Backlog | null = null;
  /** Received whole. */
  requestEnded = false;
  responseEnded = false;
  clientEnded = false;
  /** Passed on whole. */
  requestSent = false;
  responseSent = false;
  headSent = false;
  /** Raw bytes flow both ways: TCP mode, or after an upgrade. */
  tunnel = false;
  /** Bits for the stream's own reasons to stop reading, and above them a count of `hold` calls. */
  requestHolds = 0;
  responseHolds = 0;
  /** The `Splice` bits of the directions whose next bytes are worth splicing. */
  splicing = 0;
  bytesIn = 0;
  bytesOut = 0;
  serverBodyBytes = 0;
  bodyBytesOut = 0;
  bodyBytesToServer = 0;

  idleSince: number;
  startedAt: number = clock.now;
  requestAt = -1;
  routedAt = -1;
  assignedAt = -1;
  connectedAt = -1;
  responseAt = -1;
  closedAt = -1;
  clientActiveAt: number = clock.now;
  serverActiveAt: number = clock.now;
  unsentSeen = 0;

  cause: Cause = '-';
  causeStage = '-';
  lastRule: Rule | null = null;
  waitingRule: Rule | null = null;

  steps = 0;
  ruleIndex = 0;
  matchSteps: number;
  matchResults: MatchAccount['matchResults'] = null;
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

  get ruleOwner(): ProxyConfig {
    return ruleOwner(this);
  }

  get activeAt(): number {
    return Math.max(this.clientActiveAt, this.serverActiveAt);
  }

  setWantsMore(wanted: boolean): void {
    this.wantsMore = wanted;
  }

  findFilter<Found extends Filter>(
    test: (filter: Filter) => filter is Found,
    direction?: Direction,
  ): Found | undefined {
    return (this.filters && direction ? filtersFor(this, direction) : this.filters)?.find(test);
  }

  // For rules.

  get ruleListId(): number {
    return this.steps;
  }

  override(): Overrides {
    return (this.overrides ??= new Overrides());
  }

  overrideTimeout(name: TimeoutOverride, time: number): void {
    this.override()[name] = time;
    // A shorter timeout must not have to wait for the timer of the longer one.
    this.client.timer.ensure(clock.now + 1);
  }

  keepRequestLine(): void {
    if (this.request) this.receivedLine ??= { method: this.request.method, target: this.request.target };
  }

  chooseBackend(backend: ProxyConfig): void {
    this.chosenBackend = backend;
  }

  useServersOf(backend: ProxyConfig): void {
    useServersOf(this, backend);
  }

  reroute(target: RerouteTarget, prepare: (bodyLost: boolean) => void): boolean {
    return reroute(this, target, prepare);
  }

  nameService(name: string): void {
    this.serviceName = name;
  }

  serve(name: string, create: ServiceFactory): void {
    serve(this, name, create);
  }

  switchToHttp(protocol: HttpVersion | null): void {
    switchToHttp(this, protocol, null);
  }

  sendContinue(): void {
    sendContinue(this);
  }

  divertRequestBacklog(kept: number, take: (bytes: Buffer) => void): void {
    divertRequestBacklog(this, kept, take);
  }

  replaceBacklog(direction: Direction, bytes: Buffer): void {
    replaceBacklog(this, direction, bytes);
  }

  sendInterim(response: Response): void {
    this.bytesOut += this.client.sendHead(response);
  }

  tarpit(delay: number, callback: () => void): void {
    this.markEnd('P', 'T');
    this.routedAt = clock.now;
    this.setAlarm(delay, () => {
      this.assignedAt = clock.now;
      callback();
    });
  }

  endResponseEarly(): void {
    endResponseEarly(this);
  }

  closeConnection(): void {
    this.client.dismiss?.();
    this.drop('P');
  }

  abandonResponse(): void {
    abandonResponse(this);
  }

  reply(response: Response, body: Buffer | string = '', cause: Cause = 'L'): void {
    reply(this, response, body, cause);
  }

  fail(status: number, cause: Cause): void {
    fail(this, status, cause);
  }

  drop(cause: Cause, reset = false): void {
    drop(this, cause, reset);
  }

  markEnd(cause: Cause, stage?: string): void {
    markEnd(this, cause, stage);
  }

  resume(verdict: Verdict): void {
    this.guard(() => resumeRules(this, verdict));
  }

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

  setAlarm(delay: number, callback: () => void): void {
    this.alarm = { at: clock.now + delay, callback };
    this.client.timer.ensure(this.alarm.at);
  }

  cancelAlarm(): void {
    this.alarm = null;
  }

  waitForMore(timeout: number): boolean {
    if (this.waitUntil < 0) this.waitUntil = timeout > 0 ? clock.now + timeout : Infinity;
    this.client.timer.ensure(this.waitUntil);
    return clock.now < this.waitUntil;
  }

  get backlogIsFinal(): boolean {
    const responding = this.stage === Stage.ResponseRules;
    const size = (responding ? this.responseBody : this.requestBody)?.size ?? 0;
    return (responding ? this.responseEnded : this.requestEnded) || size >= this.backlogLimit;
  }

  get backlogLimit(): number {
    return this.overrides?.backlogLimit ?? this.config.global.http.bufferSize;
  }

  enlargeBacklog(size: number): void {
    if (size <= this.backlogLimit) return;
    this.override().backlogLimit = size;
    if (this.stage === Stage.ResponseRules) this.setResponseHolds(this.responseHolds & ~BACKLOG_FULL);
    else this.setRequestHolds(this.requestHolds & ~BACKLOG_FULL);
  }

  canInspectFor(delay: number): boolean {
    if (this.inspectUntil < 0) this.inspectUntil = clock.now + delay;
    this.client.timer.ensure(this.inspectUntil);
    return clock.now < this.inspectUntil && !this.backlogIsFinal;
  }

  // For filters.

  addFilter(filter: Filter): FilterContext {
    addFilter(this, filter);
    return this;
  }

  emit(event: StreamEvent): void {
    if (!this.filters) return;
    for (const filter of event === 'connected' ? filtersFor(this, 'response') : this.filters)
      filter.onEvent?.(this, event);
  }

  hold(direction: Direction): void {
    if (direction === 'request') this.setRequestHolds(this.requestHolds + ONE_HOLD);
    else this.setResponseHolds(this.responseHolds + ONE_HOLD);
  }

  release(direction: Direction): void {
    if (direction === 'request') this.setRequestHolds(this.requestHolds - ONE_HOLD);
    else this.setResponseHolds(this.responseHolds - ONE_HOLD);
  }

  noteServerActivity(): void {
    this.serverActiveAt = clock.now;
  }

  isHeld(direction: Direction, own: number): boolean {
    return (direction === 'request' ? this.requestHolds : this.responseHolds) !== own * ONE_HOLD;
  }

  isCongested(direction: Direction): boolean {
    return ((direction === 'request' ? this.requestHolds : this.responseHolds) & PEER_CONGESTED) !== 0;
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

  // For the dispatcher.

  setServer(server: Server | null): void {
    this.server = server;
  }

  setQueuePositions(inServerQueue: number, inBackendQueue: number): void {
    this.serverQueuePosition = inServerQueue;
    this.backendQueuePosition = inBackendQueue;
  }

  connect(): void {
    connect(this);
  }

  // For both sides.

  maySplice(direction: Direction): boolean {
    return maySplice(this, direction);
  }

  noteReset(code: number | null): void {
    this.resetCode = code;
  }

  noteInvalid(side: Direction, bytes: Buffer, offset: number, reason: string): void {
    this.runtime.counters.invalidMessage(this, side, bytes, offset, reason);
  }

  // For the client side.

  countHeadBytes(count: number): void {
    this.bytesIn += count;
  }

  omitFromLog(): void {
    this.override().unlogged = true;
  }

  startRefused(): void {
    enterFrontend(this);
  }

  start(): void {
    start(this);
  }

  onRequestData(buffer: Buffer, start: number, end: number): void {
    onRequestData(this, buffer, start, end);
  }

  onRequestEnd(trailers: Headers | null): void {
    onRequestEnd(this, trailers);
  }

  onClientEnd(): void {
    onClientEnd(this);
  }

  onClientLost(): void {
    onClientLost(this);
  }

  onClientCongestion(congested: boolean): void {
    this.setResponseHolds(congested ? this.responseHolds | PEER_CONGESTED : this.responseHolds & ~PEER_CONGESTED);
  }

  onTimer(): void {
    this.guard(() => onTimer(this));
    if (!this.closed) armTimer(this);
  }

  // For the server side.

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

  advance(): void {
    advance(this);
  }
}
