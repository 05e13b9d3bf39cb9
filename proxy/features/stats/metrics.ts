import { VERSION } from '../../config/version.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import type { NameserverReport } from '../backends/discovery/counters.ts';
import type { otelCounts } from '../otel/commands.ts';
import { type Column, COLUMNS, FIRST_EXTRA, valueOf } from './columns.ts';
import { type Family, quote } from './family.ts';
import { processInfo } from './info.ts';
import { nameserverFamilies } from './nameservers.ts';
import { routeFamilies } from './routes/exposition.ts';
import { BUCKETS, Slot } from './slots.ts';
import type { Subject } from './subjects.ts';
import { METRIC_SCOPES } from './topics.ts';

/** Null where no proxy has a tracing filter. */
type Telemetry = Awaited<ReturnType<typeof otelCounts>> | null;

interface Labelled {
  subject: Subject;
  labels: string;
}

const STATES = {
  frontend: ['DOWN', 'UP'],
  listener: ['WAITING', 'OPEN', 'FULL'],
  backend: ['DOWN', 'UP'],
  server: ['DOWN', 'UP', 'MAINT', 'DRAIN', 'NOLB'],
};
const CHECK_STATES =
  'HANA SOCKERR L4OK L4TOUT L4CON L6OK L6TOUT L6RSP L7TOUT L7RSP L7OK L7OKC L7STS PROCERR PROCTOUT PROCOK'.split(' ');
const STATUS_CLASSES = ['1xx', '2xx', '3xx', '4xx', '5xx', 'other'];
const IN_MILLISECONDS = /^(.time|check_duration)/;
/** The metrics that have another name for a server. */
const OF_SERVERS: Readonly<Record<string, string>> = { act: 'active', bck: 'backup' };

/** What the URL asks for. `names` lists the metrics to give, or with a leading `-` those to leave out. */
export interface MetricChoice {
  scopes: readonly string[];
  names: readonly string[];
  /** `extra-counters` */
  extras: boolean;
  /** `desc-labels` */
  described: boolean;
}

function label(subject: Subject, described: boolean): Labelled {
  const { kind, name, proxy } = subject;
  const description = described && proxy.description ? `,desc=${quote(proxy.description)}` : '';
  const member = kind === 'server' || kind === 'listener' ? `,${kind}=${quote(name)}` : '';
  return { subject, labels: `proxy=${quote(proxy.name)}${description}${member}` };
}

function family(name: string, help: string, all: Labelled[], lines: (each: Labelled) => string[]): Family {
  return {
    name,
    help,
    *samples() {
      for (const each of all) yield* lines(each);
    },
  };
}

/** One sample for each state: how many of `found` are in it. */
function byState(labels: string, states: string[], found: (string | undefined)[]): string[] {
  return states.map((state) => `{${labels},state="${state}"} ${found.filter((each) => each === state).length}`);
}

function stateOf({ kind, status, server }: Subject): string {
  if (kind === 'frontend') return status === 'STOP' ? 'DOWN' : 'UP';
  return server?.state ?? status;
}

function columnFamily(kind: Subject['kind'], { name, metric, doc, read }: Column, all: Labelled[]): Family {
  const divisor = IN_MILLISECONDS.test(name) ? 1000 : 1;
  return family(
    `haproxy_${kind}_${(kind === 'server' && OF_SERVERS[name]) || metric}`,
    doc,
    all,
    ({ subject, labels }) => {
      const value = read(subject);
      return typeof value === 'number' ? [`{${labels}} ${value / divisor}`] : [];
    },
  );
}

/** The column's name begins with that of the HAProxy module that has it. */
function extraFamily(kind: Subject['kind'], column: Column, all: Labelled[]): Family {
  const own = all.map(({ subject, labels }) => ({ subject, labels: `${labels},mod="${column.name.split('_')[0]}"` }));
  return { ...columnFamily(kind, { ...column, metric: column.name }, own), type: 'counter' };
}

