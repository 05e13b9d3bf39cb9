import type { GlobalConfig } from '../../config/global.ts';
import { type Keyword, type ProxyKeyword, toggle } from '../../config/keywords.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import { prependRule, Verdict } from '../../core/rule.ts';
import { isLayer4 } from '../../core/settings.ts';
import { HOST_NAME } from '../../expressions/fetches/process.ts';
import { compileFormat } from '../../expressions/format/format.ts';
import { compileEscapedFormat, ESCAPINGS } from './escaped-format.ts';
import { addHeaderKeepingRule } from './fetches.ts';
import { compileLines } from './line.ts';
import type { LogSettings } from './settings.ts';
import { addStepRules, LOG_STEPS } from './steps.ts';
import { parseTarget, parseTargets, TARGET_ARGS } from './target.ts';

const COUNTS = '%ac/%fc/%bc/%sc/%rc %sq/%bq';
const HTTP = `%ci:%cp [%tr] %ft %b/%s %TR/%Tw/%Tc/%Tr/%Ta %ST %B %CC %CS %tsc ${COUNTS} %hr %hs %{+Q}r`;

const TLS_SECRETS = [
  'CLIENT_EARLY_TRAFFIC_SECRET',
  'CLIENT_HANDSHAKE_TRAFFIC_SECRET',
  'SERVER_HANDSHAKE_TRAFFIC_SECRET',
  'CLIENT_TRAFFIC_SECRET_0',
  'SERVER_TRAFFIC_SECRET_0',
  'EXPORTER_SECRET',
  'EARLY_EXPORTER_SECRET',
];

/** The lines of an SSLKEYLOGFILE. */
function keyLog(side: 'fc' | 'bc'): string {
  const line = (label: string, fetch: string): string =>
    `${label} %[ssl_${side}_client_random,hex] %[ssl_${side}_${fetch}]`;
  const secrets = TLS_SECRETS.map((label) => line(label, label.toLowerCase()));
  return [line('CLIENT_RANDOM', 'session_key,hex'), ...secrets].join('\n');
}

/** The built-in formats. A config can extend one through its variable, such as `${HAPROXY_HTTP_LOG_FMT}`. */
export const LOG_FORMATS = {
  TCP_LOG: `%ci:%cp [%t] %ft %b/%s %Tw/%Tc/%Tt %B %ts ${COUNTS}`,
  TCP_CLF_LOG:
    '%{+Q}o %{-Q}ci - - [%T] "TCP " 000 %B "" "" %cp %ms %ft %b %s %Th %Tw %Tc %Tt %U %ts-- %ac %fc %bc %sc %rc %sq %bq "" "" ',
  HTTP_LOG: HTTP,
  HTTP_CLF_LOG:
    '%{+Q}o %{-Q}ci - - [%trg] %r %ST %B "" "" %cp %ms %ft %b %s %TR %Tw %Tc %Tr %Ta %tsc %ac %fc %bc %sc %rc %sq %bq %CC %CS %hrl %hsl',
  HTTPS_LOG: `${HTTP} %[fc_err]/%[ssl_fc_err,hex]/%[ssl_c_err]/%[ssl_c_ca_err]/%[ssl_fc_is_resumed] %[ssl_fc_sni]/%sslv/%sslc`,
  KEYLOG_FC_LOG: keyLog('fc'),
  KEYLOG_BC_LOG: keyLog('bc'),
};

function change(proxy: ProxyConfig, settings: Partial<LogSettings>): void {
  proxy.log = { ...proxy.log, ...settings };
}

function formatOption(name: string, doc: string, plain: string, common: string | null): ProxyKeyword {
  return {
    name: `option ${name}`,
    args: common ? '[clf]' : '',
    where: 'df',
    doc,
    parse(proxy, args, scope) {
      const format = compileLines(common && args.accept('clf') ? common : plain, scope);
      change(proxy, { format, tcpFormat: name === 'tcplog' ? null : compileLines(LOG_FORMATS.TCP_LOG, scope) });
    },
  };
}

export const globalKeywords: readonly Keyword<GlobalConfig>[] = [
  {
    name: 'log',
    args: TARGET_ARGS,
    doc: 'Adds a destination for the messages of the process, and of every proxy that says `log global`.',
    negatable: true,
    parse: ({ log }, args, scope) =>
      void (log.targets = args.negated ? [] : [...log.targets, parseTarget(args, scope)]),
  },
  {
    name: 'log-tag',
    args: '<tag>',
    doc: 'The program name in syslog headers; by default `haproxy`.',
    parse: ({ log }, args) => void (log.tag = args.next('a tag')),
  },
  {
    name: 'log-send-hostname',
    args: '[<name>]',
    doc: "Puts this name, or the machine's, in syslog headers.",
    parse: ({ log }, args) => void (log.hostName = args.optional() ?? HOST_NAME),
  },
  {
    name: 'tune.http.logurilen',
    args: '<length>',
    doc: 'How much of a request line is kept for the log; by default 1024 bytes.',
    parse: ({ samples }, args) => void (samples.uriLength = args.integer(1)),
  },
];

