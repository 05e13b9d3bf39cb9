/** `proxy_redirect` and the `proxy_cookie_*` directives, which correct a server that does not know its public name. */
import type { ServerResponseAction } from '../../model/actions.ts';
import { type Condition, all, not, present } from '../../model/conditions.ts';
import { escapePattern } from '../../model/path.ts';
import { type Replacement, type Value, through } from '../../model/values.ts';
import { type Phrase, type Replacing, literalOf } from '../../settings/snippets/snippet.ts';
import { ORIGIN, makesAbsolute } from './answers.ts';
import { type Context, nearest } from './contexts.ts';
import { replace } from './escaping.ts';
import { type Lowering, under } from './lowering.ts';
import { groupOf, regexTest } from './patterns.ts';
import { passerOf } from './proxying.ts';
import { type Use, isSet, set } from './variables.ts';

const LOCATION: Value = { read: 'response-header', name: 'location' };
const REDIRECTED = 'redirected';

/** What `proxy_redirect default` means here: the URL of the `proxy_pass` becomes the path of its location. */
function defaultRedirects({ program }: Lowering, context: Context): Replacing[] {
  const passer = passerOf(context);
  const match = passer.location?.match;
  return (program.destinations.get(passer.block) ?? []).flatMap(({ scheme, authority, path, computed }) => {
    if (computed) return [];
    const to = path.length > 0 && match && 'text' in match ? match.text : '/';
    return { from: [`${scheme}://${authority}${literalOf(path) || '/'}`], to: [to] };
  });
}

/** What a variable can stand for in a URL. The text that is found there is then compared with its value. */
const PARTS = new Map([
  ['scheme', '[a-z]+'],
  ['host', '[^/:?]+'],
  ['server_name', '[^/:?]+'],
  ['server_port', '\\d+'],
]);

function redirectEdit({ variables }: Lowering, { from, to }: Replacing): ServerResponseAction[] {
  const before: ServerResponseAction[] = [];
  const phrase = 'source' in from ? [] : from;
  const values = phrase.filter((piece) => typeof piece !== 'string').slice(0, 8);
  const pieces = phrase.map((piece) =>
    typeof piece === 'string'
      ? escapePattern(piece)
      : `(${PARTS.get(typeof piece === 'object' ? piece.variable : '') ?? '[^/?]*'})`,
  );
  const regex = 'source' in from ? from : { source: `^${pieces.join('')}(.*)`, anyCase: false, names: [] };
  const sames = values.map((piece, index): Condition => {
    const early: Use = { stage: 'response', before };
    return {
      test: 'same',
      value: groupOf(regex, LOCATION, index + 1),
      variable: variables.temporary(variables.text([piece], early), early),
    };
  });
  const inner: ServerResponseAction[] = regex.names.some(Boolean) ? variables.captures(regex, LOCATION) : [];
  const use: Use = {
    stage: 'response',
    before: inner,
    group: regex === from ? (number) => groupOf(regex, LOCATION, number) : undefined,
  };
  const value = [...variables.text(to, use), ...(regex === from ? [] : [groupOf(regex, LOCATION, values.length + 1)])];
  inner.push({ do: 'set-header', name: 'Location', value }, set(REDIRECTED, ['1']));
  return [
    ...before,
    ...under(all(not(isSet(REDIRECTED)), present(LOCATION), regexTest(regex, LOCATION), ...sames), inner),
  ];
}

export function redirectActions(lowering: Lowering, context: Context): ServerResponseAction[] {
  const written = nearest(context, 'redirects');
  if (written.includes('off')) return [];
  const rules = (written.length > 0 || context.inRoute ? written : ['default' as const]).flatMap((rule) =>
    typeof rule === 'string' ? defaultRedirects(lowering, context) : rule,
  );
  const actions = rules.flatMap((rule) => redirectEdit(lowering, rule));
  if (actions.length === 0 || !makesAbsolute(lowering, context)) return actions;
  const when = all(isSet(REDIRECTED), { test: 'begins', value: LOCATION, texts: ['/'] });
  return [...actions, { do: 'set-header', name: 'Location', value: [...ORIGIN, LOCATION], when }];
}

