/** The directives that change a request or a response. */
import { BadValue, NOWHERE, NotNeeded, expected, integer, matching, method, token } from '../values.ts';
import {
  ALSO_IN_IF,
  type DirectiveRule,
  type DirectiveRules,
  type Reading,
  SERVER_AND_BELOW,
  harmless,
  onOneLine,
  onOrOff,
  plain,
} from './reader.ts';
import { type HeaderEdit, type Options, type Replacing, literalOf } from './snippet.ts';

const FRAMING = /^(content-length|transfer-encoding|connection|upgrade|te|trailer|keep-alive)$/i;
export const mediaType = matching('a media type', /^[\w.+-]+\/[\w.+-]+( *;[ !-~]*)?$/);
const COOKIE_FLAG = /^(no)?(secure|httponly)$|^nosamesite$|^samesite=(strict|lax|none)$/i;
const SECONDS = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800, M: 2_592_000, y: 31_536_000 };

const typeOrAny = (text: string) => matching('a media type', /^([\w.+-]+\/[\w.+*-]+|\*)$/).parse(text, NOWHERE);

function nameOf(text = ''): string {
  if (FRAMING.test(text)) throw new NotNeeded(`the proxy sets ${text} by itself, and passes upgrades on`);
  return token.parse(text.replace(/:$/, ''), NOWHERE);
}

/** What `expires` takes. A number is in seconds from now. */
export function parseExpiry(text: string): 'off' | 'epoch' | 'max' | number {
  if (text === 'off' || text === 'epoch' || text === 'max') return text;
  if (!/^[+-]?\d{1,10}([smhdwMy] *\d{1,10})*[smhdwMy]?$/.test(text))
    expected('off, epoch, max or a time such as 30d', text);
  const parts = [...text.matchAll(/(\d+)([a-zM]?)/g)];
  const total = parts.reduce((sum, [, count, unit]) => sum + Number(count) * SECONDS[(unit || 's') as 's'], 0);
  return Math.min(total, 2 ** 31 - 1) * (text.startsWith('-') ? -1 : 1);
}

function editsRule(list: 'requestEdits' | 'responseEdits', clears: boolean): DirectiveRule {
  const rule = plain(list === 'requestEdits' ? [...ALSO_IN_IF, 'auth'] : ALSO_IN_IF, 1, 200, (args, at) => {
    const shared: Omit<HeaderEdit, 'name' | 'value'> = { statuses: [], types: [], mode: 'set' };
    const lines: string[] = [];
    const rest = args.slice();
    const items = () => (rest.shift() ?? '').trim().split(/\s+/);
    for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
      if (word === '-t') shared.types.push(...items().map((type) => mediaType.parse(type, NOWHERE)));
      else if (word === '-s' && list === 'responseEdits') {
        shared.statuses.push(...items().map((status) => integer(100, 599).parse(status, NOWHERE)));
      } else if (word === (list === 'requestEdits' ? '-r' : '-a'))
        shared.mode = word === '-r' ? 'replace-only' : 'append';
      else lines.push(onOneLine(word).trim());
    }
    const parts = lines.map((line) => line.split(/:(.*)/s).map((part) => part.trim()));
    for (const [name = '', text = ''] of parts.filter(([each = '']) => !FRAMING.test(each))) {
      const value = clears ? [] : at.phrase(text);
      if (at.level === 'auth') {
        at.add('proxyHeaders', { name: nameOf(name), value, grpc: false, place: at.place });
        continue;
      }
      const star = value.length === 0 && name.endsWith('*');
      at.add(list, { ...shared, name: star ? `${nameOf(name.slice(0, -1))}*` : nameOf(name), value });
    }
    for (const [name = ''] of parts) if (FRAMING.test(name)) nameOf(name);
  });
  // A request header that is not overwritten reaches the pod as the client wrote it.
  return list === 'responseEdits' ? harmless(rule) : rule;
}

function replacing([from = '', to]: string[], at: Reading): Replacing {
  if (to === undefined) expected('a text and its replacement', from);
  const [, mark, pattern = ''] = /^(~\*?)(.*)$/s.exec(from) ?? [];
  if (!mark && at.directive.name === 'proxy_redirect')
    return { from: at.phrase(onOneLine(from)), to: at.phrase(onOneLine(to)) };
  if (!mark && literalOf(at.phrase(from)) === undefined)
    throw new BadValue('the text to replace cannot have variables');
  return { from: mark ? at.regex(pattern, mark === '~*') : [onOneLine(from)], to: at.phrase(onOneLine(to), true) };
}

function option<Name extends keyof Options>(name: Name, parse: (text: string) => Options[Name]): DirectiveRule {
  return harmless(plain(ALSO_IN_IF, 1, 1, ([text = ''], at) => (at.block.options[name] = parse(text))));
}

const proxyHeader = (grpc: boolean) =>
  plain([...SERVER_AND_BELOW, 'auth'], 2, 2, ([name, value = ''], at) => {
    // Even one that is not needed keeps its block from inheriting any.
    at.add('proxyHeaders');
    at.add('proxyHeaders', { name: nameOf(name), value: at.phrase(onOneLine(value)), place: at.place, grpc });
  });
