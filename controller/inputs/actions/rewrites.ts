import type { RequestAction } from '../../model/actions.ts';
import { all, matches, not } from '../../model/conditions.ts';
import { escapePattern, rewritePattern } from '../../model/path.ts';
import { type Transform, request, through, variable } from '../../model/values.ts';
import { type Text, hasGroups, showText } from '../../settings/text.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { RouteSetup } from './route-setup.ts';
import { replacementOf } from './text.ts';

const PATH = request('path');
const UNSAFE = { do: 'refuse', status: 400, why: 'the path cannot be rewritten safely' } as const;

/** A rewrite can join harmless pieces into `..`, which would lead out of the folder that the pod serves. */
export const REFUSE_DOT_SEGMENTS: RequestAction = {
  ...UNSAFE,
  when: { test: 'matches', value: PATH, pattern: { trusted: '(^|/)([.]|%2e){2}(/|;|%2f|%5c|\\x5c|$)' }, anyCase: true },
};

/** A path that equals the target is not rewritten, so `rewrite-target: /` on the path `/` passes every path on as it is. */
export function rewriteTargetOf({ rewriteTarget }: Settings, writtenPath: string): Text | undefined {
  return rewriteTarget && showText(rewriteTarget) !== writtenPath ? rewriteTarget : undefined;
}

export function isUrl([start]: Text): boolean {
  return typeof start === 'string' ? start.startsWith('http') : start !== undefined && showText([start]) === '$scheme';
}

const MERGE_SLASHES: Transform = { apply: 'replace', pattern: '(/|%2f)+', by: '/', all: true, anyCase: true };

/** nginx rewrites the decoded path, and escapes only what a path cannot hold. So `a%40b%2Fc` reaches the pod as `a@b/c`. */
function decodeAsNginx(): RequestAction {
  const marks = Array.from("!$&'()*+,:;=@[]", (mark): Transform => {
    return { apply: 'replace', pattern: `%${mark.charCodeAt(0).toString(16)}`, by: mark, all: true, anyCase: true };
  });
  return {
    do: 'block',
    when: { test: 'unusual-path' },
    actions: [{ do: 'set-path', value: [through(PATH, MERGE_SLASHES, ...marks)] }, { do: 'decode-path' }],
  };
}

/** Routes match the decoded path, so their pattern may not fit the path as it was sent. */
export function makeRewritable(pattern: string): RequestAction[] {
  const when = all({ test: 'unusual-path' }, not(matches(PATH, pattern)));
  return [
    { do: 'set-path', value: [through(PATH, MERGE_SLASHES)], when },
    { do: 'decode-path', when },
    { ...UNSAFE, when },
  ];
}

function targetActions(
  { settings: { forwardedPrefix, nginxHabits }, constants, path }: RouteSetup,
  whole: Text,
): RequestAction[] {
  // A final question mark drops the client's query.
  const last = whole.at(-1);
  const dropsQuery = typeof last === 'string' && last.endsWith('?');
  const target = dropsQuery ? [...whole.slice(0, -1), last.slice(0, -1)] : whole;
  const pattern = rewritePattern(path.text);
  const start = typeof target[0] === 'string' ? target[0] : '';
  const keepsQuery = !dropsQuery && target.some((segment) => typeof segment === 'string' && segment.includes('?'));
  const actions = [...(nginxHabits ? [decodeAsNginx()] : []), ...makeRewritable(pattern)];
  if (forwardedPrefix && hasGroups(forwardedPrefix)) {
    const name = 'X-Forwarded-Prefix';
    const by = replacementOf(forwardedPrefix, constants);
    actions.push({ do: 'set-header', name, value: [PATH] }, { do: 'replace-header', name, pattern, by });
  }
  if (keepsQuery) actions.push({ do: 'keep', name: 'query', value: request('query') });
  if (keepsQuery || dropsQuery) actions.push({ do: 'set-target', value: [PATH] });
  actions.push({
    do: 'replace-path',
    pattern,
    by: [start.startsWith('/') ? '' : '/', ...replacementOf(target, constants)],
  });
  if (keepsQuery) {
    const query = variable('query');
    actions.push({ do: 'set-query', value: [request('query'), '&', query], when: matches(query, { trusted: '.' }) });
  }
  if (isUrl(target)) {
    const location = [through(request('target'), { apply: 'trim-start', characters: '/' })];
    actions.push({ do: 'redirect', status: 302, location, why: 'the rewrite target is a URL' });
  }
  if (start === '') actions.push({ do: 'replace-path', pattern: { trusted: '^//+(.*)' }, by: ['/', 1] });
  return actions;
}

/** With the path `/shop` and the prefix `/v2`, `/shop/a` becomes `/v2/a`. With the prefix `/` it becomes `/a`. */
function prefixActions(path: string, prefix: string): RequestAction[] {
  const [from = '', to = ''] = [path, prefix].map((text) => text.replace(/\/$/, ''));
  const pattern = `^${escapePattern(encodeURI(from))}${to ? '' : '/*'}(.*)`;
  return [...makeRewritable(pattern), { do: 'replace-path', pattern, by: [to || '/', 1] }];
}

export function rewriteActions(setup: RouteSetup): RequestAction[] {
  const { settings: s, constants, path, writtenPath } = setup;
  const whole = rewriteTargetOf(s, writtenPath);
  const actions = whole && path.kind === 'regex' ? targetActions(setup, whole) : [];
  if (s.rewritePrefix && path.kind !== 'regex') actions.push(...prefixActions(path.text, s.rewritePrefix));
  for (const { pattern, target } of s.pathRewrite ?? []) {
    actions.push({ do: 'replace-path', pattern, by: replacementOf(target, constants) });
  }
  return actions.length > 0 ? [...actions, REFUSE_DOT_SEGMENTS] : [];
}
