import { performance } from 'node:perf_hooks';
import { ConfigError } from '../../../config/diagnostics.ts';
import { MatchBudgetSpent } from '../../../core/match-budget.ts';
import { tick } from '../../../io/clock.ts';
import { reportFault } from '../../../io/faults.ts';
import { COUNT_HOOK, Status, type Thread, Type } from './c-api.ts';
import { Call, textOf } from './call.ts';
import { type HostFunction, LuaError, Many, PENDING, type Ref, type Result, type Value, Wait } from './values.ts';
import { type Coroutine, OutOfMemory, type Vm } from './vm.ts';
import { LONG_JUMP } from './wasm.ts';

/** What host functions need to know about their caller. The API extends this interface. */
export interface TaskContext {}

export interface Limits {
  /** Whether it may wait, and is made to now and then. */
  readonly waits: boolean;
  /** Milliseconds of running, in all and without a pause; 0 for no limit. */
  readonly total: number;
  readonly burst: number;
  /** How many instructions run between two looks at the clock. */
  readonly interval: number;
}

export interface TaskOwner {
  /** The function has returned. Its results are valid only in here, where no other Lua code may be run. */
  takeResults?(results: Call): void;
  /** Comes once, perhaps from within `start`, but never after `cancel`. `error` is null for a success. */
  onEnd?(error: string | null): void;
}

/** Milliseconds after which a task that can wait lets other work run. */
const SLICE = 1;
const MAX_TRACE = 8;
const LONGEST_DELAY = 2 ** 31 - 1;

/** One call of a Lua function, in a coroutine of its own, so that it can be suspended or given up at any point. */
export class Task {
  readonly context: TaskContext;
  readonly limits: Limits;
  /** Nothing more of it will run. */
  isOver = false;
  error: string | null = null;
  private readonly vm: Vm;
  private owner: TaskOwner | null;
  private coroutine: Coroutine | null = null;
  private isRunning = false;
  /** What each suspended thread waits for. A script's own coroutine that waits returns to the code that resumed it. */
  private waits: Map<Thread, Wait> | null = null;
  private wakeIsDue = false;
  private timer: NodeJS.Timeout | null = null;
  private resumedAt = 0;
  private spent = 0;
  /** It must reach the rule that was matching, whatever the script does with its error. */
  private spentBudget: MatchBudgetSpent | null = null;

  constructor(vm: Vm, context: TaskContext, limits: Limits, owner: TaskOwner) {
    this.vm = vm;
    this.context = context;
    this.limits = limits;
    this.owner = owner;
  }

  /** Runs until the function ends or waits. */
  start(callee: Ref, args: readonly Value[]): void {
    this.run(callee, args);
  }

  /** Lets it look again at what it waits for, soon. */
  readonly wake = (): void => {
    if (this.wakeIsDue || this.isOver) return;
    this.wakeIsDue = true;
    setImmediate(() => {
      this.wakeIsDue = false;
      tick();
      if (!this.isOver) this.run(null, []);
    });
  };

  /** Wakes it after a delay, in place of any earlier such request. Gives a test for whether that time has come. */
  wakeAfter(delay: number): () => boolean {
    const due = performance.now() + delay;
    const arm = (): void => {
      if (this.timer) clearTimeout(this.timer);
      this.timer = setTimeout(this.wake, Math.min(Math.ceil(due - performance.now()), LONGEST_DELAY)).unref();
    };
    arm();
    // Node's timers may fire a little early, and another of the task's coroutines may have taken this one.
    return () => performance.now() >= due || (arm(), false);
  }

  /** For a host function: ends the task as if its function had returned the arguments of that call. */
  exit(results: Call | null): void {
    if (results) this.owner?.takeResults?.(results);
    this.isOver = true;
  }

  cancel(): void {
    this.owner = null;
    this.isOver = true;
    if (!this.isRunning) this.finish(false);
  }

  onCall(thread: Thread, hosted: HostFunction): number {
    let result: Result;
    try {
      if (!this.isOver) result = hosted(new Call(this.vm, this, thread));
      return this.answer(thread, result);
    } catch (error) {
      return this.raise(thread, error);
    }
  }

  onContinue(thread: Thread): number {
    const wait = this.waits?.get(thread);
    this.waits?.delete(thread);
    return this.onCall(thread, () => {
      if (!wait) throw new LuaError('a coroutine that waits can only be resumed by the function that started it');
      return wait;
    });
  }

  onHook(thread: Thread): void {
    const { c } = this.vm;
    const { total, burst, waits } = this.limits;
    const elapsed = performance.now() - this.resumedAt;
    if (!this.isOver && ((burst > 0 && elapsed > burst) || (total > 0 && this.spent + elapsed > total))) {
      this.error = this.describe(thread, 'execution timeout');
      this.isOver = true;
    }
    if (this.isOver) this.unwind(thread);
    else if (waits && elapsed > SLICE && this.canSuspend(thread)) c.lua_yieldk(thread, 0, 0, 0);
  }

