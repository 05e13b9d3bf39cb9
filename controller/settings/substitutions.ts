import { type Text, parseText } from './text.ts';
import { checkPattern, expected, stringType } from './values.ts';

/** What to look for in a header from a pod: text with variables, or `~` and a pattern. */
export type Sought = { text: Text } | { pattern: string };

export const sought = stringType('text with $variables, or ~pattern', (text): Sought => {
  const [, mark, pattern = ''] = /^(~\*?)(.+)$/.exec(text) ?? [];
  if (!mark) return /^[!-~]+$/.test(text) ? { text: parseText(text) } : expected('text without spaces', text);
  checkPattern(pattern);
  return { pattern: mark === '~*' ? `(?i)${pattern}` : pattern };
});

export const replacement = stringType('text with $1 to $9 and $variables', (text) =>
  /^[ -~]+$/.test(text) ? parseText(text.replaceAll('\\', '%5C'), true) : expected('printable text', text),
);

/** The second word may be quoted, as in `/ "/; Secure"`. */
export const substitution = stringType('"from to", with $variables or ~pattern', (text, context) => {
  const [, from = '', bare, , inQuotes = ''] =
    /^(\S+)\s+(?:([^\s"';]+)|(["'])([^"']+)\3)$/.exec(text) ?? expected('"from to"', text);
  return {
    from: sought.parse(from.replace(/^"(.*)"$/, '$1'), context),
    to: replacement.parse(bare ?? inQuotes, context),
  };
});