/** A backend that has had no traffic has no series, which keeps a large config's metrics small. */
function histogram(name: string, help: string, first: number, all: Labelled[]): Family {
  const lines = ({ subject: { slots }, labels }: Labelled): string[] => {
    let count = 0;
    const bounds = [...BUCKETS.map((bound) => bound / 1000), '+Inf'];
    const buckets = bounds.map(
      (bound, index) => `_bucket{${labels},le="${bound}"} ${(count += slots[first + index]!)}`,
    );
    const sum = slots[first + bounds.length]! / 1000;
    return count === 0 ? [] : [...buckets, `_sum{${labels}} ${sum}`, `_count{${labels}} ${count}`];
  };
  return { ...family(name, help, all, lines), type: 'histogram' };
}

function backendFamilies(all: Labelled[]): Family[] {
  const serverStates = ({ subject, labels }: Labelled): string[] =>
    byState(
      labels,
      STATES.server,
      subject.backend!.servers.map(({ state }) => state),
    );
  return [
    family('haproxy_backend_agg_server_status', 'Servers in each state', all, serverStates),
    family('haproxy_backend_agg_server_check_status', 'The older name of agg_server_status', all, serverStates),
    family(
      'haproxy_backend_agg_check_status',
      'Servers by the result of their last check',
      all,
      ({ subject, labels }) => {
        const results = subject.backend!.servers.flatMap(({ check }) => (check?.enabled ? check.status : []));
        return results.length > 0 ? byState(labels, CHECK_STATES, results) : [];
      },
    ),
    histogram(
      'fairlead_backend_response_time_seconds',
      'Time from sending a request until its response began',
      Slot.ResponseHistogram,
      all,
    ),
    histogram(
      'fairlead_backend_total_time_seconds',
      "Time from a request's first byte to its response's last",
      Slot.TotalHistogram,
      all,
    ),
  ];
}

const UDP_COUNTERS: [name: string, help: string, slot: Slot][] = [
  ['datagrams_received', 'Datagrams received from clients', Slot.DatagramsReceived],
  ['datagrams_sent', 'Datagrams sent to clients', Slot.DatagramsSent],
  ['datagrams_dropped', 'Datagrams that were not passed on, in either direction', Slot.DatagramsDropped],
  ['flows_evicted', 'UDP flows that were ended to make room for a new one', Slot.FlowsEvicted],
];

function udpFamilies(frontends: Labelled[]): Family[] {
  const all = frontends.filter(({ subject }) => subject.proxy.mode === 'x-udp');
  return UDP_COUNTERS.map(([name, help, slot]) =>
    family(`fairlead_frontend_${name}_total`, help, all, ({ subject, labels }) => [
      `{${labels}} ${subject.slots[slot]}`,
    ]),
  );
}

function proxyFamilies(kind: Subject['kind'], subjects: readonly Subject[], choice: MetricChoice): Family[] {
  const all = subjects.filter((subject) => subject.kind === kind).map((subject) => label(subject, choice.described));
  const own = COLUMNS.filter(({ kinds }) => kinds.has(kind));
  const facesClients = kind === 'frontend' || kind === 'listener';
  const columns = own.filter(({ metric, position }) => metric && (position < FIRST_EXTRA || facesClients));
  const extras = own
    .filter(({ position }) => choice.extras && position >= FIRST_EXTRA)
    .map((column) => extraFamily(kind, column, all));
  const responses = family(
    `haproxy_${kind}_http_responses_total`,
    'Responses by class of status',
    all,
    ({ subject, labels }) =>
      subject.proxy.mode === 'http'
        ? STATUS_CLASSES.map((code) => `{${labels},code="${code}"} ${valueOf(subject, `hrsp_${code}`)}`)
        : [],
  );
  const checks = family(
    'haproxy_server_check_status',
    'Result of the last health check',
    all,
    ({ subject: { server }, labels }) =>
      server?.check?.enabled ? byState(labels, CHECK_STATES, [server.check.status]) : [],
  );
  return [
    family(`haproxy_${kind}_status`, 'Current state', all, ({ subject, labels }) =>
      byState(labels, STATES[kind], [stateOf(subject)]),
    ),
    ...columns.map((column) => columnFamily(kind, column, all)),
    ...extras,
    ...(kind === 'listener' ? [] : [responses]),
    ...(kind === 'server' ? [checks] : kind === 'backend' ? backendFamilies(all) : []),
    ...(kind === 'frontend' ? udpFamilies(all) : []),
  ];
}

