/** Routes take no nginx snippets. This says whether a route may go on without one. */
import type { PlacedRule } from '../inputs/ingress/rule.ts';
import { describes } from '../inputs/snippets/contexts.ts';
import type { Snippet } from '../settings/snippets/snippet.ts';
import type { Settings } from '../settings/table/index.ts';

/** The parts of a block that only change a response, or how long one may take. */
const HARMLESS =
  /^(addedHeaders|responseEdits|hiddenHeaders|passedHeaders|redirects|cookie.*|substitut.*|expires|defaultType|noTypes|charset|absoluteRedirect)$/;
const HARMLESS_ANNOTATION = /timeout|buffer|access-log|limit-rate/;

export function snippetsOf({ serverSnippets }: PlacedRule, s: Settings): Snippet[] {
  return [
    ...(s.httpDirectives ?? []).filter(({ body }) => describes(body)),
    ...serverSnippets,
    ...(s.locationDirectives ?? []),
    ...((s.authUrl && s.authDirectives) ?? []),
  ];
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
