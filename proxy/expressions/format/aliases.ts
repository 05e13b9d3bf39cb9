import { listenerId } from '../../core/listener-id.ts';
import type { Stream } from '../../core/stream.ts';
import { wallTime } from '../../io/clock.ts';
import type { Endpoint } from '../../io/ip.ts';
import { dateFormatter } from '../../protocols/strftime.ts';
import { outgoingEndpoint, serverEndpoint } from '../fetches/connection.ts';
import { requestLine } from '../fetches/http.ts';
import { HOST_NAME, masterPid } from '../fetches/process.ts';
import { statusSent, streamNumber, terminationState } from '../fetches/stream.ts';
import { type Alias, counter, escapeUrl, growing, plain, type Read, text, toHex, type Value } from './alias.ts';
import * as timers from './timers.ts';

function endpointAliases(
  letter: string,
  what: string,
  endpointOf: (stream: Stream) => Endpoint | undefined,
  unixPort?: Read,
): Record<string, Alias> {
  const port =
    (write: (port: number) => Value): Read =>
    (stream) => {
      const endpoint = endpointOf(stream);
      return endpoint?.ip ? write(endpoint.port) : (unixPort?.(stream) ?? '-');
    };
  const address =
    (write: (ip: NonNullable<Endpoint['ip']>) => string): Read =>
    (stream) => {
      const endpoint = endpointOf(stream);
      return endpoint && (endpoint.ip ? write(endpoint.ip) : 'unix');
    };
  return {
    [`${letter}i`]: {
      ...text(
        `The address of ${what}.`,
        address((ip) => ip.text),
      ),
      hex: address((ip) => Buffer.from(ip.bytes).toString('hex').toUpperCase()),
    },
    [`${letter}p`]: {
      ...plain(
        `The port of ${what}.`,
        port((number) => number),
      ),
      hex: port((number) => toHex(number, 4)),
    },
  };
}

const LOG_DATE = '%d/%b/%Y:%H:%M:%S';
const MILLISECONDS = Array.from({ length: 1000 }, (_, count) => `${count}`.padStart(3, '0'));
const startedAt = (stream: Stream): number => stream.startedAt;

function preciseDate(doc: string, momentOf: (stream: Stream) => number): Alias {
  const format = dateFormatter(`${LOG_DATE}.`, 'local');
  let [last, written] = [NaN, ''];
  return plain(doc, (stream) => {
    const time = wallTime(momentOf(stream));
    if (time !== last) [last, written] = [time, format(Math.floor(time / 1000)) + MILLISECONDS[time % 1000]!];
    return written;
  });
}

function zonedDate(doc: string, momentOf: (stream: Stream) => number, zone: 'local' | 'utc'): Alias {
  const format = dateFormatter(`${LOG_DATE} %z`, zone);
  return plain(doc, (stream) => format(Math.floor(wallTime(momentOf(stream)) / 1000)));
}

const VERSIONS = { '1.0': 'HTTP/1.0', '1.1': 'HTTP/1.1', '2.0': 'HTTP/2.0', '3.0': 'HTTP/3.0' };
const BAD_REQUEST = '<BADREQ>';

/** The request line is kept up to `tune.http.logurilen`. */
function linePart(doc: string, part: (target: string, method: string, version: string) => string): Alias {
  return text(doc, (stream) => {
    const line = requestLine(stream);
    if (!line) return BAD_REQUEST;
    const room = stream.config.global.samples.uriLength - line.method.length - 1;
    const target = line.target.length > room ? line.target.slice(0, room) : line.target;
    const version = line.target.length + ' HTTP/1.1'.length > room ? '' : VERSIONS[stream.request!.version];
    return part(escapeUrl(target), line.method, version);
  });
}

const beforeQuery = (target: string): string => target.split('?', 1)[0]!;

