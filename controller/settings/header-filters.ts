import { type ValueType, commaListOf, pattern, plainText, stringType } from './values.ts';

/** A header's whole value, in any case, or a pattern that is searched for in it. */
export type HeaderFilter = { text: string } | { pattern: string; anyCase: boolean };

/** Written as the keys of nginx's `map` are, quotes and doubled backslashes included. */
export const headerFilters: ValueType<HeaderFilter[]> = commaListOf(
  stringType('a whole value, ~pattern, or ~*pattern in any case', (written, context): HeaderFilter => {
    const text = written.replace(/^(["'])(.*)\1$/, '$2').replace(/\\([\\"'])/g, '$1');
    const [, mark, rest = ''] = /^(~\*?)(.*)$/s.exec(text) ?? [];
    if (mark) return { pattern: pattern.parse(rest, context), anyCase: mark === '~*' };
    return { text: plainText.parse(text.replace(/^\\/, ''), context) };
  }),
);
