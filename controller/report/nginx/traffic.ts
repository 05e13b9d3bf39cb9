import type { RouteMetrics } from '../../model/proxy.ts';
import { ANY_HOST } from '../../model/routes.ts';
import { type Labels, PREFIX, family, heading, labelText } from './exposition.ts';

/** A line of the proxy's `show x-routes`. */
export interface RouteSeries {
  route: Record<
    'namespace' | 'ingress' | 'service' | 'host' | 'path' | 'main_ingress' | 'main_service' | 'canary',
    string
  >;
  method: string;
  status: string;
  requests: number;
  histograms: Partial<Record<string, { counts: number[]; sum: number }>>;
}

/** The proxy's `show x-usage`. */
export interface Usage {
  startedAt: number;
  accepted: number;
  requests: number;
  processes: { cpuSeconds: number; residentBytes: number; connections: number; busy: number }[];
}

const HELP: Partial<Record<string, string>> = {
  time: "Seconds from a request's first byte to its response's last.",
  'connect-time': 'Seconds to get a connection to a pod.',
  'head-time': "Seconds until a pod's response began.",
  'server-time': "Seconds until a pod's response ended.",
  'bytes-in': 'Bytes of a request, with its head.',
  'bytes-out': 'Bytes of a response, with its head.',
};

/** A canary's requests count for its main Ingress, which is where Flagger looks for them. */
function labelsOf({ route, method, status }: RouteSeries, { report }: RouteMetrics, own: Labels): string {
  return labelText({
    canary: route.canary,
    ...own,
    ...(report?.byHost && { host: route.host === ANY_HOST ? '_' : route.host }),
    ingress: route.main_ingress || route.ingress,
    method,
    namespace: route.namespace,
    path: route.path,
    service: route.main_service || route.service,
    status: report?.statusClasses ? `${status[0]}xx` : status,
  });
}

/** Series that differ only in a label that is left out are added up. */
function byLabels(all: readonly RouteSeries[], settings: RouteMetrics, own: Labels) {
  const merged = new Map<string, RouteSeries>();
  for (const series of all) {
    // ingress-nginx leaves out hosts that no Ingress names, and alerts on the share of 404s rely on that.
    if (series.route.host === '' && settings.report?.byHost) continue;
    const labels = labelsOf(series, settings, own);
    const known = merged.get(labels);
    merged.set(labels, series);
    if (!known) continue;
    series.requests += known.requests;
    for (const [name, histogram] of Object.entries(series.histograms)) {
      const other = known.histograms[name];
      if (!histogram || !other) continue;
      histogram.sum += other.sum;
      histogram.counts = histogram.counts.map((count, index) => count + (other.counts[index] ?? 0));
    }
  }
  return Array.from(merged, ([labels, { requests, histograms }]) => ({ labels, requests, histograms }));
}

/** With many routes the text is large, so it is made series by series as the client reads it. */
export function* requestMetrics(all: readonly RouteSeries[], settings: RouteMetrics, own: Labels): Iterable<string> {
  const series = byLabels(all, settings, own);
  yield heading('requests', 'counter', 'Requests by route, method and status.');
  for (const { labels, requests } of series) yield `${PREFIX}requests{${labels}} ${requests}\n`;
  const observed = (name: string) =>
    series.flatMap(({ labels, histograms: { [name]: found } }) => (found?.counts.at(-1) ? { labels, ...found } : []));
  const totals = (name: string, labels: string, sum: number, counts: number[]) =>
    `${PREFIX}${name}_sum{${labels}} ${sum}\n${PREFIX}${name}_count{${labels}} ${counts.at(-1)}\n`;
  for (const { name, measure, bounds } of settings.histograms) {
    yield heading(name, 'histogram', HELP[measure] ?? '');
    const limits = [...bounds.map(boundText), '+Inf'];
    for (const { labels, counts, sum } of observed(name)) {
      // The proxy may already run a newer config, with other buckets.
      if (counts.length !== limits.length) continue;
      const bucket = (count: number, index: number) =>
        `${PREFIX}${name}_bucket{${labels},le="${limits[index]}"} ${count}\n`;
      yield counts.map(bucket).join('') + totals(name, labels, sum, counts);
    }
  }
  const latency = 'ingress_upstream_latency_seconds';
  yield heading(latency, 'summary', 'The older name of connect_duration_seconds, which Flagger read until 1.37.');
  for (const { labels, counts, sum } of observed('connect_duration_seconds'))
    yield totals(latency, labels, sum, counts);
}

/** As Go writes it, since Prometheus 2 compares `le` as text. */
function boundText(bound: number): string {
  return bound >= 1e6 || (bound > 0 && bound < 1e-4)
    ? bound.toExponential().replace(/(?<=[+-])\d$/, '0$&')
    : `${bound}`;
}

export function processMetrics({ startedAt, accepted, requests, processes }: Usage, own: Labels): string {
  const sum = (key: keyof Usage['processes'][number]) => processes.reduce((total, each) => total + each[key], 0);
  const single = (name: string, help: string, value: number) =>
    family(`nginx_process_${name}`, name.endsWith('_total') ? 'counter' : 'gauge', help, [[own, value]]);
  const byState = (states: Record<string, number>) =>
    Object.entries(states).map(([state, value]): [Labels, number] => [{ ...own, state }, value]);
  const [active, writing] = [sum('connections'), sum('busy')];
  return [
    family(
      'nginx_process_connections',
      'gauge',
      'Open client connections. Those with a request under way are writing, and the others waiting.',
      byState({ active, reading: 0, writing, waiting: Math.max(active - writing, 0) }),
    ),
    family(
      'nginx_process_connections_total',
      'counter',
      'Client connections so far.',
      byState({ accepted, handled: accepted }),
    ),
    single('requests_total', 'Requests so far.', requests),
    single('cpu_seconds_total', "CPU time of the proxy's current processes.", sum('cpuSeconds')),
    single('resident_memory_bytes', "Resident memory of the proxy's processes.", sum('residentBytes')),
    single('num_procs', "The proxy's processes.", processes.length),
    single('oldest_start_time_seconds', 'When the proxy started.', startedAt),
  ].join('');
}
