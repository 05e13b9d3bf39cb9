import type { Filter, FilterContext, StreamEvent } from '../../../core/filter.ts';
import type { RuleContext } from '../../../core/rule.ts';
import { clock } from '../../../io/clock.ts';
import { Timer } from '../../../io/timer.ts';
import { type BodySink, CHUNKED, type Direction } from '../../../protocols/http/message.ts';
import { channelOf } from '../api/channel.ts';
import { FilterAnswer } from '../api/constants.ts';
import { messageOf } from '../api/message.ts';
import { filterTransactionOf } from '../api/txn.ts';
import type { Call } from '../engine/call.ts';
import { Task, type TaskContext } from '../engine/task.ts';
import type { Ref, Scalar, Value } from '../engine/values.ts';
import { logFailure } from '../log.ts';
import type { LuaState } from '../state.ts';
import { Lane } from './filter-lane.ts';

declare module '../engine/task.ts' {
  interface TaskContext {
    readonly filter?: LuaFilter;
  }
}

/** What a script made of one `filter` line. */
export interface FilterClass {
  readonly name: string;
  readonly table: Ref;
  readonly callbacks: ReadonlySet<Scalar>;
}

type Callback = 'start_analyze' | 'end_analyze' | 'http_headers' | 'http_payload' | 'http_end' | 'tcp_payload';

const DIRECTIONS = ['request', 'response'] as const;

/** One stream's object of a Lua filter class. */
export class LuaFilter implements Filter {
  readonly stream: FilterContext & RuleContext;
  readonly lanes: Readonly<Record<Direction, Lane>>;
  hasStarted = false;
  private readonly state: LuaState;
  private readonly kind: FilterClass;
  private object: Ref | null = null;
  /** The directions whose `start_analyze` is done. */
  private readonly begun = new Set<Direction>();
  private readonly seenHeads = new Set<Direction>();
  /** What is to be tried again when more data comes or `filter.wake_time` has passed. */
  private readonly retries = new Set<() => void>();
  private readonly timer = new Timer(this);

  static create(state: LuaState, kind: FilterClass, stream: FilterContext & RuleContext): LuaFilter | null {
    const filter = new LuaFilter(state, kind, stream);
    filter.run([kind.table, 'new'], (results) => (filter.object = results.has(1) ? results.keep(1) : null));
    return filter.object && filter;
  }

  private constructor(state: LuaState, kind: FilterClass, stream: FilterContext & RuleContext) {
    this.state = state;
    this.kind = kind;
    this.stream = stream;
    this.lanes = { request: new Lane(this, 'request'), response: new Lane(this, 'response') };
  }

  start(): void | Promise<void> {
    this.hasStarted = true;
    return this.until(() => this.begin('request'));
  }

  requestHead(): void | Promise<void> {
    this.hasStarted = true;
    return this.until(() => this.begin('request') && this.passHead('request'));
  }

  responseHead(): void | Promise<void> {
    return this.until(() => this.begin('response') && this.passHead('response'));
  }

  requestBody(_stream: FilterContext, next: BodySink): BodySink {
    return this.lanes.request.open(next);
  }

  responseBody(_stream: FilterContext, next: BodySink): BodySink {
    return this.lanes.response.open(next);
  }

  onEvent(_stream: FilterContext, event: StreamEvent): void {
    if (event === 'connected') this.begin('response');
    if (event !== 'close') return;
    for (const direction of DIRECTIONS) if (this.hasStarted) this.invoke('end_analyze', direction);
    this.timer.cancel();
    if (this.object) this.state.vm.release(this.object);
    this.object = null;
  }

  onBacklog(): void {
    if (this.retries.size > 0) this.timer.ensure(clock.now);
  }

  onTimer(): void {
    const due = [...this.retries];
    this.retries.clear();
    for (const retry of due) this.stream.guard(retry);
  }

  retryLater(retry: () => void): void {
    this.retries.add(retry);
  }

  /** Gives what the callback returned. If that ended the stream, it gives `filter.ERROR`. */
  invoke(callback: Callback, direction: Direction): number | undefined {
    const { stream, object } = this;
    if (!object || !this.kind.callbacks.has(callback)) return undefined;
    const subject = callback.startsWith('http') ? messageOf(direction) : channelOf(direction);
    let answer: Scalar;
    const { ending, wakeTime } = this.run(
      [object, callback, filterTransactionOf(stream), subject],
      (results) => (answer = results.count > 0 ? results.scalar(-1) : undefined),
    );
    if (wakeTime !== undefined) this.timer.ensure(clock.now + wakeTime);
    if (ending) ending();
    else if (typeof answer !== 'number' || answer >= 0)
      return typeof answer === 'number' ? Math.floor(answer) : undefined;
    else stream.fail(direction === 'request' ? 400 : 502, 'P');
    return FilterAnswer.Error;
  }

  /** False while the callback asks to wait, and once it has ended the stream. */
  passes(callback: Callback, direction: Direction): boolean {
    return (this.invoke(callback, direction) ?? FilterAnswer.Continue) > FilterAnswer.Wait;
  }

  complain(error: string): void {
    logFailure(this.state, this.stream, `Lua filter '${this.kind.name}'`, error);
  }

  private run(args: readonly Value[], takeResults: (results: Call) => void): TaskContext {
    const { state, stream } = this;
    const task = new Task(state.vm, { state, stream, filter: this }, state.limits.sample, { takeResults });
    task.start(state.library.call_method, args);
    if (task.error !== null) this.complain(task.error);
    return task.context;
  }

  private begin(direction: Direction): boolean {
    if (!this.begun.has(direction) && this.passes('start_analyze', direction)) this.begun.add(direction);
    return this.begun.has(direction);
  }

  /** A script announces a change of size by editing the headers, and the framing follows those. */
  private passHead(direction: Direction): boolean {
    const message = this.stream[direction];
    if (!message) return true;
    const { headers } = message;
    if (!this.seenHeads.has(direction)) this.lanes[direction].noteLength(message.length);
    this.seenHeads.add(direction);
    const [before, wasChunked] = [headers.get('content-length'), headers.has('transfer-encoding')];
    const isDone = this.passes('http_headers', direction);
    const after = headers.get('content-length');
    if (!wasChunked && headers.has('transfer-encoding')) message.length = CHUNKED;
    else if (after !== before) message.length = /^\d{1,15}$/.test(after ?? '') ? Number(after) : CHUNKED;
    return isDone;
  }

  private until(step: () => boolean): void | Promise<void> {
    if (step()) return;
    return new Promise((resolve) => {
      const retry = (): void => (step() ? resolve() : this.retryLater(retry));
      this.retryLater(retry);
    });
  }
}
