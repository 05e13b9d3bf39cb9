import type { Scope } from '../config/scope.ts';
import type { IpAddress } from '../io/ip.ts';
import { castExpression, compileCalls } from './expression.ts';
import type { Evaluate, Expression, Format, Integer } from './sample.ts';
import { parseCalls } from './syntax.ts';

export { compileCondition, requireCondition } from './condition.ts';
export { compileFormat } from './format/format.ts';

/** A fetch and its converters: `req.hdr(host),lower`. The functions below also cast the result. */
export function compileExpression(text: string, scope: Scope): Expression {
  return compileCalls(parseCalls(text), scope);
}

export function compileText(text: string, scope: Scope): Evaluate<string> {
  return castExpression(compileExpression(text, scope), 'str');
}

/** Rounded beyond 2^53. */
export function compileInteger(text: string, scope: Scope): Evaluate<number> {
  const evaluate: Evaluate<Integer> = castExpression(compileExpression(text, scope), 'sint');
  return (stream) => {
    const value = evaluate(stream);
    return typeof value === 'bigint' ? Number(value) : value;
  };
}

export function compileAddress(text: string, scope: Scope): Evaluate<IpAddress> {
  return castExpression(compileExpression(text, scope), 'addr');
}

export function compileBinary(text: string, scope: Scope): Evaluate<Buffer> {
  return castExpression(compileExpression(text, scope), 'bin');
}

/** Text that is taken as it is, where a format could stand. */
export function fixedFormat(text: string): Format {
  return () => text;
}