const hiddenHeader = harmless(plain(SERVER_AND_BELOW, 1, 1, ([name], at) => at.add('hiddenHeaders', nameOf(name))));
const cookieRule = (list: 'cookieDomains' | 'cookiePaths') =>
  harmless(plain(SERVER_AND_BELOW, 1, 2, (args, at) => at.add(list, args[0] === 'off' ? 'off' : replacing(args, at))));

export const MESSAGES: DirectiveRules = {
  add_header: harmless(
    plain(ALSO_IN_IF, 2, 3, ([name, value = '', always], at) => {
      if (always !== undefined && always !== 'always') expected('"always"', always);
      at.add('addedHeaders');
      at.add('addedHeaders', {
        name: nameOf(name),
        value: at.phrase(onOneLine(value).trim()),
        always: Boolean(always),
      });
    }),
  ),
  more_set_headers: editsRule('responseEdits', false),
  more_clear_headers: editsRule('responseEdits', true),
  more_set_input_headers: editsRule('requestEdits', false),
  more_clear_input_headers: editsRule('requestEdits', true),
  proxy_set_header: proxyHeader(false),
  grpc_set_header: proxyHeader(true),
  proxy_hide_header: hiddenHeader,
  grpc_hide_header: hiddenHeader,
  fastcgi_hide_header: hiddenHeader,
  proxy_pass_header: harmless(
    plain([...SERVER_AND_BELOW, 'auth'], 1, 1, ([name], at) => at.add('passedHeaders', nameOf(name).toLowerCase())),
  ),
  proxy_redirect: harmless(
    plain(SERVER_AND_BELOW, 1, 2, (args, at) => {
      const [word] = args;
      at.add('redirects', args.length === 1 && (word === 'off' || word === 'default') ? word : replacing(args, at));
    }),
  ),
  proxy_cookie_domain: cookieRule('cookieDomains'),
  proxy_cookie_path: cookieRule('cookiePaths'),
  proxy_cookie_flags: harmless(
    plain(SERVER_AND_BELOW, 1, 4, ([name = '', ...flags], at) => {
      if (name === 'off' && flags.length === 0) return at.add('cookieFlags', 'off');
      for (const flag of flags) if (!COOKIE_FLAG.test(flag)) expected('a flag such as secure or samesite=lax', flag);
      const cookie = name.startsWith('~') ? at.regex(name.slice(1), true) : token.parse(name, NOWHERE);
      at.add('cookieFlags', { cookie, flags: flags.map((flag) => flag.toLowerCase()) });
    }),
  ),
  expires: harmless(
    plain(ALSO_IN_IF, 1, 2, ([text = '', time], at) => {
      if (time !== undefined) throw new BadValue('a time can only count from now');
      const phrase = at.phrase(text);
      if (typeof phrase[0] !== 'object' || phrase.length > 1) parseExpiry(text);
      at.block.options.expires = phrase;
    }),
  ),
  sub_filter: harmless(
    plain(SERVER_AND_BELOW, 2, 2, ([text = '', by = ''], at) => {
      if (text === '') expected('a text to replace', text);
      at.add('substitutions', { text: at.phrase(text), by: at.phrase(by), place: at.place });
    }),
  ),
  sub_filter_once: option('substituteOnce', onOrOff),
  sub_filter_last_modified: option('substituteKeepsValidators', onOrOff),
  sub_filter_types: harmless(
    plain(SERVER_AND_BELOW, 1, 32, (types, at) => {
      const known = types.map(typeOrAny);
      at.block.options.substituteTypes = [...(at.block.options.substituteTypes ?? []), ...known];
    }),
  ),
  gzip: harmless(
    plain(SERVER_AND_BELOW, 1, 1, ([text], at) => (at.block.options.gzip = onOrOff(text) ? at.place : false)),
  ),
  gzip_types: harmless(
    plain(SERVER_AND_BELOW, 1, 64, (types, at) => (at.block.options.gzipTypes = types.map(typeOrAny))),
  ),
  default_type: option('defaultType', (text) => mediaType.parse(text, NOWHERE)),
  types: {
    levels: SERVER_AND_BELOW,
    args: [0, 0],
    block: true,
    harmless: true,
    read(_, at) {
      if (at.directive.block?.length) throw new BadValue('only an empty block is translated; use default_type');
      at.block.options.noTypes = true;
    },
  },
  charset: option('charset', (text) => token.parse(text, NOWHERE)),
  absolute_redirect: option('absoluteRedirect', onOrOff),
  proxy_intercept_errors: option('interceptErrors', onOrOff),
  fastcgi_intercept_errors: option('interceptErrors', onOrOff),
  grpc_intercept_errors: option('interceptErrors', onOrOff),
  proxy_pass_request_body: harmless(
    plain([...SERVER_AND_BELOW, 'auth'], 1, 1, ([text], at) => {
      if (onOrOff(text) && at.level === 'auth') throw new BadValue('the auth request never has a body');
      if (!onOrOff(text)) at.block.options.noBody = at.place;
    }),
  ),
  proxy_method: {
    ...option('method', (text) => method.parse(text, NOWHERE)),
    levels: [...SERVER_AND_BELOW, 'auth'],
    harmless: false,
  },
  proxy_ssl_verify: plain([...SERVER_AND_BELOW, 'auth'], 1, 1, ([text], at) => {
    if (at.level === 'auth' && onOrOff(text)) throw new BadValue('use the setting url-verify');
    at.block.options.verifiesServer = onOrOff(text) && at.place;
  }),
};
