import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { GlobalConfig } from '../../config/global.ts';
import { hint, type Keyword } from '../../config/keywords.ts';
import type { Scope } from '../../config/scope.ts';
import { didYouMean } from '../../config/suggest.ts';
import { type ActionKeyword, ALL_SETS } from '../../core/action.ts';
import { noteEffect } from '../../core/match-budget.ts';
import { type Action, Verdict } from '../../core/rule.ts';
import type { Stream } from '../../core/stream.ts';
import { compileExpression, compileFormat } from '../compile.ts';
import { findFetch } from '../expression.ts';
import { converterWith, fetchWith } from '../rows.ts';
import type { ConverterKeyword, Evaluate, FetchKeyword, Sample } from '../sample.ts';
import { parseCalls } from '../syntax.ts';
import { hasRoom, ROOM_KEYWORDS } from './room.ts';
import { compileVariable } from './variable.ts';

type Guard = (old: Sample | undefined, value: Sample, exists: boolean) => boolean;

const isNumber = (value: Sample | undefined): value is number | bigint =>
  typeof value === 'number' || typeof value === 'bigint';
const isEmpty = (value: Sample): boolean => value === '' || (Buffer.isBuffer(value) && value.length === 0);

const GUARDS = new Map<string, Guard>([
  ['ifexists', (_old, _value, exists) => exists],
  ['ifnotexists', (_old, _value, exists) => !exists],
  ['ifempty', (_old, value) => isEmpty(value)],
  ['ifnotempty', (_old, value) => !isEmpty(value)],
  ['ifset', (old) => old !== undefined],
  ['ifnotset', (old) => old === undefined],
  ['ifgt', (old, value) => !isNumber(old) || !isNumber(value) || old > value],
  ['iflt', (old, value) => !isNumber(old) || !isNumber(value) || old < value],
]);

/** A name and its conditions: `txn.a`, `ifnotset`. The result is false if one fails, or the scope is not there. */
function compileSetter([name = '', ...conditions]: readonly string[]): (stream: Stream, value: Sample) => boolean {
  const { get, set } = compileVariable(name);
  const guards = conditions.map((condition) => {
    const guard = GUARDS.get(condition);
    if (!guard)
      throw new ConfigError(`'${condition}' is not a condition of a variable${didYouMean(condition, GUARDS.keys())}`);
    return guard;
  });
  // Bytes may be a view of a buffer that is about to be used again.
  const store = (stream: Stream, value: Sample): boolean => {
    const room = stream.config.global.samples.variableRoom;
    if (room !== null && !hasRoom(room, stream, name, value)) return false;
    return set(stream, typeof value === 'object' && Buffer.isBuffer(value) ? Buffer.from(value) : value);
  };
  if (guards.length === 0) return store;
  // A process variable exists from the moment that the config names it.
  const alwaysExists = name.startsWith('proc.');
  return (stream, value) => {
    const old = get(stream);
    return guards.every((guard) => guard(old, value, alwaysExists || old !== undefined)) && store(stream, value);
  };
}

function assignment(target: string, evaluate: Evaluate): Action {
  const set = compileSetter(target.split(',').map((part) => part.trim()));
  return (stream) => {
    const value = evaluate(stream);
    if (value !== undefined) set(stream, value);
    return Verdict.Next;
  };
}

export const variableActions: readonly ActionKeyword[] = [
  {
    name: 'set-var',
    args: '(<name>[,<condition>…]) <expression>',
    doc: 'Sets a variable to the value of an expression, if it has one.',
    sets: ALL_SETS,
    suffix: 'parentheses',
    repeatable: true,
    compile: (args, scope, target) => assignment(target, compileExpression(args.next('an expression'), scope).evaluate),
  },
  {
    name: 'set-var-fmt',
    args: '(<name>[,<condition>…]) <format>',
    doc: 'Sets a variable to the text of a format.',
    sets: ALL_SETS,
    suffix: 'parentheses',
    repeatable: true,
    compile: (args, scope, target) => assignment(target, compileFormat(args.next('a format'), scope, 'text')),
  },
  {
    name: 'unset-var',
    args: '(<name>)',
    doc: 'Takes the value of a variable away.',
    sets: ALL_SETS,
    suffix: 'parentheses',
    compile(_args, _scope, name) {
      const { set } = compileVariable(name);
      return (stream) => {
        set(stream, undefined);
        return Verdict.Next;
      };
    },
  },
];

export const variableFetch: FetchKeyword = fetchWith(
  'var(<name>[,<default>])',
  'any',
  'nothing',
  'The value of a variable, or else the default text.',
  ([name, fallback]) => {
    const { get } = compileVariable(name!);
    return fallback === undefined ? get : (stream) => get(stream) ?? fallback;
  },
);

export const variableConverters: readonly ConverterKeyword[] = [
  converterWith(
    'set-var(<name>[,<condition>…])',
    'any',
    'same',
    'Stores the input in a variable, and hands it on.',
    (args) => {
      const set = compileSetter(args);
      return (value, stream) => {
        noteEffect();
        return set(stream, value) ? value : undefined;
      };
    },
  ),
  converterWith('unset-var(<name>)', 'any', 'same', 'Unsets a variable, and hands the input on.', ([name]) => {
    const { set } = compileVariable(name!);
    return (value, stream) => {
      noteEffect();
      return set(stream, undefined) ? value : undefined;
    };
  }),
];

/** Reads `proc.name value`, for the global section and the runtime API. */
export function compileProcessAssignment(
  args: Args,
  kind: 'expr' | 'fmt',
  scope: Scope,
  target = args.next('a variable name'),
): Action {
  if (!target.startsWith('proc.'))
    throw new ConfigError(`cannot set variable '${target}', only scope 'proc' is permitted here`);
  const text = args.next(kind === 'fmt' ? 'a format' : 'an expression');
  if (kind === 'fmt') return assignment(target, compileFormat(text, scope, 'text'));
  const fetch = findFetch(parseCalls(text)[0]!.name, scope);
  if (fetch.needs !== 'nothing')
    throw new ConfigError(`the fetch '${fetch.name}' needs traffic, which is not available here`);
  return assignment(target, compileExpression(text, scope).evaluate);
}

export const variableGlobals: readonly Keyword<GlobalConfig>[] = [
  {
    name: 'set-var',
    args: '<name> <expression>',
    doc: 'Gives a `proc` variable the value of an expression when the config is loaded.',
    parse: (global, args, scope) => void global.samples.assignments.push(compileProcessAssignment(args, 'expr', scope)),
  },
  {
    name: 'set-var-fmt',
    args: '<name> <format>',
    doc: 'Gives a `proc` variable the text of a format when the config is loaded.',
    parse: (global, args, scope) => void global.samples.assignments.push(compileProcessAssignment(args, 'fmt', scope)),
  },
  ...ROOM_KEYWORDS,
  hint('tune.pattern.cache-size'),
];