export const STREAM_ALIASES: Readonly<Record<string, Alias>> = {
  ...endpointAliases('c', 'the client', (stream) => stream.source, listenerId),
  ...endpointAliases('f', 'the frontend, as the client asked for it', (stream) => stream.destination, listenerId),
  ...endpointAliases('b', "the server connection's near end", outgoingEndpoint),
  ...endpointAliases('s', 'the server', serverEndpoint),
  f: text("The frontend's name.", ({ frontend }) => frontend.name),
  ft: text("The frontend's name, with `~` if the listener speaks TLS.", ({ frontend, session }) =>
    session.listener.bind.tls ? `${frontend.name}~` : frontend.name,
  ),
  b: text("The backend's name, or the frontend's if none was chosen.", ({ backend }) => backend.name),
  s: text(
    "The server's name, `<NOSRV>`, or a service such as `<STATS>`.",
    ({ server, serviceName }) => serviceName ?? server?.name ?? '<NOSRV>',
  ),
  H: text("The machine's name.", () => HOST_NAME),
  pid: counter("The master's process id.", masterPid),
  rt: counter("The stream's number.", streamNumber),

  t: preciseDate('When the connection was accepted, in local time with milliseconds.', timers.acceptedAt),
  T: zonedDate('The same in UTC, without milliseconds.', timers.acceptedAt, 'utc'),
  Tl: zonedDate('The same in local time with its zone.', timers.acceptedAt, 'local'),
  Ts: counter('The same in seconds since 1970.', (stream) => Math.floor(wallTime(timers.acceptedAt(stream)) / 1000)),
  ms: {
    ...plain('The milliseconds of that moment.', (stream) => MILLISECONDS[wallTime(timers.acceptedAt(stream)) % 1000]),
    hex: (stream) => toHex(wallTime(timers.acceptedAt(stream)) % 1000, 2),
    isPadded: true,
  },
  tr: preciseDate("When the request's first byte came, in local time with milliseconds.", startedAt),
  trg: zonedDate('The same in UTC, without milliseconds.', startedAt, 'utc'),
  trl: zonedDate('The same in local time with its zone.', startedAt, 'local'),

  Th: plain('Milliseconds for the PROXY header and the TLS handshake.', timers.handshakeTime),
  Ti: plain('Milliseconds of silence before the request.', timers.idleTime),
  TR: plain("Milliseconds from the request's first byte to the end of its head.", timers.headTime),
  Tq: plain('`%Th`, `%Ti` and `%TR` together.', timers.requestTime),
  Tw: plain('Milliseconds in rules and queues.', timers.queueTime),
  Tc: plain('Milliseconds to connect to the server, retries included.', timers.connectTime),
  Tr: plain("Milliseconds until the response's head.", timers.responseTime),
  Td: plain("Milliseconds for the response's body.", timers.dataTime),
  Ta: growing("Milliseconds from the request's first byte to the end.", timers.activeTime),
  Tt: growing('Milliseconds from the accept to the end.', timers.totalTime),
  Tu: growing('`%Tt` without `%Ti`.', timers.userTime),

  ST: plain('The status sent to the client, or -1.', (stream) => statusSent(stream) ?? (stream.isHttp ? -1 : 0)),
  B: growing('The bytes sent to the client.', ({ bytesOut }) => bytesOut),
  U: plain('The bytes from the client.', ({ bytesIn }) => bytesIn),
  ts: plain('The termination code: who ended the stream, and in which phase.', terminationState),
  rc: plain('The retries, with `+` after a redispatch.', ({ retries, redispatched }) =>
    redispatched ? `+${retries}` : retries,
  ),
  sq: plain("How many waited ahead in the server's queue.", (stream) => stream.serverQueuePosition),
  bq: plain("How many waited ahead in the backend's queue.", (stream) => stream.backendQueuePosition),

  r: linePart('The request line as received.', (target, method, version) =>
    version ? `${method} ${target} ${version}` : `${method} ${target}`,
  ),
  HM: linePart('The method.', (_target, method) => method),
  HU: linePart('The target.', (target) => target),
  HP: linePart('The target without its query.', beforeQuery),
  HPO: linePart('The path alone.', (target) => beforeQuery(target).replace(/^[a-z][\w+.-]*:\/\/[^/]*/i, '')),
  HQ: linePart('The query with its question mark.', (target) => target.slice(beforeQuery(target).length)),
  HV: linePart('The HTTP version.', (_target, _method, version) => version),
};
