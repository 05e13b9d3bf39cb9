/** A rule's nginx snippets, as the fields of a route's policy. */
import { locationOf } from '../inputs/gateway/snippets.ts';
import { type PlacedRule, constantsOf } from '../inputs/ingress/rule.ts';
import { describes } from '../inputs/snippets/contexts.ts';
import { isAdmins, isOf } from '../inputs/snippets/tenancy.ts';
import { mayReadTables } from '../settings/snippet-variables.ts';
import { type Snippet, blocksIn } from '../settings/snippets/snippet.ts';
import type { Settings } from '../settings/table/index.ts';
import type { HttpPath } from './paths.ts';
import type { PolicySpec } from './policy-spec.ts';

/** The parts of a block that only change a response, or how long one may take. */
const HARMLESS =
  /^(addedHeaders|responseEdits|hiddenHeaders|passedHeaders|redirects|cookie.*|substitut.*|expires|defaultType|noTypes|charset|absoluteRedirect)$/;
const HARMLESS_ANNOTATION = /timeout|buffer|access-log|limit-rate/;
/** A route gets the ConfigMap's snippets only if it has one of its own. */
const ONLY_INHERITED = "# The ConfigMap's snippets hold for this route.";

export interface LostSnippet {
  snippet: Snippet;
  why: string;
}

export function mayRestrict({ body }: Snippet): boolean {
  const { script, locations, limitExcept, pass, closedBy, lists, options, annotations } = body;
  return (
    script.length + locations.length > 0 ||
    (limitExcept ?? pass ?? closedBy) !== undefined ||
    !Object.keys({ ...lists, ...options }).every((name) => HARMLESS.test(name)) ||
    !annotations.every(({ key }) => HARMLESS_ANNOTATION.test(key))
  );
}

/** Whether the rule competes with a snippet's locations as it did. nginx tries patterns and prefixes in different ways. */
function keepsItsRank({ matched, rule }: PlacedRule, { type, value }: HttpPath): boolean {
  if (type !== 'RegularExpression') return true;
  const before = matched ?? { kind: rule.match, text: rule.path };
  const { kind } = locationOf({ type, written: value, path: { kind: 'prefix', text: '/' } });
  return kind === before.kind || (kind === 'begin' && before.kind === 'prefix' && before.text === '/');
}

/** `$ingress_name` would be the route's name, which may differ. */
function textOf({ text }: Snippet, placed: PlacedRule): string {
  return text.replace(/\$(ingress_name\b|\{ingress_name\})/g, constantsOf(placed).ingress_name);
}

export function snippetFields(
  placed: PlacedRule,
  s: Settings,
  path: HttpPath,
): { fields: PolicySpec; lost: LostSnippet[] } {
  const { namespace } = (placed.main ?? placed.rule).ingress.ref;
  const lists = {
    serverDirectives: placed.serverSnippets,
    locationDirectives: s.locationDirectives ?? [],
    authDirectives: (s.authUrl && s.authDirectives) ?? [],
  };
  const whyLost = (snippet: Snippet) => {
    if (!isAdmins(snippet) && !isOf(namespace, snippet))
      return "a route's policy cannot hold another namespace's snippet";
    if (lists.serverDirectives.includes(snippet) && snippet.body.locations.length > 0 && !keepsItsRank(placed, path))
      return 'a path has to become a pattern, which would win over its locations';
    const readsGroups =
      placed.rule.match !== 'regex' && path.value.replaceAll('(?', '').includes('(') && snippet.groups.size > 0;
    if (readsGroups) return 'a path has to become a pattern with a group, which it could read';
    const readsPath = blocksIn(snippet.body).some(({ reads }) => reads.some(({ name }) => name === 'location_path'));
    if (readsPath && path.value !== placed.rule.written)
      return 'it reads $location_path, and the path has to be written otherwise';
    return undefined;
  };
  const all = Object.values(lists).flat();
  const lost = all.flatMap((snippet) => {
    const why = whyLost(snippet);
    return why ? { snippet, why } : [];
  });
  const fields: PolicySpec = {};
  for (const [name, snippets] of Object.entries(lists)) {
    const own = snippets.filter((snippet) => !isAdmins(snippet) && !whyLost(snippet));
    if (own.length > 0) fields[name as keyof typeof lists] = own.map((snippet) => textOf(snippet, placed)).join('\n');
  }
  const inherits = all.some(isAdmins) || s.httpDirectives?.some(({ body }) => describes(body)) || mayReadTables(s);
  if (inherits && Object.keys(fields).length === 0) fields.locationDirectives = ONLY_INHERITED;
  return { fields, lost };
}
