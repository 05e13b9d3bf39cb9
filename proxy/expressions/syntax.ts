import { ConfigError } from '../config/diagnostics.ts';

/** A fetch or converter as written: `field(1,:)`. */
export interface Call {
  name: string;
  args: string[];
}

const NAME = /[\w.:+-]*/y;
const ESCAPES: Readonly<Record<string, string>> = {
  r: '\r',
  n: '\n',
  t: '\t',
  ' ': ' ',
  '#': '#',
  '\\': '\\',
  "'": "'",
  '"': '"',
};

/** Reads a chain of calls from `start`, and says where it stopped. */
export function readCalls(text: string, start: number): { calls: Call[]; end: number } {
  const calls: Call[] = [];
  for (let at = start; ; at++) {
    NAME.lastIndex = at;
    const call: Call = { name: NAME.exec(text)![0], args: [] };
    at = NAME.lastIndex;
    if (call.name !== '') {
      if (text[at] === '(') at = readArguments(text, at + 1, call);
      calls.push(call);
    } else if (calls.length === 0) {
      throw new ConfigError(`'${text}' lacks the name of a fetch`);
    }
    if (text[at] !== ',') return { calls, end: at };
  }
}

/** The calls of a whole word. */
export function parseCalls(text: string): Call[] {
  const { calls, end } = readCalls(text, 0);
  if (end < text.length) throw new ConfigError(`unexpected '${text.slice(end)}' after '${text.slice(0, end)}'`);
  return calls;
}

/** Quotes protect commas and parentheses here, as a second level inside the line's own quoting. */
function readArguments(text: string, start: number, call: Call): number {
  if (text[start] === ')') return start + 1;
  let argument = '';
  let quote = '';
  for (let at = start; at < text.length; at++) {
    const char = text[at]!;
    const escaped = char === '\\' && quote !== "'" ? ESCAPES[text[at + 1] ?? ''] : undefined;
    if (escaped !== undefined) {
      argument += escaped;
      at++;
    } else if (char === quote) {
      quote = '';
    } else if (quote === '' && (char === '"' || char === "'")) {
      quote = char;
    } else if (quote === '' && (char === ',' || char === ')')) {
      call.args.push(argument);
      argument = '';
      if (char === ')') return at + 1;
    } else {
      argument += char;
    }
  }
  throw new ConfigError(
    `the arguments of '${call.name}' in '${text}' lack a closing ${quote ? 'quote' : 'parenthesis'}`,
  );
}
