import { nameOf } from '../../model/names.ts';
import type { Problem } from '../../plan.ts';
import { mayReadTables } from '../../settings/snippet-variables.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { Finder } from '../objects/endpoints.ts';
import { Unusable, attempt } from '../objects/unusable.ts';
import { assemble, hasSnippets } from '../snippets/assemble.ts';
import type { Program } from '../snippets/program.ts';
import { chargeReading } from '../snippets/reading-budget.ts';
import { alwaysReturns } from '../snippets/script.ts';
import { isNamed } from './odd-headers.ts';
import { type PlacedRule, constantsOf } from './rule.ts';
import { decides, ownServerSnippets, serverNameOf } from './server-snippets.ts';

/** A route's snippets, and its settings with what those add. */
export function withSnippets(
  placed: PlacedRule,
  settings: Settings,
  finder: Finder,
  problems: Problem[],
): { settings: Settings; snippets?: Program; closed: boolean } {
  const { rule, main, matched, serverSnippets: server, closed } = placed;
  if (closed || !(hasSnippets({ settings, server }) || mayReadTables(settings))) return { settings, closed };
  const { ingress, match, path, written } = main ?? rule;
  const sources = {
    settings,
    server,
    path: matched ?? { kind: match, text: path },
    writtenPath: written,
    serverName: serverNameOf(main ?? rule, server),
    searchesItself: placed.searchesItself,
    hasNamedHost: isNamed(rule.host),
    constants: constantsOf(placed),
  };
  const snippets = attempt(problems, rule.ingress.ref, 'closed', () => {
    const own = [
      ...ownServerSnippets(settings),
      ...(settings.locationDirectives ?? []).filter(({ origin }) => origin?.object.kind !== 'ConfigMap'),
    ];
    if (placed.passthrough && own.some(decides)) {
      throw new Unusable(
        'InvalidSetting',
        'A snippet cannot decide about requests inside TLS that is passed through; remove one of the two',
      );
    }
    chargeReading([...server, ...(settings.locationDirectives ?? []), ...(settings.authDirectives ?? [])], problems);
    const program = assemble(sources, finder, problems);
    if ('contexts' in program) return program;
    const { line, origin } = program;
    // The Ingress that has the line is told of it anyway.
    if (!origin || (origin.object.kind === 'Ingress' && nameOf(origin.object) === nameOf(ingress.ref)))
      return undefined;
    throw new Unusable(
      'UnsupportedSetting',
      `Line ${line} of ${origin.key} on ${origin.object.kind} ${nameOf(origin.object)} holds for this route too, and cannot be honoured`,
    );
  });
  return { settings: snippets?.route.settings ?? settings, snippets, closed: !snippets };
}

/** Whether no request gets as far as the route's Service, which then need not exist. */
export function answersAlways(program: Program | undefined): boolean {
  if (!program || program.route.locations.length > 0) return false;
  const answers = [program.server, program.route].some(({ block }) => alwaysReturns(block));
  return answers && !program.contexts.some(({ block }) => block.lists.errorPages);
}
