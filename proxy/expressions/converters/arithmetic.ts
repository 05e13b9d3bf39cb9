import { MAX_INTEGER, saturate, wrap } from '../integer.ts';
import { converterOf, converterWith } from '../rows.ts';
import type { ConverterKeyword, Integer } from '../sample.ts';
import { compileOperand } from '../variables/variable.ts';

type Exact = (a: bigint, b: bigint) => bigint;
/** The operation on plain numbers. If its result is not a safe integer, it is done again on bigints. */
type NumberOperation = (a: number, b: number) => number;

function operator(name: string, doc: string, quick: NumberOperation, exact: Exact): ConverterKeyword {
  return converterWith(`${name}(<value>)`, 'sint', 'sint', doc, ([text]) => {
    const operand = compileOperand(text!);
    return (a, stream) => {
      const b = operand(stream);
      if (b === undefined) return undefined;
      const result = typeof a === 'number' && typeof b === 'number' ? quick(a, b) : NaN;
      // Adding 0 turns -0 into 0.
      return Number.isSafeInteger(result) ? result + 0 : saturate(exact(BigInt(a), BigInt(b)));
    };
  });
}

const within32 =
  (quick: NumberOperation): NumberOperation =>
  (a, b) =>
    (a | 0) === a && (b | 0) === b ? quick(a, b) : NaN;
const isOdd = (value: Integer): boolean => (typeof value === 'number' ? value % 2 !== 0 : value % 2n !== 0n);

export const arithmeticConverters: readonly ConverterKeyword[] = [
  operator(
    'add',
    'Adds a number or a variable, stopping at the ends of the 64-bit range.',
    (a, b) => a + b,
    (a, b) => a + b,
  ),
  operator(
    'sub',
    'Subtracts a number or a variable.',
    (a, b) => a - b,
    (a, b) => a - b,
  ),
  operator(
    'mul',
    'Multiplies by a number or a variable.',
    (a, b) => a * b,
    (a, b) => a * b,
  ),
  operator(
    'div',
    'Divides, dropping the remainder; by zero it gives the largest integer.',
    (a, b) => (a - (a % b)) / b,
    (a, b) => (b === 0n ? MAX_INTEGER : a / b),
  ),
  operator(
    'mod',
    'The remainder of a division; by zero it is zero.',
    (a, b) => a % b,
    (a, b) => (b === 0n ? 0n : a % b),
  ),
  operator(
    'and',
    'Bitwise AND with a number or a variable.',
    within32((a, b) => a & b),
    (a, b) => a & b,
  ),
  operator(
    'or',
    'Bitwise OR with a number or a variable.',
    within32((a, b) => a | b),
    (a, b) => a | b,
  ),
  operator(
    'xor',
    'Bitwise exclusive OR with a number or a variable.',
    within32((a, b) => a ^ b),
    (a, b) => a ^ b,
  ),
  converterOf('neg', 'sint', 'sint', 'Changes the sign.', (value) => saturate(-BigInt(value))),
  converterOf('cpl', 'sint', 'sint', 'Flips every bit.', (value) => wrap(~BigInt(value))),
  converterOf('bool', 'sint', 'bool', 'Whether the number is not zero.', (value) => value !== 0),
  converterOf('not', 'sint', 'bool', 'Whether the number is zero.', (value) => value === 0),
  converterOf('odd', 'sint', 'bool', 'Whether the number is odd.', isOdd),
  converterOf('even', 'sint', 'bool', 'Whether the number is even.', (value) => !isOdd(value)),
  converterWith(
    'iif(<true>,<false>)',
    'bool',
    'str',
    'The first text for true, the second for false.',
    ([yes, no]) =>
      (value) =>
        value ? yes : no,
  ),
];