function telemetryFamily(counts: Telemetry): Family {
  const signals = counts ? (['traces', 'metrics', 'logs'] as const) : [];
  return {
    name: 'fairlead_otel_items_total',
    help: 'OpenTelemetry items by what became of them',
    samples: () =>
      signals.flatMap((signal) =>
        Object.entries(counts![signal]).map(([outcome, count]) => `{signal="${signal}",outcome="${outcome}"} ${count}`),
      ),
  };
}

function processFamilies(master: MasterRuntime, described: boolean): Family[] {
  const { reloads, failedReloads } = master.process;
  const { node, description } = master.config.global.process;
  const single = (name: string, help: string, value: string | number, own: Record<string, string> = {}): Family => {
    const labels = Object.entries(described && description ? { ...own, desc: description } : own);
    const text = labels.map(([key, each]) => `${key}=${quote(each)}`).join();
    return { name, help, samples: () => [`${text && `{${text}}`} ${value}`] };
  };
  return [
    ...processInfo(master)
      .filter(({ metric }) => metric)
      .map(({ metric, doc, value }) => single(`haproxy_process_${metric}`, doc, value)),
    single('haproxy_process_build_info', 'Version, as a label', 1, { version: VERSION }),
    single('haproxy_process_node', 'Name of this proxy, as a label', 1, { node }),
    ...(description
      ? [single('haproxy_process_description', 'Description of this proxy, as a label', 1, { desc: description })]
      : []),
    single('fairlead_process_reloads_total', 'Reloads so far, refused ones included', reloads),
    single('fairlead_process_last_reload_successful', '0 if the last reload was refused', Number(failedReloads === 0)),
  ];
}

function tableFamilies(master: MasterRuntime): Family[] {
  const tables = master.tables.overview();
  const helps = {
    size: 'Most entries that the table can hold',
    used: 'Entries in the table',
    updates: 'Changes to the table that were made here and offered to its peers',
  };
  return (['size', 'used', 'updates'] as const).map((field) => ({
    name: `haproxy_sticktable_${field === 'updates' ? 'local_updates' : field}`,
    help: helps[field],
    samples: () => tables.map((table) => `{name=${quote(table.name)},type="${table.type}"} ${table[field]}`),
  }));
}

export function* metricLines(
  master: MasterRuntime,
  subjects: readonly Subject[],
  choice: MetricChoice,
  { telemetry, nameservers }: { telemetry: Telemetry; nameservers: readonly NameserverReport[] },
): Iterable<string> {
  const { scopes, names } = choice;
  const listsWanted = names.some((name) => !name.startsWith('-'));
  for (const scope of METRIC_SCOPES.filter((each) => scopes.includes(each))) {
    const others = {
      global: () => [...processFamilies(master, choice.described), telemetryFamily(telemetry)],
      resolver: () => nameserverFamilies(nameservers),
      sticktable: () => tableFamilies(master),
      route: () => routeFamilies(master),
    };
    const families =
      scope in others
        ? others[scope as keyof typeof others]()
        : proxyFamilies(scope as Subject['kind'], subjects, choice);
    for (const each of families) {
      const { name, help, type = name.endsWith('_total') ? 'counter' : 'gauge' } = each;
      if (names.includes(`-${name}`) || (listsWanted && !names.includes(name))) continue;
      let head = `# HELP ${name} ${help}.\n# TYPE ${name} ${type}\n`;
      for (const sample of each.samples()) {
        yield `${head}${name}${sample}\n`;
        head = '';
      }
    }
  }
}
