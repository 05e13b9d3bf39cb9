import type { Scope } from '../../../config/scope.ts';
import { noteEffect } from '../../../core/match-budget.ts';
import type { RuleContext } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import type { ConverterKeyword, FetchKeyword, Sample } from '../../../expressions/sample.ts';
import { requireWorker } from '../../../expressions/worker-only.ts';
import { toSample } from '../api/samples.ts';
import { transactionOf } from '../api/txn.ts';
import type { Call } from '../engine/call.ts';
import { Task, type TaskOwner } from '../engine/task.ts';
import type { Value } from '../engine/values.ts';
import { logFailure } from '../log.ts';
import { nameIn, requireDeclared } from '../registrations.ts';

const MAX_ARGUMENTS = 12;

class Answer implements TaskOwner {
  sample: Sample | undefined = undefined;

  takeResults(results: Call): void {
    if (results.count > 0) this.sample = toSample(results.scalar(-1));
  }
}

function compileCall(
  kind: 'fetch' | 'converter',
  word: string,
  args: readonly string[],
  scope: Scope,
): (first: Value, stream: Stream) => Sample | undefined {
  requireDeclared(kind, word, scope);
  requireWorker(word, scope);
  const name = nameIn(word);
  const who = `Lua ${kind === 'fetch' ? 'sample-fetch' : kind} '${name}'`;
  return (first, readOnly) => {
    // As in HAProxy, a script that is called for a sample can still set variables and headers.
    const stream = readOnly as RuleContext;
    const found = stream.runtime.lua.find(stream.config, kind, name);
    if (!found) return undefined;
    noteEffect();
    const { state, entry } = found;
    const answer = new Answer();
    const task = new Task(state.vm, { state, stream }, state.limits.sample, answer);
    task.start(entry, [first, ...args]);
    if (task.error !== null) logFailure(state, stream, who, task.error);
    return answer.sample;
  };
}

export const FETCH: FetchKeyword = {
  name: 'lua.<name>',
  args: '([<argument>,…])',
  doc: 'What the function of `core.register_fetches` returns.',
  type: 'any',
  match: 'str',
  needs: 'nothing',
  arity: [0, MAX_ARGUMENTS],
  compile(args, scope, word) {
    const call = compileCall('fetch', word!, args, scope);
    return (stream) => call(transactionOf(stream), stream);
  },
};

export const CONVERTER: ConverterKeyword = {
  name: 'lua.<name>',
  args: '([<argument>,…])',
  doc: 'What the function of `core.register_converters` makes of the input.',
  input: 'str',
  type: 'any',
  arity: [0, MAX_ARGUMENTS],
  compile(args, scope, word) {
    const call = compileCall('converter', word!, args, scope);
    return (text, stream) => call(text as string, stream);
  },
};
