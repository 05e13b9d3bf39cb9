import type { ProxyConfig } from '../../config/proxy.ts';
import { toConfigText } from '../../config/diagnostics.ts';
import type { Stream } from '../../core/stream.ts';
import { wallTime } from '../../io/clock.ts';
import { unitsPerSecond } from '../converters/dates.ts';
import * as timers from '../format/timers.ts';
import { fetchOf, fetchWith, withAliases } from '../rows.ts';
import type { Evaluate, FetchKeyword } from '../sample.ts';

/** Unique among the streams of all workers, until it wraps at 32 bits. */
export const streamNumber = ({ id, runtime }: Stream): number =>
  (id * (runtime.count ?? 1) + (runtime.number ?? 1) - 1) >>> 0;
export const terminationState = ({ cause, causeStage }: Stream): string => (cause === '-' ? '--' : cause + causeStage);

export const statusSent = ({ overrides, response }: Stream): number | undefined =>
  overrides?.replyStatus ?? response?.status;

const ofBackend =
  <T>(read: (stream: Stream) => T): Evaluate<T> =>
  (stream) =>
    stream.hasBackend || stream.backend.isBackend ? read(stream) : undefined;
const timer = (name: string, alias: string, read: (stream: Stream) => number): FetchKeyword =>
  fetchOf(name, 'sint', 'end', `The milliseconds that a log shows as \`%${alias}\`.`, read);

function dateFetch(name: string, doc: string, momentOf: (stream: Stream) => number): FetchKeyword {
  return fetchWith(
    `${name}([<unit>])`,
    'sint',
    'connection',
    `${doc}, since 1970 in \`s\`, \`ms\` or \`us\`.`,
    ([unit]) => {
      const units = unitsPerSecond(unit);
      return (stream) => Math.floor(wallTime(momentOf(stream)) * (units / 1000) + 1e-6);
    },
  );
}

function timeoutFetches(kind: 'server' | 'tunnel' | 'connect' | 'queue'): FetchKeyword[] {
  const override = `${kind}Timeout` as const;
  const of = ({ timeouts }: ProxyConfig): number => timeouts[kind] || (kind === 'queue' ? timeouts.connect : 0);
  return [
    fetchOf(
      `be_${kind}_timeout`,
      'sint',
      'backend',
      `The backend's \`timeout ${kind}\` in milliseconds.`,
      ({ backend }) => of(backend),
    ),
    fetchOf(
      `cur_${kind}_timeout`,
      'sint',
      'backend',
      `The ${kind} timeout in force, after \`set-timeout\`.`,
      ({ overrides, backend }) => overrides?.[override] ?? of(backend),
    ),
  ];
}

