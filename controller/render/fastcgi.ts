import { present } from '../model/conditions.ts';
import { digest } from '../model/names.ts';
import type { FastCgi } from '../model/servers.ts';
import { variable } from '../model/values.ts';
import { word } from './quote.ts';
import { writeActions } from './rules/actions.ts';
import { termsOf } from './rules/conditions.ts';
import type { Section } from './rules/section.ts';
import { formatOf } from './rules/values.ts';

type Parameter = FastCgi['params'][number];

/** Stock HAProxy crashes on a `regsub` in an `fcgi-app`, so there the backend works such a value out. */
function withoutConverters(parameter: Parameter, index: number, section: Section): Parameter {
  const { name, value, when } = parameter;
  if (!value.some((piece) => typeof piece === 'object' && piece.through)) return parameter;
  const holder = `fastcgi_value${index}`;
  writeActions([{ do: 'set-variable', name: holder, value, when }], 'http-request', section);
  return { name, value: [variable(holder)], when: present(variable(holder)) };
}

/** All backends with the same parameters share one `fcgi-app` section. */
export function writeFastCgi({ root, params }: FastCgi, section: Section): void {
  const stock = section.options.engine === 'haproxy';
  const lines = [
    `docroot ${word(root)}`,
    // An idle connection would hold one of the application's few processes.
    'no option keep-conn',
    ...(stock ? [] : ['option x-exact-params']),
    'pass-header Authorization',
    'log-stderr stderr format raw daemon',
    ...params.map((parameter, index) => {
      const { name, value, when } = stock ? withoutConverters(parameter, index, section) : parameter;
      const condition = when ? ` if ${termsOf(when, section).join(' ')}` : '';
      return `set-param ${word(name)} ${word(formatOf(value, section))}${condition}`;
    }),
  ];
  const body = lines.map((line) => `  ${line}\n`).join('');
  const name = `fcgi:${digest(body)}`;
  section.line(`use-fcgi-app ${section.output.section(name, `fcgi-app ${name}\n${body}`, section.owner)}`);
}
