import type { V1IngressSpec } from '@kubernetes/client-node';
import type { Entry } from '../../settings/entries.ts';

/** An escape, a class, or the opening of a group that captures. */
const TOKEN = /\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]?|\((?:\?P?<(\w+)>|\?'(\w+)'|(?!\?))/g;
const MAX_GROUP = 9;

/** The name of each group in turn, or an empty one. */
function groupsOf(pattern: string): string[] {
  return [...pattern.matchAll(TOKEN)].flatMap(([token, angled, quoted]) =>
    token.startsWith('(') ? (angled ?? quoted ?? '') : [],
  );
}

/** Manifest files pass no API server, so any field can have any type. */
function pathsOf(spec: V1IngressSpec | undefined): string[] {
  const rules = Array.isArray(spec?.rules) ? spec.rules : [];
  return rules
    .flatMap((rule) => rule?.http?.paths ?? [])
    .flatMap((path) => (typeof path?.path === 'string' ? path.path : []));
}

function readsGroups({ rows: [row], text }: Entry): boolean {
  const sets = row && 'sets' in row ? row.sets[0] : undefined;
  return (sets === 'rewriteTarget' || sets === 'forwardedPrefix') && /\$\{?[a-z_]/i.test(text);
}

/**
 * Turns the `$name` of a group in an Ingress's paths into its number. One setting serves all the paths, so each path
 * must have that name at that number, or neither.
 */
export function numberNamedGroups(entries: Entry[], spec: V1IngressSpec | undefined): Entry[] {
  if (!entries.some(readsGroups)) return entries;
  const paths = pathsOf(spec).map(groupsOf);
  const numbered = (variable: string, bare?: string, braced?: string): string => {
    const name = bare ?? braced ?? '';
    const index = paths.find((groups) => groups.includes(name))?.indexOf(name) ?? MAX_GROUP;
    return index < MAX_GROUP && paths.every((groups) => (groups[index] ?? name) === name) ? `$${index + 1}` : variable;
  };
  return entries.map((entry) =>
    readsGroups(entry) ? { ...entry, text: entry.text.replace(/\$([a-z_]\w*)|\$\{(\w+)\}/gi, numbered) } : entry,
  );
}
