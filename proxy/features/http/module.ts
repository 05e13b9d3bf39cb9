import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { GlobalConfig } from '../../config/global.ts';
import { hint, type Keyword, type ProxyKeyword, type ProxySides, toggle } from '../../config/keywords.ts';
import type { Module } from '../../config/language.ts';
import { isToken } from '../../protocols/http/headers.ts';
import type { HttpGlobals, HttpSettings } from '../../protocols/http/settings.ts';

type Fields<Settings, Type> = { [Key in keyof Settings]: Settings[Key] extends Type ? Key : never }[keyof Settings];

function option(
  name: string,
  where: ProxySides,
  field: Fields<HttpSettings, boolean>,
  doc: string,
  inverse = false,
): ProxyKeyword {
  return toggle(
    `option ${name}`,
    where,
    doc,
    (proxy, on) => void (proxy.http = { ...proxy.http, [field]: on !== inverse }),
  );
}

function connectionMode(name: string, mode: HttpSettings['connectionMode'], doc: string): ProxyKeyword {
  return toggle(`option ${name}`, 'dfb', doc, (proxy, on) => {
    if (on || proxy.http.connectionMode === mode)
      proxy.http = { ...proxy.http, connectionMode: on ? mode : 'keep-alive' };
  });
}

const PROXY: readonly ProxyKeyword[] = [
  connectionMode('http-keep-alive', 'keep-alive', 'Keeps connections open on both sides (the default).'),
  connectionMode('http-server-close', 'server-close', 'Closes the server connection after each response.'),
  connectionMode(
    'httpclose',
    'close',
    "Closes the client's connection after each response, or in a backend the server's.",
  ),
  option('x-send-http10', 'db', 'sendsHttp10', 'Sends requests as HTTP/1.0, unless they are chunked or upgrades.'),
  option('http-pretend-keepalive', 'db', 'pretendKeepAlive', 'Hides from the server that its connection will close.'),
  ...['accept-invalid-http-request', 'accept-unsafe-violations-in-http-request'].map((name) =>
    option(
      name,
      'df',
      'lenientRequests',
      'Accepts odd targets, versions and header values, and drops headers with bad names.',
    ),
  ),
  ...['accept-invalid-http-response', 'accept-unsafe-violations-in-http-response'].map((name) =>
    option(
      name,
      'db',
      'lenientResponses',
      'Accepts odd statuses, versions and header values, and drops headers with bad names.',
    ),
  ),
  option(
    'x-accept-non-ascii-target',
    'df',
    'nonAsciiTargets',
    'Accepts bytes above 127, such as raw UTF-8, in a target.',
  ),
  {
    name: 'x-response-head-size',
    args: '<size>',
    where: 'db',
    doc: 'Accepts heads of this size from servers, where it is more than `tune.bufsize`.',
    parse(proxy, args) {
      const responseHeadSize = args.size();
      if (responseHeadSize > 2 ** 24) throw new ConfigError("'x-response-head-size' must be at most 16m");
      proxy.http = { ...proxy.http, responseHeadSize };
    },
  },
  option(
    'x-strict-framing',
    'dfb',
    'strictFraming',
    'Refuses a chunked message that also has Content-Length, or is of HTTP/1.0, and resets an HTTP/2 response that breaks off with INTERNAL_ERROR.',
  ),
  option(
    'x-h2-absolute-target',
    'db',
    'h2AbsoluteTargets',
    "Sends an HTTP/1 request to an HTTP/2 server with `:authority`, and with the `:scheme` of the server's connection.",
  ),
  option('x-keep-header-case', 'dfb', 'keepsCase', 'Writes header names over HTTP/1 as their sender or rule did.'),
  option(
    'x-gateway-statuses',
    'db',
    'gatewayStatuses',
    'Answers a failed connection to a server with 502 or 504, not 503.',
  ),
  option('h1-case-adjust-bogus-client', 'df', 'adjustClientCase', 'Applies `h1-case-adjust` to responses.'),
  option('h1-case-adjust-bogus-server', 'db', 'adjustServerCase', 'Applies `h1-case-adjust` to requests.'),
  option('http-ignore-probes', 'df', 'ignoreProbes', 'Neither answers nor logs connections that send nothing.'),
  option('disable-h2-upgrade', 'df', 'h2Upgrade', "Refuses HTTP/2's preface on an HTTP/1 connection.", true),
  option(
    'idle-close-on-response',
    'df',
    'idleCloseOnResponse',
    'On a graceful stop, lets idle connections make one more request.',
  ),
  option('http-drop-request-trailers', 'db', 'dropRequestTrailers', 'Removes the trailers of requests.'),
  option('http-drop-response-trailers', 'df', 'dropResponseTrailers', 'Removes the trailers of responses.'),
];

function limit(
  name: string,
  field: Fields<HttpGlobals, number>,
  min: number,
  max: number,
  doc: string,
): Keyword<GlobalConfig> {
  const parse = (global: GlobalConfig, args: Args): void => {
    const value = args.size();
    if (value < min || value > max) throw new ConfigError(`'${name}' must be from ${min} to ${max}`);
    global.http[field] = value;
  };
  return { name, args: '<number>', doc, parse };
}

function glitchLimit(prefix: string, field: Fields<HttpGlobals, number>, peer: string): Keyword<GlobalConfig> {
  const doc = `Closes the connection of ${peer} at this many faults in the protocol, and gracefully at three quarters.`;
  return limit(`${prefix}.glitches-threshold`, field, 0, 2 ** 31 - 1, doc);
}

