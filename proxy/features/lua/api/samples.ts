// Fetches, converters and variables, as scripts reach them.

import type { Documented, KeywordTable } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import type { RuleContext } from '../../../core/rule.ts';
import { CASTS, toBytesText, toText } from '../../../expressions/cast.ts';
import type { Convert, ConverterKeyword, Evaluate, FetchKeyword, Sample } from '../../../expressions/sample.ts';
import { compileVariable, isVariableName, type Variable } from '../../../expressions/variables/variable.ts';
import { IpAddress } from '../../../io/ip.ts';
import type { Call } from '../engine/call.ts';
import { type HostFunction, Instance, type LuaClass, LuaError, type Scalar, type Value } from '../engine/values.ts';

/** A script can make up arguments and names without end, so what is kept of them has a bound. */
const MAX_COMPILED = 1000;

/** As in HAProxy, a fraction becomes 0, and nil or a table becomes false. */
export function toSample(value: Scalar): Sample {
  return typeof value === 'number' && !Number.isInteger(value) ? 0 : (value ?? false);
}

function fromSample(call: Call, sample: Sample | undefined): Value {
  if (typeof sample === 'boolean' && call.context.state.settings.booleansAsIntegers) return Number(sample);
  return sample instanceof IpAddress ? sample.text : (sample ?? null);
}

function asText(_call: Call, sample: Sample | undefined): string {
  return sample === undefined ? '' : Buffer.isBuffer(sample) ? toBytesText(sample) : toText(sample);
}

/** `txn` and its members stand for the request whose function is running. */
export function streamOf({ context }: Call): RuleContext {
  if (context.stream) return context.stream;
  throw new LuaError('there is no request here; pass a task the values that it needs, not txn');
}

function remember<T>(cache: Map<string, T>, key: string, value: T): T {
  if (cache.size >= MAX_COMPILED) cache.clear();
  cache.set(key, value);
  return value;
}

function readArguments(call: Call, first: number): string[] {
  const args: string[] = [];
  let last = call.count;
  while (last >= first && !call.has(last)) last--;
  for (let index = first; index <= last; index++) {
    const value = call.scalar(index);
    args.push(typeof value === 'boolean' ? toText(value) : call.string(index));
  }
  return args;
}

/** Compiles a keyword at its first call with these arguments, in the section whose rule is running. */
function lateCompiler<T>(
  row: FetchKeyword | ConverterKeyword,
  firstArgument: number,
  compile: (args: string[], scope: Scope) => T,
): (call: Call, stream: RuleContext) => T {
  const byProxy = new WeakMap<ProxyConfig, Map<string, T>>();
  return (call, { ruleOwner }) => {
    const args = readArguments(call, firstArgument);
    const key = args.length === 0 ? '' : JSON.stringify(args);
    let cache = byProxy.get(ruleOwner);
    if (!cache) byProxy.set(ruleOwner, (cache = new Map<string, T>()));
    const known = cache.get(key);
    if (known) return known;
    if (args.length < row.arity[0] || args.length > row.arity[1])
      throw new LuaError(
        `'${row.name}' ${row.args ? `takes ${row.args}` : 'takes no arguments'}, but was given ${args.length}`,
      );
    const { state } = call.context;
    const scope = state.scope(ruleOwner);
    const compiled = compile(args, scope);
    for (const link of scope.record.links) link.check(state.config);
    return remember(cache, key, compiled);
  };
}

type Present = (call: Call, sample: Sample | undefined) => Value;

function fetchMethod(row: FetchKeyword, present: Present): HostFunction {
  const compiled = lateCompiler(row, 2, (args, scope): Evaluate => {
    const source = row.compile(args, scope, row.name);
    return typeof source === 'function' ? source : source.evaluate;
  });
  return (call) => {
    const stream = holderOf(call);
    const { wantsMore } = stream;
    const sample = compiled(call, stream)(stream);
    // A fetch that lacks data must not make a later rule wait.
    if (call.task.limits.waits) stream.setWantsMore(wantsMore);
    return present(call, sample);
  };
}

function converterMethod(row: ConverterKeyword, present: Present): HostFunction {
  const compiled = lateCompiler(row, 3, (args, scope): Convert => row.compile(args, scope, row.name));
  return (call) => {
    const stream = holderOf(call);
    const input = CASTS[row.input](toSample(call.scalar(2)));
    if (input === undefined) throw new LuaError('error during the input argument casting');
    return present(call, compiled(call, stream)(input, stream));
  };
}

/** A class whose methods are the rows of a table, with `_` for each `.`, `-` and `+` in their names. */
function keywordClass<Row extends Documented>(
  name: string,
  tableOf: (call: Call) => KeywordTable<Row>,
  method: (row: Row) => HostFunction,
): Instance {
  const lateMember: LuaClass['lateMember'] = (wanted, call) => {
    const table = tableOf(call);
    const row =
      table.rows.find((each) => each.name === wanted) ??
      table.rows.find((each) => each.name.replace(/[.+-]/g, '_') === wanted);
    return row && method(row);
  };
  return new Instance({ name, members: {}, lateMember });
}

const fetches = (present: Present): Instance =>
  keywordClass(
    'Fetches',
    ({ context }) => context.state.config.language.fetches,
    (row) => fetchMethod(row, present),
  );
const converters = (present: Present): Instance =>
  keywordClass(
    'Converters',
    ({ context }) => context.state.config.language.converters,
    (row) => converterMethod(row, present),
  );

const variables = new Map<string, Variable>();

function variableNamed(name: string): Variable | undefined {
  return variables.get(name) ?? (isVariableName(name) ? remember(variables, name, compileVariable(name)) : undefined);
}

export function getProcessVariable(call: Call): Value {
  const name = call.string(1);
  if (!name.startsWith('proc.')) throw new LuaError("'get_var': only the scope 'proc.' can be read through core");
  return fromSample(call, variableNamed(name)?.get(call.context.state.detached));
}

const holderOf = ({ context }: Call): RuleContext => context.stream ?? context.state.detached;

/** What `txn` and the applets have in common. */
export const SAMPLE_MEMBERS = {
  f: fetches(fromSample),
  sf: fetches(asText),
  c: converters(fromSample),
  sc: converters(asText),
  get_var: (call) => fromSample(call, variableNamed(call.string(2))?.get(holderOf(call))),
  unset_var: (call) => variableNamed(call.string(2))?.set(holderOf(call), undefined) ?? false,
  set_var(call) {
    const [name, stream] = [call.string(2), holderOf(call)];
    const variable = variableNamed(name);
    if (!variable || (name.startsWith('proc.') && call.isTrue(4) && variable.get(stream) === undefined)) return false;
    return variable.set(stream, toSample(call.scalar(3)));
  },
} satisfies Record<string, Instance | HostFunction>;
