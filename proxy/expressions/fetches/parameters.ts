import { ConfigError } from '../../config/diagnostics.ts';
import { lowerCase } from '../text.ts';

/** One character, or its code as `0x3b`. */
export function parseDelimiter(text: string | undefined): string | undefined {
  if (!text) return undefined;
  if (/^0x[\da-f]{1,2}$/i.test(text)) return String.fromCharCode(Number(text));
  if (text.length > 1) throw new ConfigError(`the delimiter '${text}' is not a single character`);
  return text;
}

/** The values of `name=value` pairs; of all pairs if the name is empty. Nothing is decoded. */
export function parameterValues(text: string, name: string, separators: string, ignoreCase: boolean): string[] {
  const values: string[] = [];
  for (let start = 0, equals = -1, at = 0; at <= text.length; at++) {
    if (at < text.length && !separators.includes(text[at]!)) {
      if (equals < 0 && text[at] === '=') equals = at;
      continue;
    }
    const key = equals < 0 ? undefined : text.slice(start, equals);
    if (key !== undefined && (name === '' || key === name || (ignoreCase && lowerCase(key) === lowerCase(name)))) {
      values.push(text.slice(equals + 1, at));
    }
    [start, equals] = [at + 1, -1];
  }
  return values;
}
