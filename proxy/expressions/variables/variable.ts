import { ConfigError } from '../../config/diagnostics.ts';
import type { Stream } from '../../core/stream.ts';
import { intern } from '../../io/intern.ts';
import { toBytesText, toInteger } from '../cast.ts';
import { isResponding } from '../fetches/messages.ts';
import { integerArgument, isInteger } from '../integer.ts';
import type { Evaluate, Integer, Sample } from '../sample.ts';
import type { VariableList } from '../settings.ts';

export interface Variable {
  readonly get: Evaluate;
  /** Undefined unsets it. False if its scope does not exist at this moment. A Buffer is kept, not copied. */
  readonly set: (stream: Stream, value: Sample | undefined) => boolean;
}

function read(list: VariableList | null, name: string): Sample | undefined {
  if (list === null) return undefined;
  for (let index = 0; index < list.length; index += 2) if (list[index] === name) return list[index + 1];
  return undefined;
}

function write(list: VariableList, name: string, value: Sample | undefined): true {
  let index = 0;
  while (index < list.length && list[index] !== name) index += 2;
  if (index < list.length) list[index + 1] = value;
  else list.push(name, value);
  return true;
}

/** It only grows, which does no harm: a variable that no config names any more is one that no rule can read. */
const namedProcessVariables = new Set<string>();

export const isNamedInConfig = (name: string): boolean => namedProcessVariables.has(name);

/** Reads a name such as `txn.host`. */
export function compileVariable(text: string): Variable {
  const [, ofParent, scope, rest] = /^(p(?=sess|txn|re[qs]))?(proc|sess|txn|req|res|check)\.([^]*)$/.exec(text) ?? [];
  if (scope === undefined) {
    throw new ConfigError(
      `invalid variable name '${text}': it must start with proc., sess., txn., req., res. or check.`,
    );
  }
  if (!/^[\w.]*$/.test(rest!))
    throw new ConfigError(`invalid variable name '${text}': use letters, digits, '_' and '.'`);
  const variable = variableIn(scope, intern(`${scope}.${rest}`));
  if (scope === 'proc') namedProcessVariables.add(text);
  if (!ofParent) return variable;
  return { get: ({ parent }) => (parent ? variable.get(parent) : undefined), set: () => false };
}

/** `name` is the whole name, with its scope. */
export function variableIn(scope: string, name: string): Variable {
  if (scope === 'proc')
    return {
      get: ({ runtime }) => runtime.processVariables.values.get(name),
      set: ({ runtime }, value) => runtime.processVariables.set(name, value),
    };
  if (scope === 'sess') {
    return {
      get: ({ session }) => read(session.sampleState, name),
      set: ({ session }, value) => write((session.sampleState ??= []), name, value),
    };
  }
  const get: Variable['get'] = (stream) => read(stream.sampleState, name);
  const set: Variable['set'] = (stream, value) => write((stream.sampleState ??= []), name, value);
  if (scope !== 'req' && scope !== 'res') return { get, set };
  const forResponse = scope === 'res';
  return {
    get: (stream) => (isResponding(stream) === forResponse ? get(stream) : undefined),
    set: (stream, value) => isResponding(stream) === forResponse && set(stream, value),
  };
}

export function isVariableName(text: string): boolean {
  return /^(?:proc|check|p?(?:sess|txn|req|res))\.[\w.]*$/.test(text);
}

/** An argument that is a number, or else names a variable that holds one. */
export function compileOperand(text: string): Evaluate<Integer> {
  if (isInteger(text)) {
    const constant = integerArgument(text);
    return () => constant;
  }
  if (!isVariableName(text)) throw new ConfigError(`'${text}' is neither a whole number nor a variable name`);
  const { get } = compileVariable(text);
  return (stream) => {
    const value = get(stream);
    return value === undefined ? undefined : toInteger(value);
  };
}

/** An argument that is text, unless it names a variable. */
export function textArgument(text: string): Evaluate<string> {
  if (!isVariableName(text)) return () => text;
  const { get } = compileVariable(text);
  return (stream) => {
    const value = get(stream);
    return value === undefined ? undefined : toBytesText(value);
  };
}
