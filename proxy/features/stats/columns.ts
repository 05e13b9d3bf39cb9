import type { BackendReport, CheckReport, ServerReport } from '../backends/report.ts';
import type { Field, Value } from './field.ts';
import { EPOCH, Slot } from './slots.ts';
import { SAVED } from './stats-file.ts';
import type { Subject } from './subjects.ts';

type Read = (subject: Subject) => Value;

export interface Column extends Field {
  /** Its Prometheus name after `haproxy_backend_` and the like, if it has one. */
  metric: string;
  kinds: ReadonlySet<Subject['kind']>;
  /** Nothing where it does not apply. */
  read: Read;
}

const slot =
  (which: Slot): Read =>
  ({ slots }) =>
    Math.floor(slots[which]!);
const http =
  (read: Read): Read =>
  (subject) =>
    subject.proxy.mode === 'http' ? read(subject) : null;
const either =
  (read: (report: BackendReport | ServerReport) => Value, otherwise?: Read): Read =>
  (subject) => {
    const report = subject.server ?? subject.backend;
    return report ? read(report) : otherwise?.(subject);
  };
const server =
  (read: (report: ServerReport) => Value, ofBackend?: (report: BackendReport) => Value): Read =>
  (subject) =>
    subject.server ? read(subject.server) : ofBackend?.(subject.backend!);
const check = (read: (report: CheckReport) => Value): Read =>
  server(({ check }) => (check?.enabled ? read(check) : null));
const agent = (read: (report: CheckReport) => Value): Read =>
  server(({ agent }) => (agent?.enabled ? read(agent) : null));
const result = ({ running, status }: CheckReport): string => (running ? `* ${status}` : status);
const ifChecked = (read: (report: ServerReport) => Value) => (report: ServerReport) =>
  report.check ? read(report) : null;
const inHttp = (which: Slot): Read => http(slot(which));
const without =
  (whole: Slot, ...parts: Slot[]): Read =>
  ({ slots }) =>
    Math.max(
      0,
      parts.reduce((rest, part) => rest - slots[part]!, slots[whole]!),
    );
const requests: Read = (subject) => (subject.kind === 'frontend' ? slot : inHttp)(Slot.Requests)(subject);
const sessions: Read = ({ kind, slots }) => slots[kind === 'listener' ? Slot.Connections : Slot.Sessions];
const lastSession: Read = ({ slots }) =>
  slots[Slot.LastSessionAt] ? Math.max(0, Math.floor(Date.now() / 1000) - EPOCH - slots[Slot.LastSessionAt]) : -1;

const KINDS = { F: 'frontend', B: 'backend', S: 'server', L: 'listener' } as const;
const TYPE_NUMBERS = { frontend: 0, backend: 1, server: 2, listener: 3 };

