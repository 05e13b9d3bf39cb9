import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import { hint, type Keyword, type ProxyKeyword, type ProxySides } from '../../config/keywords.ts';
import type { Module } from '../../config/language.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import type { ServerConfig } from '../../config/server.ts';
import { parseInteger } from '../../config/values.ts';
import { canShare } from '../../core/listeners.ts';
import type { ForwardSettings, Timeouts } from '../../core/settings.ts';
import { compileText } from '../../expressions/compile.ts';
import { formatAddress } from '../../io/address.ts';
import { isToken } from '../../protocols/http/headers.ts';
import { checkBackend, ROUTING_KEYWORDS, SWITCH_MODE } from './routing.ts';
import { connection, forward, option } from './rows.ts';

function timeout(name: string, field: keyof Timeouts, where: ProxySides, doc: string): ProxyKeyword {
  return {
    name: `timeout ${name}`,
    args: '<time>',
    where,
    doc,
    parse: (proxy, args) => void (proxy.timeouts = { ...proxy.timeouts, [field]: args.time() }),
  };
}

const TIMEOUTS = [
  timeout('client', 'client', 'df', 'Limits how long a client may stay silent when it is expected to send or read.'),
  timeout('client-fin', 'clientFin', 'df', "Limits a client's silence once the server has closed its half."),
  timeout('client-hs', 'clientHandshake', 'df', 'Limits the PROXY header and the TLS handshake.'),
  timeout('connect', 'connect', 'db', 'Limits one attempt to connect to a server.'),
  timeout('server', 'server', 'db', 'Limits how long a server may stay silent when it is expected to send or read.'),
  timeout('server-fin', 'serverFin', 'db', "Limits a server's silence once the client has closed its half."),
  timeout('tunnel', 'tunnel', 'db', 'Replaces the client and server timeouts in TCP mode and after an upgrade.'),
  timeout('http-request', 'httpRequest', 'dfb', "Limits the wait for a request's whole head."),
  timeout('http-keep-alive', 'httpKeepAlive', 'dfb', 'Limits the wait for the next request on a connection.'),
  timeout('queue', 'queue', 'db', 'Limits the wait in a queue.'),
  timeout('tarpit', 'tarpit', 'dfb', 'Sets how long `tarpit` holds a request.'),
  timeout('check', 'check', 'db', 'Limits a health check once it has connected.'),
  timeout(
    'x-request',
    'request',
    'db',
    'Limits an HTTP request from its head to the end of the response, with all retries.',
  ),
  timeout(
    'x-attempt',
    'attempt',
    'db',
    'Limits one try of an HTTP request, from sending it to the end of the response.',
  ),
];

const RETRY_FAILURES = ['conn-failure', 'empty-response', 'junk-response', 'response-timeout', '0rtt-rejected'];
const RETRY_STATUSES = ['401', '403', '404', '408', '421', '425', '429', '500', '501', '502', '503', '504'];

function parseRetryOn(args: Args): Partial<ForwardSettings> {
  const retryOn = new Set<string>();
  do {
    const word = args.peek()?.startsWith('x-')
      ? `${parseInteger(args.next('a status').slice(2), 400, 599)}`
      : args.oneOf(['none', 'all-retryable-errors', ...RETRY_FAILURES, ...RETRY_STATUSES]);
    const words = word === 'all-retryable-errors' ? [...RETRY_FAILURES, '500', '502', '503', '504'] : [word];
    for (const each of words) retryOn.add(each);
  } while (!args.done);
  if (retryOn.has('none') && retryOn.size > 1) throw new ConfigError("'retry-on none' cannot be combined with others");
  return { retryOn, replaysRequests: [...retryOn].some((word) => word !== 'conn-failure' && word !== 'none') };
}

