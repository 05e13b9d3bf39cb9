import { ConfigError } from '../../config/diagnostics.ts';
import { countArgument } from '../integer.ts';
import { converterWith } from '../rows.ts';
import type { ConverterKeyword } from '../sample.ts';
import { byteTable, reverse } from '../text.ts';

/** `members` has a 1 for each byte that separates. `count` is Infinity for all the rest. */
type Cut = (text: string, members: Uint8Array, index: number, count: number) => string | undefined;

const cutField: Cut = (text, members, index, count) => {
  let start = 0;
  for (let field = 1; field < index; start++) {
    if (start === text.length) return undefined;
    field += members[text.charCodeAt(start)]!;
  }
  let end = start;
  while (end < text.length && (count -= members[text.charCodeAt(end)]!) > 0) end++;
  return text.slice(start, end);
};

const cutWord: Cut = (text, members, index, count) => {
  let start = -1;
  for (let at = 0, word = 0; at < text.length; at++) {
    if (members[text.charCodeAt(at)] === 1) continue;
    if (++word === index) start = at;
    while (at < text.length && members[text.charCodeAt(at)] === 0) at++;
    if (word === index + count - 1) return text.slice(start, at);
  }
  return start < 0 ? undefined : text.slice(start);
};

function cutter(name: string, doc: string, cut: Cut): ConverterKeyword {
  return converterWith(`${name}(<index>,<delimiters>[,<count>])`, 'str', 'str', doc, ([place, delimiters, amount]) => {
    const index = countArgument(place, 0, -Infinity);
    if (index === 0) throw new ConfigError('the index counts from 1, or from -1 at the end');
    if (!delimiters) throw new ConfigError('it needs at least one delimiter');
    const count = countArgument(amount, 1) || Infinity;
    const members = byteTable(delimiters);
    if (index > 0) return (text) => cut(text, members, index, count);
    return (text) => {
      const backwards = cut(reverse(text), members, -index, count);
      return backwards && reverse(backwards);
    };
  });
}

export const fieldConverters: readonly ConverterKeyword[] = [
  cutter('field', 'The nth part between delimiters, empty ones counted; a count of 0 takes all the rest.', cutField),
  cutter('word', 'Like `field`, but a run of delimiters counts as one.', cutWord),
];
