import type { Config, ConfigChange } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import type { Topic, WorkerLink } from '../../core/process/channel.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import { formatAddress } from '../../io/address.ts';
import { residentBytes } from '../../io/system-files.ts';
import { actOnServer, SERVER_ACTIONS } from '../backends/operations.ts';
import { InvalidMessages } from './inspect/errors.ts';
import { OpenDocuments } from './open-documents.ts';
import { ROUTE_REPORT } from './routes/topics.ts';
import { RouteTotals } from './routes/totals.ts';
import { keyOf, Slot } from './slots.ts';
import { loadStatsFile } from './stats-file.ts';
import {
  ADMINISTER,
  type AdminOutcome,
  type AdminRequest,
  COLLECT,
  type CounterReport,
  REPORT,
  type Usage,
} from './topics.ts';
import { Totals } from './totals.ts';

declare module '../../core/slots.ts' {
  interface MasterSlots {
    readonly stats: StatsMaster;
  }
}

/** A stuck worker must not keep an operator from seeing the others. */
const COLLECT_PATIENCE = 2000;

/** The statistics of the proxy as a whole. */
export class StatsMaster implements Subsystem {
  readonly totals = new Totals();
  readonly routes = new RouteTotals();
  readonly invalid: InvalidMessages;
  private readonly runtime: MasterRuntime;
  private readonly workerUsage = new Map<WorkerLink, Usage>();

  constructor(runtime: MasterRuntime) {
    const { workers } = runtime;
    this.runtime = runtime;
    this.invalid = new InvalidMessages(workers);
    workers.on(REPORT, (report, from) => this.absorb(report, from));
    workers.on(ROUTE_REPORT, (report) => this.routes.absorb(report, runtime.config));
    workers.on(ADMINISTER, (request) => this.administer(request));
    runtime.backends.onDeletion = async (backend, server) => {
      await this.collect();
      this.totals.drop(keyOf(server === null ? 'backend' : 'server', backend, server ?? ''));
    };
    new OpenDocuments(runtime).serve();
    workers.onLeave((worker) => {
      this.totals.release(worker);
      this.workerUsage.delete(worker);
    });
  }

  apply({ config, previous, removed }: ConfigChange): void {
    this.routes.apply(config);
    if (!previous) loadStatsFile(config, this.totals);
    for (const { name } of removed) {
      this.totals.prune(name, () => keysOf(config, name));
      if (!hasProxy(config, name)) this.invalid.forget(name);
    }
  }

  /** Brings the totals up to date. */
  async collect(): Promise<void> {
    await this.askWorkers(COLLECT);
  }

  /** The replies of the workers that give one in time. */
  async askWorkers<Reply>(question: Topic<null, Reply>): Promise<Reply[]> {
    const replies: Reply[] = [];
    const calls = this.runtime.workers.all.map(async (worker) => replies.push(await worker.call(question, null)));
    let timer: NodeJS.Timeout | undefined;
    const patience = new Promise((resolve) => (timer = setTimeout(resolve, COLLECT_PATIENCE)));
    await Promise.race([Promise.allSettled(calls), patience]);
    clearTimeout(timer);
    return [...replies];
  }

  /** The average share of time that the workers are busy, and the sums of the rest over all processes. */
  usage(): Usage {
    const total = { load: 0, memory: residentBytes(), pipes: 0, waiting: 0 };
    for (const { load, memory, pipes, waiting } of this.workerUsage.values()) {
      total.load += load / this.workerUsage.size;
      total.memory += memory;
      total.pipes += pipes;
      total.waiting += waiting;
    }
    return total;
  }

  private absorb(report: CounterReport, from: WorkerLink): Map<string, number> {
    const { config, workers } = this.runtime;
    const rates = new Map<string, number>();
    if (!workers.all.includes(from)) return rates;
    this.totals.absorb(report, from, (name) => name === '' || hasProxy(config, name));
    this.workerUsage.set(from, report.usage);
    for (const name of workers.all.length > 1 ? config.frontends.keys() : []) {
      rates.set(name, this.totals.read(keyOf('frontend', name))[Slot.RequestRate]!);
    }
    return rates;
  }

  private async administer({ backend, servers, action, scope }: AdminRequest): Promise<AdminOutcome> {
    const { config } = this.runtime;
    const proxy = config.backends.get(backend) ?? config.proxies.find((each) => `#${config.idOf(each)}` === backend);
    if (!proxy || !Object.hasOwn(SERVER_ACTIONS, action)) return action === '' ? 'NONE' : 'ERRP';
    if (scope !== null && !scope.includes(proxy.name)) return 'DENY';
    let done = 0;
    for (const server of servers) {
      try {
        await actOnServer(this.runtime, proxy.name, server, action as keyof typeof SERVER_ACTIONS);
        done++;
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
      }
    }
    if (servers.length === 0) return 'NONE';
    return done === 0 ? 'ERRP' : done === servers.length ? 'DONE' : 'PART';
  }
}

function hasProxy({ frontends, backends }: Config, name: string): boolean {
  return frontends.has(name) || backends.has(name);
}

function keysOf(config: Config, name: string): Set<string> {
  const [frontend, backend] = [config.frontends.get(name), config.backends.get(name)];
  const addresses = frontend?.binds.flatMap((bind) => bind.addresses) ?? [];
  return new Set([
    ...(frontend ? [keyOf('frontend', name)] : []),
    ...addresses.map((address) => keyOf('listener', name, formatAddress(address))),
    ...(backend ? [keyOf('backend', name)] : []),
    ...(backend?.servers.map((server) => keyOf('server', name, server.name)) ?? []),
  ]);
}