const FORWARDING: readonly ProxyKeyword[] = [
  forward('retries', '<number>', 'db', 'Sets how often a failed attempt is repeated (default 3).', (args) => ({
    retries: args.leadingInteger(),
  })),
  forward(
    'retry-on',
    '<failure or status>…',
    'db',
    'Names the failures that are retried (default `conn-failure`). Any status from 400 to 599 can be given as `x-409`.',
    parseRetryOn,
  ),
  forward('x-retry-backoff', '<time>', 'db', 'Waits at least this long before each retry.', (args) => ({
    retryBackoff: args.time(),
  })),
  forward('x-retry-within', '<time>', 'db', 'Begins no retry later than this after the first try.', (args) => ({
    retryWindow: args.time(),
  })),
  {
    ...forward('option redispatch', '[<interval>]', 'db', 'Lets retries go to another server.', (args) => ({
      redispatch: args.negated ? 0 : args.done ? -1 : args.integer(-(2 ** 31)),
    })),
    negatable: true,
  },
  forward(
    'http-reuse',
    'never|safe|aggressive|always',
    'db',
    'Says which requests may use an idle server connection.',
    (args) => ({
      reuse: args.oneOf(['never', 'safe', 'aggressive', 'always']),
    }),
  ),
  forward('http-send-name-header', '<name>', 'db', "Sends the chosen server's name in this header.", (args) => {
    const name = args.next('a header name');
    if (!isToken(name)) throw new ConfigError(`'${name}' is not a header name`);
    return { serverNameHeader: name.toLowerCase() };
  }),
  option(
    'abortonclose',
    'dfb',
    'Gives up a request when its client closes its sending half (the default in HTTP backends).',
    (on) => ({
      abortOnClose: on,
    }),
  ),
  option('nolinger', 'dfb', 'Closes connections with a reset.', (on) => ({ noLinger: on })),
  option('independent-streams', 'dfb', "Keeps one side's traffic from putting off the other's timeout.", (on) => ({
    independentStreams: on,
  })),
  forward(
    'max-session-srv-conns',
    '<number>',
    'df',
    'Limits the idle server connections that are kept for one client alone (default 5).',
    (args) => ({ maxPrivateConnections: args.integer() }),
  ),
];

const SERVER: readonly Keyword<ServerConfig>[] = [
  connection('proto', 'h1|h2|fcgi|spop', 'Forces the HTTP version, FastCGI or SPOP.', (args) => ({
    protocol: args.oneOf(['h1', 'h2', 'fcgi', 'spop']),
  })),
  connection('ws', 'auto|h1|h2', 'Chooses the HTTP version for WebSockets.', (args) => ({
    webSocket: args.oneOf(['auto', 'h1', 'h2']),
  })),
  connection('pool-max-conn', '<number>', 'Limits the idle connections that each worker keeps.', (args) => ({
    poolMax: args.integer(-1),
  })),
  connection('pool-purge-delay', '<time>', 'Closes half of the unneeded idle connections this often.', (args) => ({
    poolPurgeDelay: args.time(),
  })),
  connection(
    'x-pool-max-idle',
    '<time>',
    'Gives no request to a connection that has been idle for this long.',
    (args) => ({
      poolMaxIdle: args.time(),
    }),
  ),
  connection('x-pool-max-age', '<time>', 'Gives no request to a connection that was opened this long ago.', (args) => ({
    poolMaxAge: args.time(),
  })),
  connection(
    'idle-ping',
    '<time>',
    'Pings an idle HTTP/2 connection this often, and closes it if no answer comes before the next.',
    (args) => ({ idlePing: args.time() }),
  ),
  connection('max-reuse', '<number>', 'Limits how often a connection is used again.', (args) => ({
    maxReuse: args.integer(-1),
  })),
  connection(
    'pool-conn-name',
    '<expression>',
    'Shares a connection only between requests with the same value.',
    (args, scope) => {
      scope.phase = 'connect';
      const evaluate = compileText(args.next('an expression'), scope);
      return { poolName: (stream) => evaluate(stream) ?? '' };
    },
  ),
  hint('pool-low-conn', 1),
];

/** With SO_REUSEPORT the kernel shares a TCP port between its sockets. Any other address can be bound only once. */
function checkAddresses(proxy: ProxyConfig, scope: Scope): void {
  const { global } = scope;
  for (const bind of proxy.binds.filter(({ disabled }) => !disabled)) {
    const keys = bind.addresses.map(formatAddress);
    scope.link((config) => {
      for (const other of config.frontends.values()) {
        for (const earlier of other.disabled ? [] : other.binds) {
          if (earlier === bind) return;
          const taken = earlier.disabled
            ? undefined
            : earlier.addresses.find((each) => keys.includes(formatAddress(each)) && !canShare(each, global));
          if (taken)
            throw new ConfigError(
              `${formatAddress(taken)} is already bound at ${earlier.place.file}:${earlier.place.line}`,
            );
        }
      }
    }, bind.place);
  }
}

export const forwardingModule: Module = {
  proxy: [...TIMEOUTS, ...FORWARDING, ...ROUTING_KEYWORDS],
  server: SERVER,
  actions: [SWITCH_MODE],
  finishProxy(proxy, scope) {
    if (!proxy.isFrontend || proxy.disabled) return;
    checkAddresses(proxy, scope);
    for (const { rawOnly, place } of proxy.binds)
      if (rawOnly && proxy.mode === 'http') scope.alert("'proto none' cannot be used in 'mode http'", place);
    const inherited = proxy.defaultBackend;
    if (inherited !== null && inherited === proxy.defaults?.defaultBackend) {
      scope.link((config) => checkBackend(config, proxy, inherited));
    }
  },
};