export const streamFetches: readonly FetchKeyword[] = [
  fetchOf('fe_name', 'str', 'connection', "The frontend's name.", ({ frontend }) => frontend.name),
  fetchOf('fe_id', 'sint', 'connection', "The frontend's id.", ({ config, frontend }) => config.idOf(frontend)),
  fetchOf(
    'fe_defbe',
    'str',
    'connection',
    "The frontend's default backend.",
    ({ frontend }) => frontend.defaultBackend ?? undefined,
  ),
  fetchOf(
    'be_name',
    'str',
    'backend',
    "The backend's name.",
    ofBackend(({ backend }) => backend.name),
  ),
  fetchOf(
    'be_id',
    'sint',
    'backend',
    "The backend's id.",
    ofBackend(({ config, backend }) => config.idOf(backend)),
  ),
  fetchOf(
    'fe_client_timeout',
    'sint',
    'connection',
    "The frontend's `timeout client` in milliseconds.",
    ({ frontend }) => frontend.timeouts.client,
  ),
  fetchOf(
    'cur_client_timeout',
    'sint',
    'connection',
    'The client timeout in force, after `set-timeout`.',
    ({ overrides, frontend }) => overrides?.clientTimeout ?? frontend.timeouts.client,
  ),
  ...(['server', 'tunnel', 'connect', 'queue'] as const).flatMap(timeoutFetches),
  fetchOf(
    'fe_tarpit_timeout',
    'sint',
    'connection',
    "The frontend's `timeout tarpit` in milliseconds.",
    ({ frontend }) => frontend.timeouts.tarpit,
  ),
  fetchOf(
    'be_tarpit_timeout',
    'sint',
    'backend',
    "The backend's `timeout tarpit` in milliseconds.",
    ({ backend }) => backend.timeouts.tarpit || backend.timeouts.connect,
  ),
  fetchOf(
    'cur_tarpit_timeout',
    'sint',
    'connection',
    'The tarpit timeout in force, after `set-timeout`.',
    ({ overrides, backend }) => overrides?.tarpitTimeout ?? (backend.timeouts.tarpit || backend.timeouts.connect),
  ),
  fetchOf('be_max_retries', 'sint', 'backend', "The backend's `retries`.", ({ backend }) => backend.forward.retries),
  fetchOf(
    'cur_max_retries',
    'sint',
    'backend',
    'The retries allowed, after `set-retries`.',
    ({ overrides, backend }) => overrides?.retries ?? backend.forward.retries,
  ),
  fetchOf('last_rule_file', 'str', 'end', 'The file of the last rule that ended a rule set.', ({ lastRule }) =>
    lastRule ? toConfigText(lastRule.place.file) : undefined,
  ),
  fetchOf(
    'last_rule_line',
    'sint',
    'end',
    'The line of the last rule that ended a rule set.',
    ({ lastRule }) => lastRule?.place.line,
  ),
  fetchOf(
    'last_entity',
    'str',
    'end',
    'The place of the last rule that ended a rule set, as `file:line`.',
    ({ lastRule }) => (lastRule ? `${toConfigText(lastRule.place.file)}:${lastRule.place.line}` : undefined),
  ),
  fetchOf('txn.id32', 'sint', 'connection', "The stream's number, as `%rt`.", streamNumber),
  fetchOf('txn.conn_retries', 'sint', 'server', 'The retries so far.', ({ retries }) => retries),
  fetchOf(
    'txn.redispatched',
    'bool',
    'server',
    'Whether a retry went to another server.',
    ({ redispatched }) => redispatched,
  ),
  fetchOf('txn.sess_term_state', 'str', 'end', 'The two letters of `%ts`.', terminationState),
  fetchOf('txn.status', 'sint', 'end', 'The status sent to the client, as `%ST`.', statusSent),
  fetchOf(
    'server_status',
    'sint',
    'response',
    'The status that the server sent, before any rule.',
    ({ serverStatus }) => serverStatus || undefined,
  ),
  fetchOf(
    'bc_be_queue',
    'sint',
    'server',
    "How many waited ahead in the backend's queue, as `%bq`.",
    (stream) => stream.backendQueuePosition,
  ),
  fetchOf(
    'bc_srv_queue',
    'sint',
    'server',
    "How many waited ahead in the server's queue, as `%sq`.",
    (stream) => stream.serverQueuePosition,
  ),
  ...withAliases(
    fetchOf('bytes_in', 'sint', 'end', 'The bytes from the client, as `%U`.', ({ bytesIn }) => bytesIn),
    'req.bytes_in',
  ),
  ...withAliases(
    fetchOf('bytes_out', 'sint', 'end', 'The bytes to the client, as `%B`.', ({ bytesOut }) => bytesOut),
    'res.bytes_out',
  ),
  fetchOf(
    'internal.strm.is_htx',
    'bool',
    'connection',
    'Whether the stream is handled as HTTP.',
    ({ isHttp }) => isHttp,
  ),
  dateFetch('accept_date', 'When the connection was accepted', timers.acceptedAt),
  dateFetch('request_date', 'When the first byte of the request came', ({ startedAt }) => startedAt),
  timer('fc.timer.handshake', 'Th', timers.handshakeTime),
  timer('fc.timer.total', 'Tt', timers.totalTime),
  timer('req.timer.idle', 'Ti', timers.idleTime),
  timer('req.timer.hdr', 'TR', timers.headTime),
  timer('req.timer.tq', 'Tq', timers.requestTime),
  timer('req.timer.queue', 'Tw', timers.queueTime),
  timer('bc.timer.connect', 'Tc', timers.connectTime),
  timer('res.timer.hdr', 'Tr', timers.responseTime),
  timer('res.timer.data', 'Td', timers.dataTime),
  timer('txn.timer.total', 'Ta', timers.activeTime),
  timer('txn.timer.user', 'Tu', timers.userTime),
];
