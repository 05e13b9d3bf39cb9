import { ConfigError } from '../../config/diagnostics.ts';
import { converterWith } from '../rows.ts';
import type { ConverterKeyword } from '../sample.ts';
import { compileJsonQuery } from './json-path.ts';
import { escapeJson, escapeJsonUtf8 } from './json-text.ts';

export const jsonConverters: readonly ConverterKeyword[] = [
  converterWith(
    'json([<input>])',
    'str',
    'str',
    'Escapes text for a JSON string; the input is `ascii`, `utf8`, `utf8s`, `utf8p` or `utf8ps`.',
    ([input = '']) => {
      if (input === '' || input === 'ascii') return escapeJson;
      if (!/^utf8p?s?$/.test(input))
        throw new ConfigError(`'${input}' is not one of ascii, utf8, utf8s, utf8p and utf8ps`);
      const [permissive, skips] = [input.includes('p'), input.includes('s')];
      return (text) => escapeJsonUtf8(text, permissive, skips);
    },
  ),
  converterWith(
    'json_query(<path>[,<type>])',
    'str',
    'any',
    'The value at a JSON path; with the type `int`, a number as an integer, and with `x-exact`, a number, boolean or object as it is written.',
    ([path, type]) => compileJsonQuery(path!, type),
  ),
];
