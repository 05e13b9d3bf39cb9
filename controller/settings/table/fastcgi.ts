import { z } from 'zod';
import { type Header, parseText } from '../text.ts';
import { type ValueType, expected, flag, linesOf, matching, pattern, reference, stringType } from '../values.ts';
import { optional, setting } from './setting.ts';

export const parameterName = matching('letters, digits and - _ .', /^[\w.-]{1,200}$/);

const parameters: ValueType<Header[]> = {
  ...linesOf(
    stringType('NAME: value', (text, context) => {
      const [, name = '', value = ''] = /^([^\s:]+)(?::|\s|$)(.*)$/s.exec(text) ?? expected('NAME: value', text);
      return { name: parameterName.parse(name, context), value: parseText(value.trim().replace(/^"(.*)"$/, '$1')) };
    }),
  ),
  schema: z.record(z.string(), z.string()),
};

const spoken = { needs: ['backendFastcgi'], service: true };

export const FASTCGI = {
  backendFastcgi: setting(flag, 'false', 'Speaks [FastCGI](fastcgi.md) to the pods, as `php-fpm` needs.', {
    service: true,
  }),
  fastcgiRoot: optional(
    matching('an absolute path', /^\/[ -#%-~]*$/),
    "The folder of the scripts in the pod. `SCRIPT_FILENAME` is then this and the script's name.",
    spoken,
  ),
  fastcgiIndex: optional(parameterName, 'The script for a path that ends with a slash.', spoken),
  fastcgiSplitPath: optional(pattern, "Its two groups split the path into the script's name and `PATH_INFO`.", spoken),
  fastcgiParams: optional(parameters, 'Parameters that are added, or replace the usual ones.', {
    ...spoken,
    protects: true,
  }),
  fastcgiParamsFrom: optional(reference, 'A ConfigMap of such parameters.', { ...spoken, protects: true }),
};