const cookieEdit = (pattern: string, by: Replacement): ServerResponseAction => ({
  do: 'replace-header',
  name: 'Set-Cookie',
  pattern,
  by,
});

/** A pattern for one attribute becomes one for the whole header. Its anchors then mean the ends of the attribute. */
function withinAttribute(source: string): string {
  const inner = source.replace(
    /\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|[.$^]/g,
    (found) => ({ '.': '[^;]', $: '(?=;|$)', '^': '(?<==)' })[found] ?? found,
  );
  return `[^;]*?(?:${inner})[^;]*`;
}

function attributeEdit(
  { variables }: Lowering,
  attribute: 'domain' | 'path',
  { from, to }: Replacing,
): ServerResponseAction[] {
  const actions: ServerResponseAction[] = [];
  const start = `^(.*;\\s*(?i:${attribute})=${attribute === 'domain' && !('source' in from) ? '\\.?' : ''})`;
  // In a replacement a backslash begins a group, so no text may bring one.
  const lower = (phrase: Phrase): Replacement =>
    phrase.flatMap((piece): Replacement => {
      if (typeof piece !== 'object') return [typeof piece === 'number' ? piece + 1 : piece.replaceAll('\\', '%5C')];
      return [
        through(variables.value([piece], { stage: 'response', before: actions }), replace('[\\x5c;]', '_', true)),
      ];
    });
  if ('source' in from) {
    const last = from.names.length + 2;
    const source = `(?${from.anyCase || attribute === 'domain' ? 'i' : ''}:${withinAttribute(from.source)})`;
    const by = [1, ...lower(to.filter((piece) => typeof piece !== 'number' || piece < last - 1)), last];
    return last > 9 ? [] : [...actions, cookieEdit(`${start}${source}(;.*|)$`, by)];
  }
  const text = literalOf(from) ?? '';
  const pattern =
    attribute === 'path' ? `${escapePattern(text)}(.*)` : `(?i:${escapePattern(text.replace(/^\./, ''))})(;.*|)`;
  const by = [1, ...lower(to.filter((piece) => typeof piece !== 'number')), 2];
  return [...actions, cookieEdit(`${start}${pattern}$`, by)];
}

const SPELLINGS: Record<string, string> = {
  secure: 'Secure',
  httponly: 'HttpOnly',
  lax: 'Lax',
  strict: 'Strict',
  none: 'None',
};

function flagEdits(name: string, flag: string): ServerResponseAction[] {
  const [, no, attribute = '', value] = /^(no)?(\w+)(?:=(\w+))?$/.exec(flag) ?? [];
  const written = `;\\s*(?i:${attribute})\\s*(?:=[^;]*)?(?=;|$)`;
  const wanted = value ? `SameSite=${SPELLINGS[value]}` : SPELLINGS[attribute];
  if (no) return [cookieEdit(`^${name}(.*?)${written}(.*)$`, [1, 2])];
  return [
    ...(value ? [cookieEdit(`^${name}(.*?)${written}(.*)$`, [1, `; ${wanted}`, 2])] : []),
    cookieEdit(`^${name}(?!.*${written})(.*)$`, [1, `; ${wanted}`]),
  ];
}

export function cookieActions(lowering: Lowering, context: Context): ServerResponseAction[] {
  const active = <Rule>(rules: (Rule | 'off')[]) => (rules.includes('off') ? [] : (rules as Rule[]));
  return [
    ...active(nearest(context, 'cookieDomains')).flatMap((rule) => attributeEdit(lowering, 'domain', rule)),
    ...active(nearest(context, 'cookiePaths')).flatMap((rule) => attributeEdit(lowering, 'path', rule)),
    ...active(nearest(context, 'cookieFlags')).flatMap(({ cookie, flags }) => {
      const name =
        typeof cookie === 'string'
          ? escapePattern(cookie)
          : `[^=]*?(?:${cookie.source.replace(/\((?!\?)/g, '(?:').replace(/\$$/, '(?==)')})[^=]*`;
      return flags.flatMap((flag) => flagEdits(`(?=(?i:${name})=)`, flag));
    }),
  ];
}
