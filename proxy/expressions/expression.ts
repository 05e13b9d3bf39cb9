import { ConfigError } from '../config/diagnostics.ts';
import type { Phase, Scope } from '../config/scope.ts';
import { didYouMean } from '../config/suggest.ts';
import { canCast, CASTS, TYPE_NAMES } from './cast.ts';
import type { Convert, ConverterKeyword, Evaluate, Expression, FetchKeyword, SampleOf, SampleType } from './sample.ts';
import type { Call } from './syntax.ts';

export const RESPONSE_PHASES: ReadonlySet<Phase> = new Set<Phase>([
  'tcpResponse',
  'responseReceived',
  'stickResponse',
  'httpResponse',
  'responseReady',
  'httpAfterResponse',
]);

/** What the fetch would need that the phase does not have yet, if anything. */
export function missingIn(phase: Phase, { needs }: FetchKeyword): string | undefined {
  if (phase === 'log' || phase === 'check' || phase === 'config' || RESPONSE_PHASES.has(phase)) return undefined;
  if (needs === 'response') return 'the response';
  return needs === 'request' && (phase === 'tcpConnection' || phase === 'tcpSession') ? 'the request' : undefined;
}

export function findFetch(name: string, scope: Scope): FetchKeyword {
  const { fetches } = scope.language;
  const fetch = fetches.get(name);
  if (!fetch) throw new ConfigError(`unknown fetch method '${name}'${didYouMean(name, fetches.names())}`);
  return fetch;
}

/** An expression that is not an ACL's, so that a fetch which comes too early is an error. */
export function compileCalls(calls: readonly Call[], scope: Scope): Expression {
  const fetch = findFetch(calls[0]!.name, scope);
  const missing = missingIn(scope.phase, fetch);
  if (missing) throw new ConfigError(`the fetch '${fetch.name}' needs ${missing}, which is not available here`);
  return compileChain(fetch, calls, scope);
}

export function compileChain(fetch: FetchKeyword, calls: readonly Call[], scope: Scope): Expression {
  const source = compileCall(fetch, calls[0]!, (args) => fetch.compile(args, scope, calls[0]!.name));
  const { evaluate, all } = typeof source === 'function' ? { evaluate: source, all: undefined } : source;
  let { type } = fetch;
  const steps: Convert[] = [];
  for (const call of calls.slice(1)) {
    const { converters } = scope.language;
    const converter = converters.get(call.name);
    if (!converter)
      throw new ConfigError(`unknown converter '${call.name}'${didYouMean(call.name, converters.names())}`);
    const { input } = converter;
    if (!canCast(type, input)) {
      throw new ConfigError(
        `the converter '${call.name}' takes ${TYPE_NAMES[input]}, and cannot be given ${TYPE_NAMES[type]}`,
      );
    }
    if (input !== 'any' && input !== type) steps.push(CASTS[(type = input)]);
    steps.push(compileCall(converter, call, (args) => converter.compile(args, scope, call.name)));
    if (converter.type !== 'same') type = converter.type;
  }
  if (steps.length === 0) return { type, evaluate, all };
  const convert = inTurn(steps);
  return {
    type,
    evaluate(stream) {
      const value = evaluate(stream);
      return value === undefined ? undefined : convert(value, stream);
    },
    all:
      all &&
      ((stream) =>
        all(stream)
          .map((value) => convert(value, stream))
          .filter((value) => value !== undefined)),
  };
}

/** A tree of closures, which V8 can see through as it cannot through a list. See `io/specialise.ts`. */
function inTurn(steps: readonly Convert[]): Convert {
  if (steps.length === 1) return steps[0]!;
  const half = steps.length >> 1;
  const first = inTurn(steps.slice(0, half));
  const second = inTurn(steps.slice(half));
  return (input, stream) => {
    const value = first(input, stream);
    return value === undefined ? undefined : second(value, stream);
  };
}

function compileCall<T>(row: FetchKeyword | ConverterKeyword, call: Call, compile: (args: string[]) => T): T {
  const [least, most] = row.arity;
  if (call.args.length < least || call.args.length > most) {
    const wanted = most === 0 ? 'takes no arguments' : `is written ${call.name}${row.args}`;
    throw new ConfigError(`'${call.name}' ${wanted}, but was given ${call.args.length}`);
  }
  try {
    return compile(call.args);
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(`in '${call.name}': ${error.message}`) : error;
  }
}

export function castExpression<T extends SampleType>({ type, evaluate }: Expression, wanted: T): Evaluate<SampleOf[T]> {
  if (type === wanted) return evaluate as Evaluate<SampleOf[T]>;
  if (!canCast(type, wanted))
    throw new ConfigError(`the expression gives ${TYPE_NAMES[type]}, but ${TYPE_NAMES[wanted]} is needed`);
  const cast = CASTS[wanted];
  return (stream) => {
    const value = evaluate(stream);
    return value === undefined ? undefined : cast(value);
  };
}
