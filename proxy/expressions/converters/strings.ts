import { ConfigError } from '../../config/diagnostics.ts';
import type { MatchWork } from '../../core/match-budget.ts';
import { toText } from '../cast.ts';
import { runTask } from '../regex/budget.ts';
import { compileRegex, type Regex, substitute } from '../regex/regex.ts';
import { converterOf, converterWith } from '../rows.ts';
import type { ConverterKeyword, Format } from '../sample.ts';
import { byteTable, lowerCase, reverse, upperCase } from '../text.ts';
import { compileVariable } from '../variables/variable.ts';

/** A variable's text, which is empty if it is unset or has no name. */
function textOfVariable(name: string): Format {
  if (name === '') return () => '';
  const { get } = compileVariable(name);
  return (stream) => toText(get(stream) ?? '');
}

function trimmedBytes(chars: string | undefined): Uint8Array {
  if (!chars) throw new ConfigError('it needs the characters to remove');
  return byteTable(chars);
}

function replaceFirst(text: string, regex: Regex, template: string): string {
  const match = regex.exec(text);
  if (!match) return text;
  return text.slice(0, match.index) + substitute(template, match) + text.slice(match.index + match.groups[0]!.length);
}

function* replaceAll(text: string, regex: Regex, template: string): MatchWork<string> {
  let [result, copied, from] = ['', 0, 0];
  while (from <= text.length) {
    const match = regex.searching ? yield* regex.searching(text, from) : regex.exec(text, from);
    if (!match) break;
    result += text.slice(copied, match.index) + substitute(template, match);
    copied = match.index + match.groups[0]!.length;
    from = Math.max(copied, match.index + 1);
  }
  return result + text.slice(copied);
}

function compare(left: string, right: string): number {
  const shared = Math.min(left.length, right.length);
  for (let at = 0; at < shared; at++) {
    const difference = left.charCodeAt(at) - right.charCodeAt(at);
    if (difference !== 0) return difference;
  }
  return Math.sign(left.length - right.length);
}

export const stringConverters: readonly ConverterKeyword[] = [
  converterOf('lower', 'str', 'str', 'Makes ASCII letters lower case.', lowerCase),
  converterOf('upper', 'str', 'str', 'Makes ASCII letters upper case.', upperCase),
  converterOf('length', 'str', 'sint', 'The number of bytes.', (text) => text.length),
  converterOf('cut_crlf', 'str', 'str', 'The text up to its first line break.', (text) => text.split(/[\r\n]/, 1)[0]),
  converterOf('reverse', 'str', 'str', 'The bytes in the opposite order.', reverse),
  converterWith('ltrim(<chars>)', 'str', 'str', 'Removes any of these characters from the start.', ([chars]) => {
    const members = trimmedBytes(chars);
    return (text) => {
      let start = 0;
      while (start < text.length && members[text.charCodeAt(start)] === 1) start++;
      return text.slice(start);
    };
  }),
  converterWith('rtrim(<chars>)', 'str', 'str', 'Removes any of these characters from the end.', ([chars]) => {
    const members = trimmedBytes(chars);
    return (text) => {
      let end = text.length;
      while (end > 0 && members[text.charCodeAt(end - 1)] === 1) end--;
      return text.slice(0, end);
    };
  }),
  converterWith(
    'concat([<start>[,<variable>[,<end>]]])',
    'str',
    'str',
    'Appends a text, a variable and another text; any may be empty.',
    ([start = '', name = '', end = '']) => {
      const middle = textOfVariable(name);
      return (text, stream) => text + start + middle(stream) + end;
    },
  ),
  converterWith(
    'add_item(<delimiter>,<variable>[,<suffix>])',
    'str',
    'str',
    'Appends a variable and a suffix, after the delimiter if there is text on both sides of it.',
    ([delimiter, name = '', suffix = '']) => {
      if (name === '' && suffix === '') throw new ConfigError('it needs a variable or a suffix');
      const variable = textOfVariable(name);
      return (text, stream) => {
        const item = variable(stream) + suffix;
        return text !== '' && item !== '' ? text + delimiter! + item : text + item;
      };
    },
  ),
  converterWith(
    'regsub(<regex>,<replacement>[,<flags>])',
    'str',
    'str',
    'Replaces the first match, or with the flag `g` all; `i` ignores case.',
    ([pattern, template, flags = '']) => {
      if (/[^gi]/.test(flags)) throw new ConfigError(`'${flags}' has other flags than 'g' and 'i'`);
      const regex = compileRegex(pattern!, flags.includes('i'));
      if (!flags.includes('g')) return (text) => replaceFirst(text, regex, template!);
      const task = (text: string): MatchWork<string> => replaceAll(text, regex, template!);
      return (text) => runTask(task, text);
    },
  ),
  converterWith(
    'strcmp(<variable>)',
    'str',
    'sint',
    'Below, at or above zero as the text sorts before, with or after a variable.',
    ([name]) => {
      const { get } = compileVariable(name!);
      return (text, stream) => {
        const other = get(stream);
        return other === undefined ? undefined : compare(text, toText(other));
      };
    },
  ),
];
