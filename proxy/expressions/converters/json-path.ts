import { ConfigError } from '../../config/diagnostics.ts';
import { leadingInteger, saturate } from '../integer.ts';
import type { Sample } from '../sample.ts';

const TOKEN = /[ \t\r\n]*("(?:[^"\\]|\\[^])*"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null|[{}[\]:,])/y;

/** Walks the text and builds no tree, so that a value is found in a body that was cut short, and large numbers stay exact. */
class Scanner {
  at = 0;
  private readonly text: string;

  constructor(text: string) {
    this.text = text;
  }

  /** The next token. It is empty at the end of the text and at a syntax error. */
  next(): string {
    TOKEN.lastIndex = this.at;
    const token = TOKEN.exec(this.text)?.[1] ?? '';
    this.at = token === '' ? this.text.length : TOKEN.lastIndex;
    return token;
  }

  /** The whole text of the next value. */
  value(): string | undefined {
    let token = this.next();
    const start = this.at - token.length;
    for (let depth = 0; token !== ''; token = this.next()) {
      if (token === '{' || token === '[') depth++;
      else if (token === '}' || token === ']') depth--;
      if (depth <= 0) return depth === 0 ? this.text.slice(start, this.at) : undefined;
    }
    return undefined;
  }

  /** Moves to a member or an element of the next value. */
  enter(step: string | number): boolean {
    if (this.next() !== (typeof step === 'number' ? '[' : '{')) return false;
    for (let index = 0; index !== step; index++) {
      if (typeof step === 'string') {
        const key = this.next();
        if (this.next() !== ':') return false;
        if (unquote(key) === step) break;
      }
      if (this.value() === undefined || this.next() !== ',') return false;
    }
    return true;
  }
}

function unquote(token: string): string | undefined {
  if (!token.includes('\\')) return token.slice(1, -1);
  try {
    return Buffer.from(JSON.parse(Buffer.from(token, 'latin1').toString()) as string).toString('latin1');
  } catch {
    return undefined;
  }
}

function parsePath(path: string): (string | number)[] {
  const steps = [...path.slice(1).matchAll(/\.((?:\\[^]|[^.[\\])*)|\[(\d+)\]/gy)];
  if (!path.startsWith('$') || steps.reduce((length, [step]) => length + step.length, 1) < path.length) {
    throw new ConfigError(`'${path}' is not a JSON path such as '$.items[0].name'`);
  }
  return steps.map(([, name, index]) => name?.replace(/\\([^])/g, '$1') ?? Number(index));
}

/** C's `%g`. */
function sixDigits(number: number): string {
  const [digits, power] = number.toExponential(5).split('e').map(Number) as [number, number];
  if (power >= -4 && power < 6) return `${Number(number.toPrecision(6))}`;
  return `${digits}e${power < 0 ? '-' : '+'}${`${Math.abs(power)}`.padStart(2, '0')}`;
}

/**
 * Gives a string, a boolean, a number (as text of six digits, unless `type` is `int`) or an array's own text.
 * With `x-exact`, every value but a string and null is its own text.
 */
export function compileJsonQuery(path: string, type = ''): (json: string) => Sample | undefined {
  if (!['', 'int', 'x-exact'].includes(type))
    throw new ConfigError(`'${type}' is not an output type; only 'int' and 'x-exact' are`);
  const steps = parsePath(path);
  return (json) => {
    const scanner = new Scanner(json);
    const value = steps.every((step) => scanner.enter(step)) ? scanner.value() : undefined;
    if (value === undefined || value.startsWith('[')) return value;
    if (value.startsWith('"')) return unquote(value);
    if (type === 'x-exact') return /^[-\dtf{]/.test(value) ? value : undefined;
    if (value === 'true' || value === 'false') return value === 'true';
    const number = Number(value);
    if (!Number.isFinite(number)) return undefined;
    if (type === '') return sixDigits(number);
    return /[eE]/.test(value) ? saturate(BigInt(Math.trunc(number))) : leadingInteger(value);
  };
}