/** The name, who has it, the tags, the type and the metric; then the description and the reader. HAProxy fixes the order. */
// oxfmt-ignore
const ROWS: [string, string, Read][] = [
  ['pxname LFBS KNS str', 'Name of the proxy', ({ proxy }) => proxy.name],
  ['svname LFBS KNS str', 'Name of the server or listener, or FRONTEND or BACKEND', ({ name }) => name],
  ['qcur BS MGP u32 current_queue', 'Requests waiting in the queue', either(({ queued }) => queued)],
  ['qmax BS MMP u32 max_queue', 'Longest that the queue has been', either(({ peakQueued }) => peakQueued)],
  ['scur LFBS MGP u32 current_sessions', 'Sessions under way', either(({ active }) => active, slot(Slot.Current))],
  ['smax LFBS MMP u32 max_sessions', 'Most sessions at once', either(({ peak }) => peak, slot(Slot.CurrentPeak))],
  ['slim LFBS CLP u32 limit_sessions', 'Limit on sessions at once', ({ limit }) => limit],
  ['stot LFBS MCP u64 sessions_total', 'Sessions so far', sessions],
  ['bin LFBS MCP u64 bytes_in_total', 'Bytes received from clients', slot(Slot.BytesIn)],
  ['bout LFBS MCP u64 bytes_out_total', 'Bytes sent to clients', slot(Slot.BytesOut)],
  ['dreq LFB MCP u64 requests_denied_total', 'Requests that a rule denied', slot(Slot.DeniedRequests)],
  ['dresp LFBS MCP u64 responses_denied_total', 'Responses that a rule denied', slot(Slot.DeniedResponses)],
  ['ereq LF MCP u64 request_errors_total', 'Requests that were invalid or incomplete', slot(Slot.RequestErrors)],
  ['econ BS MCP u64 connection_errors_total', 'Requests that got no connection to a server', slot(Slot.ConnectErrors)],
  ['eresp BS MCP u64 response_errors_total', 'Responses that were invalid, late or cut short', slot(Slot.ResponseErrors)],
  ['wretr BS MCP u64 retry_warnings_total', 'Retries on the same server', slot(Slot.Retries)],
  ['wredis BS MCP u64 redispatch_warnings_total', 'Retries that moved to another server', slot(Slot.Redispatches)],
  ['status LFBS SGP str', 'Current state', ({ status, backend }) => (backend?.published === false ? `${status} (UNPUB)` : status)],
  ['weight BS MaP u32 weight', 'Weight in effect', either(({ weight }) => weight)],
  ['act BS SGP u32 active_servers', 'Usable servers that are not backups', server(({ backup }) => Number(!backup), (b) => b.activeServers)],
  ['bck BS SGP u32 backup_servers', 'Usable backup servers', server(({ backup }) => Number(backup), (b) => b.backupServers)],
  ['chkfail S MCP u64 check_failures_total', 'Checks that failed while the server was up', server(({ check }) => check?.failures)],
  ['chkdown BS MCP u64 check_up_down_total', 'Times that it went down', server(ifChecked(({ downs }) => downs), (b) => b.downs)],
  ['lastchg BS MAP u32 check_last_change_seconds', 'Seconds since it last went up or down', either(({ lastChange }) => lastChange)],
  ['downtime BS MCP u32 downtime_seconds_total', 'Seconds spent down', server(ifChecked((s) => s.downtime), (b) => (b.servers.length > 0 ? b.downtime : null))],
  ['qlimit S CGS u32 queue_limit', 'Limit on the queue', server(({ maxqueue }) => maxqueue || null)],
  ['pid LFBS KGP u32', 'Process number, always 1', () => 1],
  ['iid LFBS KGS u32', 'Id of the proxy', ({ proxyId }) => proxyId],
  ['sid LFBS KGS u32', 'Id of the server or listener', ({ id }) => id],
  ['throttle S MaP u32 current_throttle', 'Percentage of its weight during slowstart', server(({ throttle }) => throttle)],
  ['lbtot BS MCP u64 loadbalanced_total', 'Times that balancing made the choice', either(({ selections }) => selections)],
  ['tracked S CNS str', 'The server whose state it follows', server(({ tracked }) => tracked)],
  ['type LFBS CGS u32', '0 frontend, 1 backend, 2 server, 3 listener', ({ kind }) => TYPE_NUMBERS[kind]],
  ['rate FBS MRP u32 current_session_rate', 'New sessions in the last second', slot(Slot.SessionRate)],
  ['rate_lim F CLP u32 limit_session_rate', 'Limit on new sessions a second', ({ rateLimit }) => rateLimit],
  ['rate_max FBS MMP u32 max_session_rate', 'Most new sessions in a second', slot(Slot.SessionRatePeak)],
  ['check_status S MOP str', 'Result of the last health check', check(result)],
  ['check_code S MOP u32 check_code', 'Status code in the last health check', check(({ code }) => code)],
  ['check_duration S MDP u64 check_duration_seconds', 'Time that the last health check took', check(({ duration }) => duration)],
  ['hrsp_1xx FBS MCP u64', 'Responses with status 1xx', inHttp(Slot.Status1xx)],
  ['hrsp_2xx FBS MCP u64', 'Responses with status 2xx', inHttp(Slot.Status2xx)],
  ['hrsp_3xx FBS MCP u64', 'Responses with status 3xx', inHttp(Slot.Status3xx)],
  ['hrsp_4xx FBS MCP u64', 'Responses with status 4xx', inHttp(Slot.Status4xx)],
  ['hrsp_5xx FBS MCP u64', 'Responses with status 5xx', inHttp(Slot.Status5xx)],
  ['hrsp_other FBS MCP u64', 'Responses with any other status', inHttp(Slot.StatusOther)],
  ['hanafail S MCP u64', 'Times that observed errors reached their limit', server(({ analyses }) => analyses)],
  ['req_rate F MRP u32', 'Requests in the last second', slot(Slot.RequestRate)],
  ['req_rate_max F MMP u32 http_requests_rate_max', 'Most requests in a second', slot(Slot.RequestRatePeak)],
  ['req_tot FBS MCP u64 http_requests_total', 'Requests so far', requests],
  ['cli_abrt BS MCP u64 client_aborts_total', 'Transfers that the client gave up', slot(Slot.ClientAborts)],
  ['srv_abrt BS MCP u64 server_aborts_total', 'Transfers that the server broke off', slot(Slot.ServerAborts)],
  ['comp_in FB MCP u64 http_comp_bytes_in_total', 'Bytes before compression', slot(Slot.CompressedIn)],
  ['comp_out FB MCP u64 http_comp_bytes_out_total', 'Bytes after compression', slot(Slot.CompressedOut)],
  ['comp_byp FB MCP u64 http_comp_bytes_bypassed_total', 'Bytes that skipped compression in mid-response, which never happens', () => 0],
  ['comp_rsp FB MCP u64 http_comp_responses_total', 'Responses that were compressed', slot(Slot.CompressedResponses)],
  ['lastsess BS MAP s32 last_session_seconds', 'Seconds since the last session, or -1', lastSession],
  ['last_chk S MOP str', 'What the last health check said', check(({ info }) => info)],
  ['last_agt S MOP str', 'What the last agent check said', agent(({ info }) => info)],
  ['qtime BS MaP u32 queue_time_average_seconds', 'Average time in the queue', slot(Slot.QueueTime)],
  ['ctime BS MaP u32 connect_time_average_seconds', 'Average time to connect', slot(Slot.ConnectTime)],
  ['rtime BS MaP u32 response_time_average_seconds', 'Average time until the response began', slot(Slot.ResponseTime)],
  ['ttime BS MaP u32 total_time_average_seconds', 'Average time from start to end', slot(Slot.TotalTime)],
  ['agent_status S MOP str', 'Result of the last agent check', agent(result)],
  ['agent_code S MOP u32', 'Status code in the last agent check', agent(({ code }) => code)],
  ['agent_duration S MDP u64', 'Time that the last agent check took', agent(({ duration }) => duration)],
  ['check_desc S MOP str', 'The health check result in words', check(({ description }) => description)],
  ['agent_desc S MOP str', 'The agent check result in words', agent(({ description }) => description)],
  ['check_rise S CGS u32', 'Good checks that bring it up', check(({ rise }) => rise)],
  ['check_fall S CGS u32', 'Bad checks that take it down', check(({ fall }) => fall)],
  ['check_health S CGS u32', 'Health, from 0 to rise + fall - 1', check(({ health }) => health)],
  ['agent_rise S CGS u32', 'Good agent checks that bring it up', agent(({ rise }) => rise)],
  ['agent_fall S CGS u32', 'Bad agent checks that take it down', agent(({ fall }) => fall)],
  ['agent_health S CGS u32', 'Health according to the agent', agent(({ health }) => health)],
  ['addr LS CGS str', 'Address and port', ({ address }) => address],
  ['cookie BS CNS str', 'Name of the cookie, or its value for a server', either(({ cookie }) => cookie)],
  ['mode LFBS CGS str', 'tcp, http, syslog or x-udp', ({ proxy }) => (proxy.mode === 'log' ? 'syslog' : proxy.mode)],
  ['algo B CGS str', 'Balancing algorithm', ({ backend }) => backend?.algorithm],
  ['conn_rate F MRP u32', 'New connections in the last second', slot(Slot.ConnectionRate)],
  ['conn_rate_max F MMP u32 connections_rate_max', 'Most new connections in a second', slot(Slot.ConnectionRatePeak)],
  ['conn_tot LF MCP u64 connections_total', 'Connections so far', slot(Slot.Connections)],
  ['intercepted F MCP u64 intercepted_requests_total', 'Requests that the frontend answered itself', inHttp(Slot.Intercepted)],
  ['dcon LF MCP u64 denied_connections_total', 'Connections that a connection rule denied', slot(Slot.DeniedConnections)],
  ['dses LF MCP u64 denied_sessions_total', 'Connections that a session rule denied', slot(Slot.DeniedSessions)],
  ['wrew LFBS MCP u64 failed_header_rewriting_total', 'Header rewrites that failed', slot(Slot.FailedRewrites)],
  ['connect BS MCP u64 connection_attempts_total', 'Attempts at a new connection to a server', slot(Slot.Connects)],
  ['reuse BS MCP u64 connection_reuses_total', 'Uses of an idle connection to a server', slot(Slot.Reuses)],
  ['cache_lookups FB MCP u64 http_cache_lookups_total', 'Requests looked up in a cache', inHttp(Slot.CacheLookups)],
  ['cache_hits FB MCP u64 http_cache_hits_total', 'Requests answered from a cache', inHttp(Slot.CacheHits)],
  ['srv_icur S MGP u32 idle_connections_current', 'Idle connections', server(({ idle }) => idle)],
  ['src_ilim S CLP u32 idle_connections_limit', 'Limit on idle connections', server(({ config: { connection } }) => (connection.poolMax < 0 ? null : connection.poolMax))],
  ['qtime_max BS MMP u32 max_queue_time_seconds', 'Longest time in the queue', slot(Slot.QueueTimePeak)],
  ['ctime_max BS MMP u32 max_connect_time_seconds', 'Longest time to connect', slot(Slot.ConnectTimePeak)],
  ['rtime_max BS MMP u32 max_response_time_seconds', 'Longest time until a response began', slot(Slot.ResponseTimePeak)],
  ['ttime_max BS MMP u32 max_total_time_seconds', 'Longest time from start to end', slot(Slot.TotalTimePeak)],
  ['eint LFBS MCP u64 internal_errors_total', 'Requests that an internal error ended', slot(Slot.InternalErrors)],
  ['idle_conn_cur S MGP u32', 'Not counted; see srv_icur', () => null],
  ['safe_conn_cur S MGP u32', 'Not counted; see srv_icur', () => null],
  ['used_conn_cur S MGP u32 used_connections_current', 'Requests that hold or await a connection', server(({ active }) => active)],
  ['need_conn_est S MGP u32', 'Not estimated', () => null],
  ['uweight BS MaP u32 uweight', 'Weight before slowstart', either(({ userWeight }) => userWeight)],
  ['agg_server_status B MGP u32', 'Has values only as a metric', () => 0],
  ['agg_server_check_status B MGP u32', 'Has values only as a metric', () => 0],
  ['agg_check_status B MGP u32', 'Has values only as a metric', () => 0],
  ['srid S MCP u32', 'Not counted', () => null],
  ['sess_other F MCP u64', 'Sessions that carried no HTTP request', without(Slot.Sessions, Slot.H1Sessions, Slot.H2Sessions, Slot.H3Sessions)],
  ['h1sess F MCP u64', 'Sessions in HTTP/1', slot(Slot.H1Sessions)],
  ['h2sess F MCP u64', 'Sessions in HTTP/2', slot(Slot.H2Sessions)],
  ['h3sess F MCP u64', 'Sessions in HTTP/3', slot(Slot.H3Sessions)],
  ['req_other F MCP u64', 'Requests in no version of HTTP, which never happens', () => 0],
  ['h1req F MCP u64', 'Requests in HTTP/1', without(Slot.Requests, Slot.H2Requests, Slot.H3Requests)],
  ['h2req F MCP u64', 'Requests in HTTP/2', slot(Slot.H2Requests)],
  ['h3req F MCP u64', 'Requests in HTTP/3', slot(Slot.H3Requests)],
  ['proto L CGS str', 'Protocol of the socket', ({ protocol }) => protocol],
  ['priv_idle_cur S MGP u32', 'Not counted; see srv_icur', () => null],
  ['reqbin LFBS MCP u64 req_bytes_in_total', 'The same as bin', slot(Slot.BytesIn)],
  ['reqbout LFBS MCP u64', 'Not counted; see bin', () => null],
  ['resbin LFBS MCP u64', 'Not counted; see bout', () => null],
  ['resbout LFBS MCP u64 res_bytes_out_total', 'The same as bout', slot(Slot.BytesOut)],
  ['ssl_sess LFBS MCP u64 ssl_sessions_total', 'TLS handshakes that began a new session', slot(Slot.TlsSessions)],
  ['ssl_reused_sess LFBS MCP u64 ssl_reused_sessions_total', 'TLS handshakes that resumed a session', slot(Slot.TlsResumed)],
  ['ssl_failed_handshake LFBS MCP u64 ssl_failed_handshakes_total', 'TLS handshakes that failed', slot(Slot.TlsFailed)],
  ['h1_spliced_bytes_in FB MCP u64', 'Bytes of HTTP/1 bodies received by splice', slot(Slot.SplicedIn)],
  ['h1_spliced_bytes_out FB MCP u64', 'Bytes of HTTP/1 bodies sent by splice', slot(Slot.SplicedOut)],
];

/** In the CSV, a column `-` comes before this position. */
export const FIRST_EXTRA = 118;

export const COLUMNS: readonly Column[] = ROWS.map(([words, doc, read], position) => {
  const [name = '', letters = '', tags = '', type = '', metric = ''] = words.split(' ');
  const kinds = new Set(letters.split('').map((letter) => KINDS[letter as keyof typeof KINDS]));
  return {
    name,
    position,
    tags,
    persistent: Object.hasOwn(SAVED, name),
    type,
    doc,
    metric,
    kinds,
    read: (subject) => (kinds.has(subject.kind) ? read(subject) : null),
  };
});

const BY_NAME = new Map(COLUMNS.map((column) => [column.name, column]));

export function valueOf(subject: Subject, name: string): Value {
  return BY_NAME.get(name)!.read(subject);
}
