import { ConfigError } from '../../../config/diagnostics.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { Verdict } from '../../../core/rule.ts';
import { compileFormat } from '../../../expressions/compile.ts';
import { SubstitutionFilter } from './filter.ts';

function parseTypes(list: string): string[] {
  const types = list.toLowerCase().split(',');
  const wrong = types.find((type) => !/^(\*|[^\s/;*]+\/[^\s/;*]+)$/.test(type));
  if (wrong !== undefined) throw new ConfigError(`'${wrong}' is neither a media type, such as text/html, nor '*'`);
  return types;
}

export const SUBSTITUTE_ACTION: ActionKeyword = {
  name: 'x-substitute',
  args: '<format> <format> [once] [types <type>,…] [keep-validators]',
  sets: ['httpResponse', 'httpAfterResponse'],
  doc: "Replaces a text in the response's body, whatever its case.",
  compile(args, scope) {
    const searchText = args.next('the text to look for');
    if (searchText === '') throw new ConfigError('the text to look for is empty');
    const search = compileFormat(searchText, scope);
    const replacement = compileFormat(args.next('its replacement'), scope);
    const options = { once: false, types: ['text/html'], keepsValidators: false };
    while (!args.atCondition) {
      const option = args.oneOf(['once', 'types', 'keep-validators']);
      if (option === 'types') options.types = parseTypes(args.next('a list of media types'));
      else options[option === 'once' ? 'once' : 'keepsValidators'] = true;
    }
    return (stream) => {
      const text = search(stream);
      if (text !== '') SubstitutionFilter.add(stream, { ...options, search: text, replacement: replacement(stream) });
      return Verdict.Next;
    };
  },
};
