import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import { type ActionKeyword, SET_KEYWORDS, STREAM_SETS } from '../../../core/action.ts';
import { type RuleContext, type RuleSet, Verdict } from '../../../core/rule.ts';
import { clock } from '../../../io/clock.ts';
import { Timer } from '../../../io/timer.ts';
import { Act } from '../api/constants.ts';
import { transactionOf } from '../api/txn.ts';
import { attachTo } from '../attachment.ts';
import type { Call } from '../engine/call.ts';
import { Task, type TaskContext, type TaskOwner } from '../engine/task.ts';
import type { Ref } from '../engine/values.ts';
import { logFailure } from '../log.ts';
import { nameIn, requireDeclared } from '../registrations.ts';
import type { LuaState } from '../state.ts';

declare module '../engine/task.ts' {
  interface TaskContext {
    /** Set by `txn:done`: what ends the stream, once the function has stopped. */
    ending?: () => void;
    /** Set by `wake_time`: the delay after which a function that asks to be called again is. */
    wakeTime?: number;
    /** In a `tcp-request` or `tcp-response` rule: the reading of `clock` at which the inspect delay is over. */
    readonly inspectUntil?: number;
  }
}

interface ActionLine {
  readonly name: string;
  readonly set: RuleSet;
  readonly args: readonly string[];
}

function inspectDeadline({ ruleOwner: { timeouts }, requestAt, connectedAt }: RuleContext, set: RuleSet): number {
  if (set === 'tcpRequest') return requestAt + timeouts.inspectRequest;
  return set === 'tcpResponse' ? connectedAt + timeouts.inspectResponse : Infinity;
}

/** One run of a rule: a call of its function, and another each time that it returns `act.YIELD`. */
class ActionRun implements TaskOwner {
  private readonly state: LuaState;
  private readonly callee: Ref;
  private readonly stream: RuleContext;
  private readonly line: ActionLine;
  private task!: Task;
  private code: unknown;
  private verdict = Verdict.Wait;
  private isSuspended = false;
  private timer: Timer | null = null;

  constructor(state: LuaState, callee: Ref, stream: RuleContext, line: ActionLine) {
    this.state = state;
    this.callee = callee;
    this.stream = stream;
    this.line = line;
  }

  start(): Verdict {
    const { stream } = this;
    this.call();
    if (stream.closed) this.cancel();
    else if (this.verdict === Verdict.Wait) attachTo(stream).waiter = this;
    this.isSuspended = true;
    return stream.closed ? Verdict.Done : this.verdict;
  }

  takeResults(results: Call): void {
    this.code = results.count > 0 ? results.scalar(-1) : undefined;
  }

  onEnd(error: string | null): void {
    if (!this.isSuspended) return void (this.verdict = this.conclude(error));
    const { stream } = this;
    stream.guard(() => {
      const verdict = this.conclude(error);
      if (verdict === Verdict.Wait || stream.closed) return;
      attachTo(stream).waiter = null;
      stream.resume(verdict);
    });
  }

  /** More data has come. */
  wake(): void {
    if (this.task.isOver) this.callAgainAt(clock.now);
    else this.task.wake();
  }

  cancel(): void {
    this.task.cancel();
    this.timer?.cancel();
  }

  onTimer(): void {
    this.stream.guard(() => this.call());
  }

  private call(): void {
    const { state, stream, line } = this;
    const context: TaskContext = { state, stream, inspectUntil: inspectDeadline(stream, line.set) };
    this.code = undefined;
    this.task = new Task(
      state.vm,
      context,
      line.set === 'httpAfterResponse' ? state.limits.sample : state.limits.action,
      this,
    );
    this.task.start(this.callee, [transactionOf(stream), ...line.args]);
  }

  private callAgainAt(time: number): void {
    (this.timer ??= new Timer(this)).ensure(time);
  }

  private conclude(failure: string | null): Verdict {
    const { stream, line, code } = this;
    const { ending, wakeTime = Infinity, inspectUntil = Infinity } = this.task.context;
    const cannotYield = code === Act.Yield && (!this.task.limits.waits || clock.now >= inspectUntil);
    const error = failure ?? (cannotYield ? 'yield not allowed' : null);
    const isRequest = line.set === 'tcpRequest' || line.set === 'httpRequest';
    if (error !== null) {
      // As in HAProxy, the request goes on. A rule that protects something must look for a sign of success.
      logFailure(this.state, stream, `Lua function '${line.name}'`, error);
      return Verdict.Next;
    }
    if (ending) ending();
    else if (code === Act.Error) stream.fail(500, 'I');
    else if (code === Act.Deny && line.set.startsWith('tcp')) stream.drop('P');
    else if (code === Act.Deny) stream.fail(isRequest ? 403 : 502, 'P');
    else if (code === Act.Invalid) stream.fail(isRequest ? 400 : 502, 'P');
    else if (code === Act.Abort) stream.drop('P');
    else if (code !== Act.Yield) return code === Act.Stop || code === Act.Done ? Verdict.Stop : Verdict.Next;
    else {
      this.callAgainAt(Math.min(clock.now + wakeTime, inspectUntil));
      return Verdict.Wait;
    }
    return Verdict.Done;
  }
}

function wordsBeforeCondition(args: Args): string[] {
  const words: string[] = [];
  while (!args.atCondition) words.push(args.next('an argument'));
  return words;
}

export const ACTION: ActionKeyword = {
  name: 'lua.<name>',
  args: '[<argument>…]',
  doc: 'Calls the function of `core.register_action`.',
  sets: STREAM_SETS,
  compile(args, scope) {
    const word = args.peek(-1)!;
    const set = scope.phase as RuleSet;
    const line = { name: nameIn(word), set, args: wordsBeforeCondition(args) };
    const declared = requireDeclared('action', word, scope);
    if (declared && !declared.has(set)) {
      const places = [...declared.keys()].map((each) => `'${SET_KEYWORDS[each]}'`).join(', ');
      throw new ConfigError(`'${word}' is not an action of '${SET_KEYWORDS[set]}'; it is registered for ${places}`);
    }
    const wanted = declared?.get(set)?.argumentCount ?? line.args.length;
    if (wanted !== line.args.length)
      throw new ConfigError(`'${word}' expects ${wanted} argument(s), but has ${line.args.length}`);
    return (stream) => {
      const found = stream.runtime.lua.find(stream.config, 'action', line.name);
      const callee = found?.entry.get(set)?.callee;
      if (found && callee) return new ActionRun(found.state, callee, stream, line).start();
      stream.fail(500, 'I');
      return Verdict.Done;
    };
  },
};
