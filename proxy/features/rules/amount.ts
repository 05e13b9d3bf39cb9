import type { Args } from '../../config/args.ts';
import type { Scope } from '../../config/scope.ts';
import { compileInteger } from '../../expressions/compile.ts';
import type { Evaluate } from '../../expressions/sample.ts';

const MAX_AMOUNT = 2 ** 31 - 1;

/** Reads a constant, with its unit if it has one, or else an expression. A result below zero counts as none. */
export function compileAmount(args: Args, scope: Scope, kind: 'time' | 'size' | 'integer'): Evaluate<number> {
  if (/^[-+\d]/.test(args.peek() ?? '')) {
    const amount = args[kind]();
    return () => amount;
  }
  const evaluate = compileInteger(args.next('a number or an expression'), scope);
  return (stream) => {
    const amount = evaluate(stream);
    return amount === undefined || amount < 0 ? undefined : Math.min(amount, MAX_AMOUNT);
  };
}
