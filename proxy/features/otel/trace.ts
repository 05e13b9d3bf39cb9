import type { Filter, StreamEvent } from '../../core/filter.ts';
import type { Stream } from '../../core/stream.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import type { BodySink } from '../../protocols/http/message.ts';
import type { Carrier } from './carriers.ts';
import type { SpanContext } from './context.ts';
import { eventMask, eventRange, EVENTS, type FilterModel, type ScopeModel } from './model.ts';
import type { Pipeline } from './pipeline.ts';
import { preciseTime, type Span } from './span.ts';

const AT_START = eventMask('on-stream-start', 'on-client-session-start');
const IN_FRONTEND = eventMask('on-frontend-tcp-request');
const IN_BACKEND = eventRange('on-backend-set', 'on-backend-http-request');
export const BEFORE_SERVER = eventRange('on-process-server-rules-request', 'on-http-headers-request');
const CONNECTED = eventMask('on-server-session-start');
const UNAVAILABLE = eventMask('on-server-unavailable');
const TCP_RESPONSE = eventMask('on-tcp-response', 'on-process-store-rules-response');
const REQUEST_END = eventMask('on-http-end-request');
const RESPONSE_HEAD = eventMask('on-http-headers-response');
const RESPONSE_END = eventMask('on-http-end-response');
const REPLY = eventMask('on-http-reply');
const AT_END = eventMask('on-client-session-end', 'on-stream-stop');
const SERVER_END = eventMask('on-server-session-end');
const IDLE = EVENTS.indexOf('on-idle-timeout');
const TCP_EVENTS = eventMask(...EVENTS.filter((name) => !name.includes('http')));

/** The filter on one stream: it runs the scopes of each event, and holds the spans and contexts that they name. */
export class StreamTrace implements Filter {
  readonly model: FilterModel;
  readonly pipeline: Pipeline;
  readonly spans: Span[] = [];
  contexts: { name: string; context: SpanContext; carrier: Carrier }[] | null = null;
  /** With `option require-context`: no valid context has been extracted yet, so nothing is emitted. */
  waitsForContext: boolean;
  private readonly stream: Stream;
  /** The events that may still fire. */
  private pending: number;
  private stopped = false;
  private idleTimers: Timer[] | null = null;

  constructor(stream: Stream, model: FilterModel, pipeline: Pipeline) {
    this.stream = stream;
    this.model = model;
    this.pipeline = pipeline;
    this.waitsForContext = model.requireContext;
    this.pending = stream.isHttp ? model.events : model.events & TCP_EVENTS;
    pipeline.retain();
    if (model.scopes[IDLE]!.length > 0) this.idleTimers = model.scopes[IDLE]!.map((scope) => this.watchIdle(scope));
    this.fire(stream.hasBackend ? AT_START : AT_START | IN_FRONTEND);
  }

  /** Each event fires once at most. */
  fire(events: number): void {
    let due = events & this.pending;
    this.pending &= ~due;
    for (; due !== 0; due &= due - 1) this.run(this.model.scopes[31 - Math.clz32(due & -due)]!);
  }

  run(scopes: readonly ScopeModel[]): void {
    const { stream } = this;
    for (const { condition, steps } of scopes) {
      if (this.stopped || (condition !== null && !condition(stream))) continue;
      for (const step of steps) if (!this.stopped) step(this, stream);
    }
  }

  onEvent(stream: Stream, event: StreamEvent): void {
    if ((event === 'reply' || event === 'close') && foundNoServer(stream)) this.fire(UNAVAILABLE);
    if (event === 'close') {
      this.fire(stream.connectedAt >= 0 ? AT_END | SERVER_END : AT_END);
      this.stop();
    } else if (event === 'backend') this.fire(stream.backend === stream.frontend ? 0 : IN_BACKEND);
    else if (event === 'connected') this.fire(BEFORE_SERVER | CONNECTED | (stream.isHttp ? 0 : TCP_RESPONSE));
    else this.fire(event === 'reply' ? REPLY : BEFORE_SERVER | UNAVAILABLE);
  }

  requestBody(_stream: Stream, next: BodySink): BodySink | null {
    return this.watchEnd(next, REQUEST_END);
  }

  responseBody(_stream: Stream, next: BodySink): BodySink | null {
    this.fire(RESPONSE_HEAD);
    return this.watchEnd(next, RESPONSE_END);
  }

  findSpan(label: string): Span | undefined {
    for (const span of this.spans) if (span.label === label) return span;
    return undefined;
  }

  /** A span, even one that has ended, or else an extracted context. */
  find(name: string): SpanContext | undefined {
    return this.findSpan(name) ?? this.contexts?.find((each) => each.name === name)?.context;
  }

  /** It takes the place of an ended span of the same name. */
  open(span: Span): void {
    const before = this.findSpan(span.label);
    this.spans[before ? this.spans.indexOf(before) : this.spans.length] = span;
  }

  finish(span: Span): void {
    if (span.ended) return;
    span.ended = true;
    if (!span.recording) return;
    span.recording.endTime = preciseTime();
    this.pipeline.addSpan(span);
  }

  /** Something that the config asks for cannot be done for this stream. */
  fail(message: string): void {
    if (this.stream.runtime.otel.noteError(this.stream, this.model, message)) this.stop();
  }

  /** Ends the open spans, children first. No scope runs after it. */
  stop(): void {
    if (this.stopped) return;
    this.stopped = true;
    this.pending = 0;
    for (let index = this.spans.length - 1; index >= 0; index--) this.finish(this.spans[index]!);
    if (this.idleTimers) for (const timer of this.idleTimers) timer.cancel();
    this.pipeline.release();
  }

  private watchEnd(next: BodySink, event: number): BodySink | null {
    if ((this.pending & event) === 0) return null;
    return {
      data: (buffer, start, end) => next.data(buffer, start, end),
      end: (trailers) => {
        this.fire(event);
        next.end(trailers);
      },
    };
  }

  private watchIdle(scope: ScopeModel): Timer {
    const { stream } = this;
    const timer: Timer = new Timer({
      onTimer: () => {
        const due = stream.activeAt + scope.idleTimeout;
        timer.ensure(due > clock.now ? due : clock.now + scope.idleTimeout);
        if (due <= clock.now) stream.guard(() => this.run([scope]));
      },
    });
    timer.ensure(clock.now + scope.idleTimeout);
    return timer;
  }
}

function foundNoServer({ routedAt, connectedAt, cause }: Stream): boolean {
  return routedAt >= 0 && connectedAt < 0 && (cause === 'S' || cause === 's');
}

export function traceOf(stream: Stream, id: string): StreamTrace | undefined {
  return stream.findFilter((filter): filter is StreamTrace => filter instanceof StreamTrace && filter.model.id === id);
}