function addSpelling(global: GlobalConfig, from = '', to = ''): void {
  if (!isToken(from) || from.toLowerCase() !== to.toLowerCase()) {
    throw new ConfigError(`'${from}' and '${to}' must be one header name that differs only in case`);
  }
  global.http.headerCase.set(from.toLowerCase(), to);
}

const GLOBAL: readonly Keyword<GlobalConfig>[] = [
  limit(
    'tune.bufsize',
    'bufferSize',
    1024,
    2 ** 28,
    'Limits a head, and the part of a body that rules see (default 16384).',
  ),
  limit('tune.bufsize.large', 'largeBufferSize', 1024, 2 ** 28, 'Limits a body that `use-large-buffer` waits for.'),
  limit(
    'tune.h2.be.max-concurrent-streams',
    'h2MaxServerStreams',
    0,
    2 ** 31 - 1,
    'Limits the concurrent HTTP/2 streams on a connection to a server (default 100).',
  ),
  limit(
    'tune.h2.fe.max-total-streams',
    'h2MaxTotalStreams',
    0,
    2 ** 31 - 1,
    'Asks an HTTP/2 client for a new connection after this many streams.',
  ),
  limit(
    'x-h1-max-requests',
    'h1MaxRequests',
    0,
    2 ** 31 - 1,
    "Closes an HTTP/1 client's connection after this many requests.",
  ),
  glitchLimit('tune.h1.fe', 'h1ClientGlitches', 'an HTTP/1 client'),
  glitchLimit('tune.h1.be', 'h1ServerGlitches', 'an HTTP/1 server'),
  glitchLimit('tune.h2.fe', 'h2ClientGlitches', 'an HTTP/2 client'),
  glitchLimit('tune.h2.be', 'h2ServerGlitches', 'an HTTP/2 server'),
  limit(
    'tune.glitches.kill.cpu-usage',
    'glitchCpuUsage',
    0,
    100,
    'Applies the glitch thresholds only while the worker is at least this busy, in percent.',
  ),
  {
    name: 'tune.h2.log-errors',
    args: 'none|connection|stream',
    doc: 'Logs the faults of HTTP/2 clients that end a connection, or by default also those that end a stream.',
    parse: (global, args) => void (global.http.h2LoggedErrors = args.oneOf(['none', 'connection', 'stream'])),
  },
  limit('tune.http.maxhdr', 'maxHeaders', 1, 32767, 'Limits the number of headers in a message (default 101).'),
  ...['tune.h2.max-concurrent-streams', 'tune.h2.fe.max-concurrent-streams'].map((name) =>
    limit(name, 'h2MaxStreams', 1, 2 ** 31 - 1, "Limits a client's concurrent HTTP/2 streams (default 100)."),
  ),
  limit(
    'tune.h2.initial-window-size',
    'h2InitialWindow',
    1,
    2 ** 31 - 1,
    "Sets each HTTP/2 stream's first receive window (default 64k); a longer body gets 64k more.",
  ),
  limit(
    'tune.h2.fe.initial-window-size',
    'h2ClientWindow',
    0,
    2 ** 31 - 1,
    'Sets the first receive window of HTTP/2 streams from clients.',
  ),
  limit(
    'tune.h2.be.initial-window-size',
    'h2ServerWindow',
    0,
    2 ** 31 - 1,
    'Sets the first receive window of HTTP/2 streams to servers.',
  ),
  limit(
    'tune.h2.header-table-size',
    'h2HeaderTableSize',
    4096,
    65536,
    'Sets the HPACK table that peers may use (default 4096).',
  ),
  limit(
    'tune.h2.max-frame-size',
    'h2MaxFrameSize',
    16384,
    2 ** 24 - 1,
    'Limits the HTTP/2 frames that peers may send (default 16384).',
  ),
  {
    name: 'h2-workaround-bogus-websocket-clients',
    args: '',
    doc: 'Does not offer WebSockets over HTTP/2.',
    negatable: true,
    parse: (global, args) => void (global.http.h2WebSockets = args.negated),
  },
  {
    name: 'h1-accept-payload-with-any-method',
    args: '',
    doc: 'Accepts a body with GET, HEAD and DELETE in HTTP/1.0, which otherwise gets 413.',
    parse: (global) => void (global.http.anyMethodHasPayload = true),
  },
  {
    name: 'h1-do-not-close-on-insecure-transfer-encoding',
    args: '',
    doc: 'Keeps a connection open after a message with both Transfer-Encoding and Content-Length.',
    parse: (global) => void (global.http.trustsChunksOverLength = true),
  },
  {
    name: 'h1-case-adjust',
    args: '<from> <to>',
    doc: 'Gives the spelling of a header name for peers that need one.',
    parse: (global, args) => addSpelling(global, args.next('a header name'), args.next('its spelling')),
  },
  {
    name: 'h1-case-adjust-file',
    args: '<file>',
    doc: 'Reads such pairs from a file, one a line.',
    parse(global, args, scope) {
      for (const line of scope.readFile(args.next('a file')).toString('latin1').split('\n')) {
        const words = line.replace(/#.*/, '').match(/\S+/g);
        if (words) addSpelling(global, words[0], words[1]);
      }
    },
  },
  ...[
    'tune.maxrewrite',
    'tune.bufsize.small',
    'tune.h2.fe.max-rst-at-once',
    'tune.h1.zero-copy-fwd-recv',
    'tune.h1.zero-copy-fwd-send',
    'tune.h2.zero-copy-fwd-send',
  ].map((name) => hint<GlobalConfig>(name)),
];

export const httpModule: Module = { global: GLOBAL, proxy: PROXY };
