/** The directives that decide where a request goes, and who gets in. */
import {
  BadValue,
  NOWHERE,
  NotNeeded,
  Unsupported,
  addressRange,
  errorStatus,
  expected,
  integer,
  method,
  oneOf,
  token,
} from '../values.ts';
import {
  type DirectiveRules,
  type Level,
  type Reading,
  SERVER_AND_BELOW,
  harmless,
  onOneLine,
  onOrOff,
  plain,
} from './reader.ts';
import type { ErrorPage, LocationMatch, Test } from './snippet.ts';

const SCRIPT: Level[] = ['server', 'location', 'server-if', 'if'];
const ANY_SCRIPT: Level[] = [...SCRIPT, 'auth', 'auth-if'];
const FLAG = oneOf('last', 'break', 'redirect', 'permanent');
export const ABSOLUTE_URL = /^(https?:\/\/|\$scheme|\$\{scheme\})/;
export const NEEDS_FILES = "it needs nginx's files, and there are none";

function testOf(args: string[], at: Reading): Test {
  if (!args[0]?.startsWith('(') || !args.at(-1)?.endsWith(')')) expected('a condition in brackets', args.join(' '));
  const last = args.length - 1;
  const words = args.flatMap((word, index) => {
    const bare = word.slice(index === 0 ? 1 : 0, index === last ? -1 : undefined);
    return bare === '' && word !== '' ? [] : [bare];
  });
  const [first = '', operator, operand = ''] = words;
  if (/^!?-[fdex]$/.test(first)) {
    // A pod's files are not in ingress-nginx's own folder either. Any other file may have been mounted there.
    if (!/^\$\{?(request_filename|document_root)\b/.test(operator ?? '')) throw new BadValue(NEEDS_FILES);
    return { test: 'true', subject: [first.startsWith('!') ? '1' : '0'] };
  }
  if (!/^\$\w+$/.test(first)) expected('one variable', first);
  const subject = at.phrase(first);
  if (operator === undefined) return { test: 'true', subject };
  if (words.length !== 3 || !/^!?(=|~\*?)$/.test(operator)) expected('=, !=, ~ or !~ and one value', words.join(' '));
  const negated = operator.startsWith('!');
  return operator.endsWith('=')
    ? { test: 'equals', subject, negated, value: at.phrase(onOneLine(operand)) }
    : { test: 'matches', subject, negated, regex: at.regex(operand, operator.endsWith('*')) };
}

function matchOf(args: string[], at: Reading): LocationMatch {
  const [modifier = '', text = ''] =
    args.length === 2 ? args : (/^(=|~\*?|\^~|)(.*)$/s.exec(args[0] ?? '')?.slice(1) ?? []);
  if (modifier === '~' || modifier === '~*') return { kind: 'regex', regex: at.regex(text, modifier === '~*') };
  if (text === '' || /[\t\r\n]/.test(text)) expected('a path', text);
  if (modifier === '=') return { kind: 'exact', text };
  if (modifier !== '' && modifier !== '^~') expected('=, ^~, ~ or ~*', modifier);
  if (modifier === '^~' || !text.startsWith('@')) return { kind: 'prefix', text, final: modifier === '^~' };
  if (at.level !== 'server') throw new BadValue('a named location belongs in a server-snippet');
  return { kind: 'named', text };
}

function errorPageOf(args: string[], at: Reading): ErrorPage {
  const target = at.phrase(onOneLine(args.at(-1) ?? ''));
  const override = args.at(-2)?.startsWith('=') ? args.at(-2)?.slice(1) : undefined;
  const listed = args.slice(0, override === undefined ? -1 : -2);
  if (listed.length === 0) expected('a status before the page', args.join(' '));
  const statuses = listed.map((text) => integer(300, 599).parse(text, NOWHERE));
  const status =
    override === undefined ? 'error' : override === '' ? 'page' : integer(200, 599).parse(override, NOWHERE);
  return { statuses, status, target, place: at.place };
}

const addressRule = (allow: boolean) =>
  plain([...SERVER_AND_BELOW, 'limit_except'], 1, 1, ([text = ''], at) => {
    if (text === 'unix:') throw new NotNeeded('no client comes through a Unix socket');
    at.add('addresses', {
      allow,
      range: text === 'all' ? undefined : addressRange.parse(text, NOWHERE),
      place: at.place,
    });
  });

const passRule = (grpc: boolean) =>
  plain(['location', 'if'], 1, 1, ([url = ''], at) => {
    if (at.block.pass) throw new BadValue('its block has one already');
    const whole = grpc ? url.replace(/^grpc(s?):\/\/|^(?!\$)/, 'http$1://') : url;
    at.block.pass = { url: at.phrase(onOneLine(whole)), grpc, place: at.place };
  });

function limitRule(zoneOf: (args: string[]) => string | undefined) {
  return harmless(
    plain(SERVER_AND_BELOW, 1, 3, (args, at) => {
      const zone = zoneOf(args) ?? expected('a zone', args.join(' '));
      const amount = args.map((word) => /^(?:burst=)?(\d+)$/.exec(word)?.[1]).find(Boolean) ?? '0';
      at.add('limits', { zone, burst: integer(0, 1_000_000).parse(amount, NOWHERE), place: at.place });
    }),
  );
}

const limitStatus = harmless(
  plain(SERVER_AND_BELOW, 1, 1, ([text = ''], at) => (at.block.options.limitStatus = errorStatus.parse(text, NOWHERE))),
);

export const FLOW: DirectiveRules = {
  set: plain(ANY_SCRIPT, 2, 2, ([variable = '', value = ''], at) => {
    const name = at.assigned(variable);
    if (name === 'limit_rate') throw new Unsupported('write limit_rate instead');
    if (/^(best_http_host|pass_(access_scheme|port|server_port))$/.test(name)) {
      throw new NotNeeded('ingress-nginx overwrites that variable too; use proxy_set_header');
    }
    if (
      /^((force_(no_)?)?ssl_redirect|preserve_trailing_slash|use_port_in_redirects|proxy_alternative_upstream_name)$/.test(
        name,
      )
    ) {
      throw new Unsupported(`$${name} steers ingress-nginx's Lua; use the annotation instead`);
    }
    at.block.script.push({ do: 'set', name, value: at.phrase(onOneLine(value)), place: at.place });
  }),
  set_escape_uri: plain(ANY_SCRIPT, 1, 2, ([variable = '', value = variable], at) => {
    at.block.script.push({
      do: 'set',
      name: at.assigned(variable),
      value: at.phrase(onOneLine(value)),
      escaped: true,
      place: at.place,
    });
  }),
  if: {
    levels: ['server', 'location', 'auth'],
    args: [1, 5],
    block: true,
    read(args, at) {
      const test = testOf(args, at);
      const body = at.inner(at.level === 'server' ? 'server-if' : at.level === 'auth' ? 'auth-if' : 'if');
      at.block.script.push({ do: 'if', test, body, place: at.place });
    },
  },
  rewrite: plain(SCRIPT, 2, 3, ([pattern = '', to = '', written], at) => {
    if (to === '') expected('a replacement', to);
    const given = written === undefined ? undefined : FLAG.parse(written, NOWHERE);
    const flag = ABSOLUTE_URL.test(to) && given !== 'permanent' ? 'redirect' : given;
    const regex = at.regex(pattern, false);
    at.block.script.push({ do: 'rewrite', regex, to: at.phrase(onOneLine(to), true), flag, place: at.place });
  }),
  return: plain(ANY_SCRIPT, 1, 2, (args, at) => {
    const [code = '', text] = args.length === 1 && ABSOLUTE_URL.test(args[0] ?? '') ? ['302', ...args] : args;
    const status = integer(200, 599).parse(code, NOWHERE);
    const phrase = text ? at.phrase(/^30[12378]$/.test(code) ? onOneLine(text) : text) : undefined;
    at.block.script.push({ do: 'return', status, text: phrase, place: at.place });
  }),
  break: plain(ANY_SCRIPT, 0, 0, (_, at) => at.block.script.push({ do: 'break', place: at.place })),
  location: {
    levels: ['server', 'location'],
    args: [1, 2],
    block: true,
    read(args, at) {
      const title = onOneLine(['location', ...args].join(' '));
      at.block.locations.push({ match: matchOf(args, at), body: at.inner('location'), title, place: at.place });
    },
  },
  internal: plain(['location'], 0, 0, (_, at) => (at.block.options.internal = at.place)),
  proxy_pass: passRule(false),
  grpc_pass: passRule(true),
  error_page: harmless(
    plain([...SERVER_AND_BELOW, 'if'], 2, 64, (args, at) => at.add('errorPages', errorPageOf(args, at))),
  ),

  allow: addressRule(true),
  deny: addressRule(false),
  limit_except: {
    levels: ['location'],
    args: [1, 16],
    block: true,
    read(args, at) {
      if (at.block.limitExcept) throw new BadValue('its block has one already');
      const methods = args.map((name) => method.parse(name.toUpperCase(), NOWHERE));
      if (methods.includes('GET')) methods.push('HEAD');
      at.block.limitExcept = { methods, body: at.inner('limit_except') };
    },
  },
  auth_request: plain(SERVER_AND_BELOW, 1, 1, ([target = ''], at) => {
    if (target !== 'off' && !/^\/[!"%-~]*$/.test(target)) expected('a path', target);
    at.block.options.authRequest = target !== 'off' && { target, place: at.place };
  }),
  auth_request_set: plain(SERVER_AND_BELOW, 2, 2, ([name = '', value = ''], at) =>
    at.add('authVariables', { name: at.assigned(name), value: at.phrase(onOneLine(value)) }),
  ),
  auth_basic: plain([...SERVER_AND_BELOW, 'limit_except'], 1, 1, ([realm], at) => {
    if (realm !== 'off') throw new BadValue(`${NEEDS_FILES}; use the annotations auth-type and auth-secret`);
    at.block.options.noPassword = true;
  }),
  set_real_ip_from: plain(SERVER_AND_BELOW, 1, 1, ([range = ''], at) =>
    at.add('trustedProxies', addressRange.parse(range, NOWHERE)),
  ),
  real_ip_header: plain(SERVER_AND_BELOW, 1, 1, ([name = ''], at) => {
    if (name === 'proxy_protocol') throw new NotNeeded("with use-proxy-protocol, that is always the client's address");
    at.block.options.addressHeader = token.parse(name, NOWHERE);
  }),
  real_ip_recursive: plain(SERVER_AND_BELOW, 1, 1, ([text], at) => (at.block.options.addressRecursive = onOrOff(text))),
  limit_req: limitRule((args) => args.find((word) => word.startsWith('zone='))?.slice(5)),
  limit_conn: limitRule(([zone]) => zone),
  limit_req_status: limitStatus,
  limit_conn_status: limitStatus,
};
