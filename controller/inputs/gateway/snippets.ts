/** The nginx snippets that a RoutePolicy gives to a route. */
import type { PathMatch } from '../../model/path.ts';
import type { Problem } from '../../plan.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { Constants } from '../../settings/text.ts';
import type { Finder } from '../objects/endpoints.ts';
import { Unusable } from '../objects/unusable.ts';
import { assemble } from '../snippets/assemble.ts';
import { chargeReading } from '../snippets/reading-budget.ts';
import { describe } from '../snippets/contexts.ts';
import type { Program } from '../snippets/program.ts';
import { isAdmins } from '../snippets/tenancy.ts';
import type { RuleMatch } from './route.ts';

export const SNIPPET_SETTINGS = ['serverDirectives', 'locationDirectives', 'authDirectives'] as const;

/** The ConfigMap's snippets hold only for a route that has one of its own. */
export function hasOwnSnippets(s: Settings): boolean {
  return SNIPPET_SETTINGS.some((name) => s[name]?.some((snippet) => !isAdmins(snippet)));
}

/** The location that a match stands for. A pattern that only asks for a beginning, such as `/api.*`, is nginx's prefix. */
export function locationOf({ type, written, path }: Pick<RuleMatch, 'type' | 'written' | 'path'>): PathMatch {
  if (type !== 'RegularExpression') return path;
  const start = /^((?:[\w/~-]|\\[^\w])+)\.\*(?:\(\?:\))*$/.exec(written)?.[1];
  if (start) return { kind: 'begin', text: start.replace(/\\(.)/g, '$1') };
  return { kind: 'regex', text: written.replace(/^(\(\?i\))?\^?/, '') };
}

/** It throws `Unusable` where a directive that holds for the whole rule cannot be honoured. */
export function snippetsOf(
  settings: Settings,
  match: RuleMatch,
  constants: Constants,
  finder: Finder,
  problems: Problem[],
): Program | undefined {
  if (!hasOwnSnippets(settings)) return undefined;
  chargeReading(
    SNIPPET_SETTINGS.flatMap((name) => settings[name] ?? []),
    problems,
  );
  // As on an Ingress, the ConfigMap's come last.
  const server = (settings.serverDirectives ?? []).toSorted((a, b) => Number(isAdmins(a)) - Number(isAdmins(b)));
  const sources = { settings, server, path: locationOf(match), writtenPath: match.written, constants };
  const program = assemble(sources, finder, problems);
  if ('contexts' in program) return program;
  throw new Unusable('UnsupportedSetting', `The directive in ${describe(program)} cannot be honoured`);
}
