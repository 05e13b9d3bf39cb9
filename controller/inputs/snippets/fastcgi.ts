/** The `fastcgi_param` lines of a route's snippets. Each leaves its value in a variable, which the parameter then reads. */
import type { RequestAction } from '../../model/actions.ts';
import { present } from '../../model/conditions.ts';
import { digest } from '../../model/names.ts';
import type { FastCgi } from '../../model/servers.ts';
import { variable } from '../../model/values.ts';
import type { Lists } from '../../settings/snippets/snippet.ts';
import { FASTCGI_TARGET, USUAL_PARAMETERS, fastcgiActions } from '../actions/fastcgi.ts';
import { type Context, holderOf, nearest } from './contexts.ts';
import type { Lowering } from './lowering.ts';
import type { Program } from './program.ts';
import { notEmpty, set } from './variables.ts';

const holderFor = (name: string) => `fastcgi_param_${digest(name, 10)}`;

/** ingress-nginx puts the usual parameters after the snippet, and applications keep the last of a name. */
export function isOverruled({ likeNginx, route }: Program, context: Context, name: string): boolean {
  return likeNginx && holderOf(context) === route && USUAL_PARAMETERS.some((usual) => usual.name === name);
}

function linesOf(program: Program, context: Context): Lists['fastcgiParams'] {
  return nearest(context, 'fastcgiParams', program.likeNginx).filter(
    ({ name }) => !isOverruled(program, context, name),
  );
}

export function parameterActions({ program, variables }: Lowering, context: Context): RequestAction[] {
  if (!program.route.settings.backendFastcgi) return [];
  const actions = [
    ...fastcgiActions(context.settings, program.constants),
    set(FASTCGI_TARGET, [variables.originalTarget()]),
  ];
  for (const { name, value, unlessEmpty } of linesOf(program, context)) {
    const text = variables.text(value, { stage: 'request', before: actions });
    actions.push(set(holderFor(name), text, unlessEmpty ? notEmpty(text) : undefined));
  }
  return actions;
}

export function parametersOf(program: Program | undefined): FastCgi['params'] {
  const lines = program?.contexts.flatMap((context) => (context.inRoute ? linesOf(program, context) : [])) ?? [];
  return [...new Set(lines.map(({ name }) => name))].map((name) => {
    const value = variable(holderFor(name));
    return { name, value: [value], when: present(value) };
  });
}
