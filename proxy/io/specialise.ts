// A config is compiled into closures, and all closures of one kind share their machine code. So V8 cannot know what a rule
// calls next, and each step of a fetch, its converters and its pattern is a slow call. Code of its own that knows one such
// closure lets V8 see through the whole chain and inline it.
//
// The source texts here hold only numbers and fixed words, never anything from a config or a client.

/** What is used less would not repay the compiling. */
export const USES_BEFORE_SPECIALISING = 2000;

let serial = 0;

/** `source` is a function expression over the names of `values`. Undefined where Node may not compile code. */
export function specialise<T>(source: string, values: Record<string, unknown>): T | undefined {
  try {
    // V8 would share the code of equal texts.
    // oxlint-disable-next-line typescript/no-implied-eval
    const make = new Function(...Object.keys(values), `return ${source} // ${serial++}`) as (...all: unknown[]) => T;
    return make(...Object.values(values));
  } catch (error) {
    if (error instanceof EvalError) return undefined;
    throw error;
  }
}

/** The same function, with machine code of its own. */
export function ownCode<T extends (argument: never) => unknown>(call: T): T {
  return specialise<T>('(argument) => call(argument)', { call }) ?? call;
}
