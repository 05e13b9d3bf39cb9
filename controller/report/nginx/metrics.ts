import { createHash } from 'node:crypto';
import { hostname } from 'node:os';
import manifest from '../../../package.json' with { type: 'json' };
import type { Plan } from '../../plan.ts';
import type { MeasuredState, Metrics } from '../metrics.ts';
import { certificateMetrics } from './certificates.ts';
import { type Labels, family } from './exposition.ts';
import { type RouteSeries, type Usage, processMetrics, requestMetrics } from './traffic.ts';

/** The value that ingress-nginx has by default, and that queries name. */
const CLASS = 'k8s.io/ingress-nginx';

const ORPHANS: Partial<Record<string, string>> = { ServiceNotFound: 'no-service', NoEndpoints: 'no-endpoint' };

export interface NginxMetricsOptions {
  metrics: Metrics;
  /** The name of the Lease, where there is one. */
  election: string | undefined;
  master: { show(command: string): Promise<string> };
}

/** What ingress-nginx exports, under its names. The figures of traffic are fetched from the proxy at each scrape. */
export class NginxMetrics {
  private readonly own: Labels = {
    controller_class: CLASS,
    controller_namespace: process.env.POD_NAMESPACE ?? '',
    controller_pod: process.env.POD_NAME || hostname(),
  };

  constructor(private readonly options: NginxMetricsOptions) {}

  /** Gives Fairlead's own metrics first. */
  async scrape(state: MeasuredState): Promise<Iterable<string>> {
    const [usual, series, [usage], reloads] = await Promise.all([
      this.options.metrics.scrape(state),
      this.records<RouteSeries>('show x-routes'),
      this.records<Usage>('show x-usage'),
      this.reloadMetrics(state),
    ]);
    const { own } = this;
    const { plan } = state;
    const head = [
      usual,
      reloads,
      this.identityMetrics(state),
      plan ? certificateMetrics(plan, CLASS) + this.orphanMetrics(plan) : '',
      usage ? processMetrics(usage, own) : '',
    ];
    return (function* () {
      yield* head;
      if (plan?.routeMetrics) yield* requestMetrics(series, plan.routeMetrics, own);
    })();
  }

  /** A line that the proxy's end has cut short has no newline. */
  private async records<Shape>(command: string): Promise<Shape[]> {
    const lines = (await this.options.master.show(command)).split('\n').slice(0, -1);
    return lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line) as Shape);
  }

  private async reloadMetrics({ plan, setAside, failing }: MeasuredState): Promise<string> {
    const { reloads, lastReloadAt } = this.options.metrics;
    const { values } = await reloads.get();
    const count = (result: string) => values.find(({ labels }) => labels.result === result)?.value ?? 0;
    const single = (name: string, type: 'counter' | 'gauge', help: string, value: number) =>
      family(name, type, help, [[this.own, value]]);
    const counters = [
      single('success', 'counter', 'Configs that the proxy took.', count('success')),
      single('errors', 'counter', 'Configs that the proxy refused.', count('refused')),
    ];
    // A replica that is still starting has had no reload that could have failed.
    if (!plan && !failing) return counters.join('');
    return [
      ...counters,
      single('config_hash', 'gauge', 'A number that changes with the config.', plan ? hashOf(plan) : 0),
      single(
        'config_last_reload_successful',
        'gauge',
        '0 while changes do not go live, or an object is set aside because the proxy refused it.',
        Number(!failing && setAside === 0),
      ),
      single(
        'config_last_reload_successful_timestamp_seconds',
        'gauge',
        'When the proxy last took a config.',
        Math.floor(lastReloadAt / 1000),
      ),
    ].join('');
  }

  private identityMetrics({ leader }: MeasuredState): string {
    const { own, options } = this;
    const build = { ...own, build: '', release: manifest.version, repository: manifest.name };
    const leads: [Labels, number][] = options.election ? [[{ ...own, name: options.election }, Number(leader)]] : [];
    return (
      family('build_info', 'gauge', 'The version, as a label.', [[build, 1]]) +
      family('leader_election_status', 'gauge', '1 on the replica that leads.', leads)
    );
  }

  private orphanMetrics({ problems, notices }: Plan): string {
    const orphans = new Map<string, [Labels, number]>();
    for (const { object, reason } of [...problems, ...notices]) {
      const { kind, namespace, name } = object;
      const type = kind === 'Ingress' && ORPHANS[reason];
      if (type) orphans.set(`${namespace}/${name} ${type}`, [{ ...this.own, ingress: name, namespace, type }, 1]);
    }
    return family('orphan_ingress', 'gauge', '1 for an Ingress that lacks a Service or endpoints.', [
      ...orphans.values(),
    ]);
  }
}

const hashes = new WeakMap<Plan['config'], number>();

function hashOf({ config }: Plan): number {
  const hash =
    hashes.get(config) ??
    config
      .reduce((sum, piece) => sum.update(piece), createHash('sha256'))
      .digest()
      .readUIntBE(0, 6);
  hashes.set(config, hash);
  return hash;
}
