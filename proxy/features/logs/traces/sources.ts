// What can be traced. Sources and events have HAProxy's names, so that its `trace` lines work here.

export const TRACE_LEVELS = ['error', 'user', 'proto', 'state', 'data', 'developer'] as const;
export type TraceLevel = (typeof TRACE_LEVELS)[number];

export const VERBOSITIES = ['quiet', 'clean', 'minimal', 'simple', 'advanced', 'complete'] as const;
export type Verbosity = (typeof VERBOSITIES)[number];

export const LOCKS = ['backend', 'connection', 'frontend', 'listener', 'server', 'session', 'thread'] as const;
export type Lock = (typeof LOCKS)[number];

/** The moments that a source can report. Each source has its own names for those that it has. */
export const MOMENTS = {
  opened: { level: 'state', doc: 'it begins' },
  request: { level: 'user', doc: 'a request comes or goes' },
  step: { level: 'proto', doc: 'it moves on' },
  response: { level: 'user', doc: 'an exchange is complete' },
  closed: { level: 'state', doc: 'it ends' },
  error: { level: 'error', doc: 'it fails' },
} as const satisfies Record<string, { level: TraceLevel; doc: string }>;
export type Moment = keyof typeof MOMENTS;

interface Source {
  doc: string;
  events: Partial<Record<Moment, string>>;
}

const connection = (prefix: string): Source['events'] => ({
  opened: `${prefix}_new`,
  closed: `${prefix}_end`,
  error: `${prefix}_err`,
});

// oxfmt-ignore
const TABLE = {
  acme: { doc: 'certificate orders', events: { response: 'acme_task', error: 'acme_err' } },
  ssl: { doc: 'TLS connections', events: connection('sslc') },
  h3: { doc: 'HTTP/3 requests', events: { ...connection('h3c'), request: 'rx_hdr', response: 'tx_hdr' } },
  quic: { doc: 'QUIC connections', events: { opened: 'new_conn', closed: 'close' } },
  qcm: { doc: 'QUIC streams', events: { request: 'qcs_new', response: 'qcs_end' } },
  h2: { doc: 'HTTP/2 requests', events: { ...connection('h2c'), request: 'rx_hdr', response: 'tx_eoi' } },
  h1: { doc: 'HTTP/1 requests', events: { ...connection('h1c'), request: 'rx_headers', response: 'tx_eoi' } },
  fcgi: { doc: 'FastCGI requests', events: { response: 'rx_endreq', error: 'fconn_err' } },
  stream: { doc: 'requests and TCP exchanges', events: { request: 'strm_new', step: 'strm_proc', response: 'strm_free', error: 'strm_err' } },
  spop: { doc: 'exchanges with SPOE agents', events: { response: 'rx_ack', error: 'spop_conn_err' } },
  peers: { doc: 'connections to peers', events: connection('sess') },
  check: { doc: 'health and agent checks', events: { opened: 'hchck_start', response: 'hchck_succ', error: 'hchck_err' } },
  applet: { doc: 'services inside the proxy', events: { response: 'app_free', error: 'app_err' } },
  pt: { doc: 'TCP exchanges', events: { ...connection('pt_conn'), request: 'strm_new', response: 'strm_end' } },
  session: { doc: 'client connections', events: connection('sess') },
} satisfies Record<string, Source>;

export type SourceName = keyof typeof TABLE;
export const SOURCES: Readonly<Record<SourceName, Source>> = TABLE;
export const SOURCE_NAMES = Object.keys(TABLE) as readonly SourceName[];

export function momentsOf(source: SourceName): Moment[] {
  return Object.keys(SOURCES[source].events) as Moment[];
}

/** How one source is traced. It is plain data, since the master sends it to the workers. */
export interface Trace {
  state: 'stopped' | 'waiting' | 'running';
  /** `stdout`, `stderr` or the name of a ring. */
  sink: string | null;
  level: TraceLevel;
  verbosity: Verbosity;
  lock: Lock | null;
  follows: SourceName | null;
  /** The moments that are reported, and those that change the state. */
  event: Moment[];
  start: Moment[];
  pause: Moment[];
  stop: Moment[];
}

export type Traces = Record<SourceName, Trace>;

export function idleTraces(): Traces {
  const idle = (name: SourceName): Trace => ({
    state: 'stopped',
    sink: null,
    level: 'user',
    verbosity: 'clean',
    lock: null,
    follows: null,
    event: momentsOf(name),
    start: [],
    pause: [],
    stop: [],
  });
  return Object.fromEntries(SOURCE_NAMES.map((name) => [name, idle(name)])) as Traces;
}