export const proxyKeywords: readonly ProxyKeyword[] = [
  {
    name: 'log',
    args: `global | ${TARGET_ARGS}`,
    where: 'dfb',
    doc: "Adds a destination for this proxy's traffic and events; `no log` forgets those so far.",
    negatable: true,
    parse(proxy, args, scope) {
      const { targets } = proxy.log;
      if (args.negated) return change(proxy, { targets: [] });
      const added = parseTargets(args, scope);
      change(proxy, { targets: targets.length === 0 ? added : [...new Set([...targets, ...added])] });
    },
  },
  {
    name: 'log-format',
    args: '<format>',
    where: 'df',
    doc: 'The line that is logged for each request or TCP session.',
    parse: (proxy, args, scope) =>
      change(proxy, { format: compileLines(args.next('a format'), scope), tcpFormat: null }),
  },
  {
    name: 'x-log-format',
    args: `${ESCAPINGS.join('|')} <format>`,
    where: 'df',
    doc: 'Like `log-format`, but spaces are kept and every value is escaped, as `\\x22` or for a JSON string.',
    parse(proxy, args, scope) {
      const escaping = args.oneOf(ESCAPINGS);
      change(proxy, { format: compileEscapedFormat(args.next('a format'), escaping, scope), tcpFormat: null });
    },
  },
  {
    name: 'error-log-format',
    args: '<format>',
    where: 'df',
    doc: 'The line for a failed handshake, or a request that could not be read.',
    parse: (proxy, args, scope) => change(proxy, { errorFormat: compileLines(args.next('a format'), scope) }),
  },
  {
    name: 'log-format-sd',
    args: '<format>',
    where: 'df',
    doc: 'The structured data of lines in the `rfc5424` format.',
    parse(proxy, args, scope) {
      scope.phase = 'log';
      change(proxy, { structuredData: compileFormat(args.next('a format'), scope, 'log') });
    },
  },
  {
    name: 'log-tag',
    args: '<tag>',
    where: 'dfb',
    doc: "The program name in the headers of this proxy's lines.",
    parse: (proxy, args) => change(proxy, { tag: args.next('a tag') }),
  },
  LOG_STEPS,
  formatOption(
    'tcplog',
    'Logs each session with its timers, byte count and termination code.',
    LOG_FORMATS.TCP_LOG,
    LOG_FORMATS.TCP_CLF_LOG,
  ),
  formatOption(
    'httplog',
    'Logs each request with its status, timers and captures; `clf` starts with the Common Log Format.',
    LOG_FORMATS.HTTP_LOG,
    LOG_FORMATS.HTTP_CLF_LOG,
  ),
  formatOption(
    'httpslog',
    'Like `option httplog`, with the outcome of the TLS handshake at the end.',
    LOG_FORMATS.HTTPS_LOG,
    null,
  ),
  toggle('option logasap', 'df', 'Logs when the response begins, not when it ends.', (proxy, early) =>
    change(proxy, { early }),
  ),
  toggle(
    'option dontlognull',
    'df',
    'Does not log connections on which the client sent nothing.',
    (proxy, skipsEmpty) => change(proxy, { skipsEmpty }),
  ),
  toggle(
    'option dontlog-normal',
    'df',
    'Logs only errors, timeouts, retries and 5xx responses.',
    (proxy, skipsNormal) => change(proxy, { skipsNormal }),
  ),
  toggle(
    'option log-separate-errors',
    'df',
    'Logs errors, timeouts, retries and 5xx responses at the level `err`.',
    (proxy, raisesErrors) => change(proxy, { raisesErrors }),
  ),
];

export function finishProxy(proxy: ProxyConfig, scope: Scope): void {
  const { targets, format, tcpFormat, steps } = proxy.log;
  if (proxy.isFrontend && proxy.log.keepsHeaders) addHeaderKeepingRule(proxy);
  if (!proxy.isFrontend || targets.length === 0) return;
  if (tcpFormat && isLayer4(proxy)) {
    scope.warn(`'option httplog' needs 'mode http', so ${proxy.kind} '${proxy.name}' falls back to 'option tcplog'`);
    change(proxy, { format: tcpFormat });
  }
  if (targets.some(({ profile }) => profile !== null)) change(proxy, { hasProfiles: true });
  if (steps) return addStepRules(proxy, steps);
  if (format !== null || proxy.log.hasProfiles) return;
  prependRule(proxy, 'tcpRequest', {
    condition: null,
    place: proxy.place,
    action(stream) {
      stream.runtime.logs.streamStarted(stream);
      return Verdict.Next;
    },
  });
}
