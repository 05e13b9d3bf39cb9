import { ConfigError } from '../../config/diagnostics.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import { prependRule, Verdict } from '../../core/rule.ts';
import type { Stream } from '../../core/stream.ts';
import { requestLine } from '../../expressions/fetches/http.ts';
import { activeTime } from '../../expressions/format/timers.ts';
import { converterOf, fetchOf, fetchWith } from '../../expressions/rows.ts';
import type { ConverterKeyword, FetchKeyword } from '../../expressions/sample.ts';
import { lowerCase } from '../../expressions/text.ts';
import { intern } from '../../io/intern.ts';
import * as attempts from './attempts.ts';

declare module '../../core/slots.ts' {
  interface StreamSlots {
    /** The request's header names and values before any rule, where a format asks for them. */
    receivedHeaders: readonly string[] | null;
  }
}

const VERSIONS = { '1.0': 'HTTP/1.0', '1.1': 'HTTP/1.1', '2.0': 'HTTP/2.0', '3.0': 'HTTP/3.0' };
const FRACTIONS = Array.from({ length: 1000 }, (_, count) => `.${`${count}`.padStart(3, '0')}`);
const SHORT_TIMES = FRACTIONS.map((fraction) => `0${fraction}`);

function asSeconds(milliseconds: number): string | undefined {
  if (milliseconds < 0) return undefined;
  return SHORT_TIMES[milliseconds] ?? `${Math.floor(milliseconds / 1000)}${FRACTIONS[milliseconds % 1000]}`;
}

type Detail = string | number | undefined;

const DETAILS = new Map<string, [last: (stream: Stream) => Detail, earlier: (attempt: attempts.Attempt) => Detail]>([
  ['address', [attempts.serverAddress, ({ address }) => address]],
  ['status', [attempts.serverStatus, ({ status }) => status]],
  ['connect-time', [(stream) => asSeconds(attempts.connectTime(stream)), ({ connect }) => asSeconds(connect)]],
  ['head-time', [(stream) => asSeconds(attempts.headTime(stream)), ({ head }) => asSeconds(head)]],
  ['time', [(stream) => asSeconds(attempts.totalTime(stream)), ({ total }) => asSeconds(total)]],
  ['body-bytes', [(stream) => stream.serverBodyBytes, ({ bytes }) => bytes]],
]);

function compileAttempts([name = '']: readonly string[]) {
  const [last, earlier] = DETAILS.get(name) ?? [];
  if (!last || !earlier) throw new ConfigError(`'${name}' is not one of ${[...DETAILS.keys()].join(', ')}`);
  return (stream: Stream): string | undefined => {
    const own = attempts.triedServer(stream) ? `${last(stream) ?? '-'}` : undefined;
    if (stream.failedAttempts === null) return own;
    return [...stream.failedAttempts.map((attempt) => earlier(attempt) ?? '-'), ...(own ? [own] : [])].join(', ');
  };
}

function joinedHeader(list: readonly string[] | null | undefined, name: string): string | undefined {
  let found: string | undefined;
  for (let index = 0; list && index < list.length; index += 2) {
    if (list[index] !== name) continue;
    found = found === undefined ? list[index + 1] : `${found}${name === 'cookie' ? ';' : ','} ${list[index + 1]}`;
  }
  return found;
}

function compileReceivedHeader([text = '']: readonly string[], { proxy }: Scope) {
  if (!proxy || proxy.kind === 'backend') throw new ConfigError("'x-received_hdr' needs a frontend or its defaults");
  proxy.log = { ...proxy.log, keepsHeaders: true };
  const name = intern(lowerCase(text));
  return (stream: Stream) => joinedHeader(stream.receivedHeaders, name);
}

export function addHeaderKeepingRule(proxy: ProxyConfig): void {
  prependRule(proxy, 'requestReceived', {
    condition: null,
    place: proxy.place,
    action(stream) {
      stream.receivedHeaders = stream.request?.headers.list.slice() ?? null;
      return Verdict.Next;
    },
  });
}

/** HTTP/2 has no target of its own, and the one that is made for it repeats the scheme and the host. */
function receivedTarget(stream: Stream): string | undefined {
  const target = requestLine(stream)?.target;
  return target?.startsWith('/') ? target : target?.replace(/^[a-z][\w+.-]*:\/\/[^/?]*/i, '');
}

function compileChain(_args: readonly string[], scope: Scope) {
  const sent = compileReceivedHeader(['x-forwarded-for'], scope);
  return (stream: Stream) => [sent(stream), stream.source.ip?.text].filter(Boolean).join(', ');
}

export const LOG_FETCHES: readonly FetchKeyword[] = [
  fetchWith(
    'x-attempts(<detail>)',
    'str',
    'end',
    'One detail of each try at a server, with commas between them: `address`, `status`, `connect-time`, `head-time`, `time` or `body-bytes`.',
    compileAttempts,
  ),
  fetchOf(
    'x-final_status',
    'sint',
    'end',
    'The status sent, or 499 if the client left first. In TCP mode 200, 403 after a rule refused, or 502 without a server.',
    (stream) => (stream.isHttp ? attempts.finalStatus(stream) : attempts.connectionStatus(stream)),
  ),
  fetchOf(
    'x-body_bytes_out',
    'sint',
    'end',
    'The bytes of the body sent to the client.',
    (stream) => stream.bodyBytesOut,
  ),
  fetchOf('x-received_target', 'str', 'request', 'The path and query before any rule changed them.', receivedTarget),
  fetchWith(
    'x-received_hdr(<name>)',
    'str',
    'request',
    'All lines of a request header, joined, before any rule changed them.',
    compileReceivedHeader,
  ),
  fetchWith(
    'x-received_chain',
    'str',
    'request',
    "The `X-Forwarded-For` received, and then the client's address.",
    compileChain,
  ),
  fetchOf('x-received_version', 'str', 'request', 'The version with its prefix: `HTTP/1.1`.', ({ request }) =>
    request ? VERSIONS[request.version] : undefined,
  ),
  fetchOf(
    'x-fc_serial',
    'sint',
    'connection',
    "A number that tells the client's connection from the others.",
    ({ runtime, session }) => runtime.logs?.serialOf(session),
  ),
  fetchOf(
    'x-fc_requests',
    'sint',
    'connection',
    "How many requests the client's connection has carried.",
    ({ session }) => session.streamCount,
  ),
  fetchOf('x-duration', 'sint', 'end', 'The milliseconds that a log shows as `%Ta`.', activeTime),
  fetchOf(
    'x-proxy_src',
    'str',
    'connection',
    "The client's address in the PROXY header, if there was one.",
    ({ session }) => session.proxyHeader?.addresses?.source,
  ),
  fetchOf(
    'x-proxy_src_port',
    'sint',
    'connection',
    "The client's port in the PROXY header.",
    ({ session }) => session.proxyHeader?.addresses?.sourcePort,
  ),
];

export const LOG_CONVERTERS: readonly ConverterKeyword[] = [
  converterOf('x-nonempty', 'str', 'str', 'Gives nothing for an empty text.', (text) => text || undefined),
  converterOf(
    'x-seconds',
    'sint',
    'str',
    'Writes milliseconds as seconds with three decimals. A negative number gives nothing.',
    (milliseconds) => asSeconds(Number(milliseconds)),
  ),
];