  private run(callee: Ref | null, args: readonly Value[]): void {
    const { vm } = this;
    const { c, current } = vm;
    const stack = c.stackSave();
    let hasReturned = false;
    vm.current = this;
    this.isRunning = true;
    this.resumedAt = performance.now();
    try {
      const { thread } = (this.coroutine ??= vm.takeCoroutine());
      if (callee) this.prepare(thread, callee, args);
      hasReturned = this.resume(thread, args.length);
    } catch (error) {
      c.stackRestore(stack);
      this.error = (error instanceof OutOfMemory ? error : reportFault(error)).message;
      this.isOver = true;
    }
    vm.current = current;
    this.isRunning = false;
    if (this.isOver) this.finish(hasReturned);
    else this.spent += performance.now() - this.resumedAt;
    const { spentBudget } = this;
    this.spentBudget = null;
    if (spentBudget) throw spentBudget;
  }

  private prepare(thread: Thread, callee: Ref, args: readonly Value[]): void {
    const { vm } = this;
    vm.c.lua_sethook(thread, vm.hook, COUNT_HOOK, this.limits.interval);
    if (args.length > 8 && !vm.c.lua_checkstack(thread, args.length + 8)) throw new OutOfMemory('not enough memory');
    vm.push(thread, callee);
    for (const value of args) vm.push(thread, value);
  }

  /** True if the function has returned. */
  private resume(thread: Thread, count: number): boolean {
    const { vm } = this;
    const status = vm.c.lua_resume(thread, 0, count, vm.lengthCell);
    if (this.isOver) return false;
    if (status === Status.Yielded && this.limits.waits) {
      if (!this.waits?.has(thread)) this.wake();
      return false;
    }
    const results = new Call(vm, this, thread);
    if (status === Status.Ok) this.owner?.takeResults?.(results);
    else
      this.error = this.describe(thread, status === Status.Yielded ? 'yield not allowed' : messageOf(results, status));
    this.isOver = true;
    return status === Status.Ok;
  }

  private finish(hasReturned: boolean): void {
    const { coroutine, owner, waits } = this;
    this.coroutine = this.owner = this.waits = null;
    if (this.timer) clearTimeout(this.timer);
    if (waits) for (const wait of waits.values()) wait.abandon?.();
    if (coroutine) this.vm.returnCoroutine(coroutine, hasReturned);
    owner?.onEnd?.(this.error);
  }

  private describe(thread: Thread, message: string): string {
    const places = this.vm.traceback(thread, MAX_TRACE);
    return places.length > 0 ? `${message} from ${places.join(', ')}` : message;
  }

  private answer(thread: Thread, given: Result): number {
    const { vm } = this;
    let result = given;
    while (result instanceof Wait && !this.isOver) {
      const polled = result.poll();
      if (polled === PENDING && !this.isOver) return this.suspend(thread, result);
      if (polled !== PENDING) result = polled;
    }
    if (this.isOver) return this.unwind(thread);
    if (result === undefined) return 0;
    if (!(result instanceof Many)) {
      vm.push(thread, result as Value);
      return 1;
    }
    for (const value of result.values) vm.push(thread, value);
    return result.values.length;
  }

  private suspend(thread: Thread, wait: Wait): number {
    const { c, continuation } = this.vm;
    if (!this.limits.waits) throw new LuaError('yield not allowed');
    if (c.lua_isyieldable(thread)) (this.waits ??= new Map()).set(thread, wait);
    return c.lua_yieldk(thread, 0, 0, continuation);
  }

  canSuspend(thread: Thread): boolean {
    return thread === this.coroutine!.thread && this.vm.c.lua_isyieldable(thread) !== 0;
  }

  /**
   * Leaves a task that is over. A yield does that without running any more of it. Where that is not possible, an error
   * is raised at every instruction, so that `pcall` cannot hold on.
   */
  private unwind(thread: Thread): number {
    const { c, hook } = this.vm;
    if (this.canSuspend(thread)) return c.lua_yieldk(thread, 0, 0, 0);
    for (const each of [thread, this.coroutine!.thread]) c.lua_sethook(each, hook, COUNT_HOOK, 1);
    c.lua_pushnil(thread);
    return c.lua_error(thread);
  }

  private raise(thread: Thread, error: unknown): number {
    if (error === LONG_JUMP) throw error;
    const { vm } = this;
    if (error instanceof MatchBudgetSpent) {
      this.spentBudget = error;
      this.cancel();
      return this.unwind(thread);
    }
    const isExpected = error instanceof LuaError || error instanceof ConfigError || error instanceof OutOfMemory;
    vm.c.luaL_where(thread, 1);
    vm.push(thread, (isExpected ? error : reportFault(error)).message);
    vm.c.lua_concat(thread, 2);
    return vm.c.lua_error(thread);
  }
}

function messageOf(results: Call, status: Status): string {
  if (status === Status.OutOfMemory) return 'out of memory error';
  const text = textOf(results.scalar(-1));
  return `runtime error: ${text ?? (results.typeOf(-1) === Type.Table ? 'a table was raised' : 'no message')}`;
}
