import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { type ActionKeyword, ALL_SETS } from '../../core/action.ts';
import { type Action, type RuleSet, Verdict } from '../../core/rule.ts';
import { Stage } from '../../core/stage.ts';
import type { Stream } from '../../core/stream.ts';
import { compileExpression, compileInteger } from '../../expressions/compile.ts';
import type { Evaluate } from '../../expressions/sample.ts';
import { addToGpc, type Gpc, GPC0, GPC1, gpcAt, parseCounter, parseIndex } from './counters.ts';
import { inTurn } from './implied-rules.ts';
import { keyOf } from './keys.ts';
import { type Field, fieldOf } from './layout.ts';
import { noteUse, referToTable } from './references.ts';
import { SessionTableState, stateOf, type Tracker, trackerOf } from './tracking.ts';

const TRACKING_SETS: readonly RuleSet[] = ['tcpConnection', 'tcpSession', 'tcpRequest', 'httpRequest', 'httpResponse'];

function compileTrack(args: Args, scope: Scope, suffix: string): Action {
  const counter = parseCounter(suffix, scope);
  const { phase } = scope;
  const { evaluate } = compileExpression(args.next('the expression for a key'), scope);
  const findTable = referToTable(args.accept('table') ? args.next('the name of a table') : undefined, scope);
  noteUse(scope)?.tracksIn.add(phase);
  const ofSession = phase === 'tcpConnection' || phase === 'tcpSession';

  const track = inTurn((stream) => {
    const table = findTable(stream);
    const key = table && keyOf(table.config, evaluate(stream));
    if (!table || key === undefined) return Verdict.Next;
    if (ofSession) (stream.session.tableState ??= new SessionTableState(stream.session)).track(counter, table, key);
    else {
      const state = stateOf(stream);
      state.settle();
      const tracker = state.track(counter, table, key);
      const isEarly = phase === 'tcpRequest' && stream.stage === Stage.FrontendRules;
      if (tracker && stream.isHttp && !isEarly) state.catchUp(tracker);
    }
    return Verdict.Next;
  });
  return (stream) => {
    if (trackerOf(stream, counter)) return Verdict.Next;
    return stream.inspecting && lacksData(stream, evaluate) ? Verdict.More : track(stream);
  };
}

function lacksData(stream: Stream, evaluate: Evaluate): boolean {
  stream.setWantsMore(false);
  return evaluate(stream) === undefined && stream.wantsMore;
}

type Update = (stream: Stream, tracker: Tracker) => void;

/** An action on a tracked entry. In its parentheses come an index, if it is `indexed`, and the counter. */
function counterAction(
  name: string,
  { indexed = false, value = '' },
  doc: string,
  compile: (index: number, args: Args, scope: Scope) => Update,
): ActionKeyword {
  const form = indexed ? '(<index>,<counter>)' : '(<counter>)';
  return {
    name,
    args: `${form} ${value}`.trim(),
    doc,
    sets: ALL_SETS,
    suffix: indexed ? 'parentheses' : 'optional-parentheses',
    compile(args, scope, suffix) {
      const parts = (suffix || '0').split(',');
      if (parts.length !== (indexed ? 2 : 1)) throw new ConfigError(`'${name}' must be written '${name}${form}'`);
      const counter = parseCounter(parts.at(-1)!, scope);
      const update = compile(indexed ? parseIndex(parts[0]!) : 0, args, scope);
      noteUse(scope);
      return (stream) => {
        const tracker = trackerOf(stream, counter);
        if (tracker) update(stream, tracker);
        return Verdict.Next;
      };
    },
  };
}

const VALUE = '<number>|<expression>';

function compileValue(args: Args, scope: Scope): Evaluate<number> {
  const text = args.next('a number or an expression');
  return /^[+-]?\d+$/.test(text) ? () => Number(text) : compileInteger(text, scope);
}

function increment(gpc: Gpc): Update {
  return (stream, tracker) => addToGpc(stream, tracker, gpc, 1);
}

function add(index: number, args: Args, scope: Scope): Update {
  const gpc = gpcAt(index);
  const evaluate = compileValue(args, scope);
  return (stream, tracker) => {
    const amount = evaluate(stream);
    if (amount !== undefined) addToGpc(stream, tracker, gpc, amount >>> 0);
  };
}

function tag(field: Field, args: Args, scope: Scope): Update {
  const evaluate = compileValue(args, scope);
  return (stream, { table, entry }) => {
    const value = evaluate(stream);
    if (value !== undefined) stream.runtime.tables.set(table, entry, field, value);
  };
}

export const TABLE_ACTIONS: readonly ActionKeyword[] = [
  {
    name: 'track-sc',
    args: '<counter> <key> [table <table>]',
    doc: "Counts this connection or request in a table's entry, which it makes if need be.",
    sets: TRACKING_SETS,
    suffix: 'number',
    compile: compileTrack,
  },
  counterAction('sc-inc-gpc0', {}, "Adds one to the tracked entry's `gpc0` and its rate.", () => increment(GPC0)),
  counterAction('sc-inc-gpc1', {}, "Adds one to the tracked entry's `gpc1` and its rate.", () => increment(GPC1)),
  counterAction(
    'sc-inc-gpc',
    { indexed: true },
    "Adds one to an item of the tracked entry's `gpc` and its rate.",
    (index) => increment(gpcAt(index)),
  ),
  counterAction(
    'sc-add-gpc',
    { indexed: true, value: VALUE },
    "Adds to an item of the tracked entry's `gpc` and its rate.",
    add,
  ),
  counterAction('sc-set-gpt0', { value: VALUE }, "Sets the tracked entry's `gpt0`.", (_, args, scope) =>
    tag(fieldOf('gpt0'), args, scope),
  ),
  counterAction(
    'sc-set-gpt',
    { indexed: true, value: VALUE },
    "Sets an item of the tracked entry's `gpt`.",
    (index, args, scope) => tag(fieldOf('gpt', index), args, scope),
  ),
];
