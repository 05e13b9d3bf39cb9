import type { Config, ConfigChange } from '../../config/config.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import type { WorkerLink, Workers } from '../../core/process/channel.ts';
import type { ProcessControl } from '../../core/process/control.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import type { ProcessVariables } from '../../expressions/variables/process.ts';
import { clock, tick } from '../../io/clock.ts';
import type { TraceMaster } from '../logs/traces/master.ts';
import type { CertificateStore } from '../tls/store.ts';
import type { Backend } from './backend.ts';
import type { Check } from './checks/check.ts';
import { trackedBy } from './checks/plan.ts';
import { Discovery } from './discovery/discovery.ts';
import { FirstAddresses } from './discovery/first-addresses.ts';
import { applyEdit, EDIT, type Edit } from './dynamic-servers.ts';
import { isQueueGauge, readGauge } from './gauges.ts';
import { History } from './history.ts';
import { AdmissionMaster } from './limits/admission-master.ts';
import type { Limits } from './limits/limits.ts';
import { SlotMaster } from './limits/slot-master.ts';
import { clearLoad, measureLoad, mergeLoads } from './load.ts';
import { Monitor } from './monitor.ts';
import type { ServerObserver } from './observer.ts';
import { Registry } from './registry.ts';
import type { Server } from './server.ts';
import { readSavedStates, restoreState, type SavedStates } from './state-file.ts';
import { StatusPublisher } from './status-publisher.ts';
import { catchUp, followEdits, matchChecks, needsMonitor } from './supervision.ts';
import {
  type BackendLoad,
  CLEAR_COUNTERS,
  COOKIES,
  GAUGES_ELSEWHERE,
  LOAD,
  OBSERVED,
  PUBLISH,
  READ_GAUGES,
  STATUS,
  SUSPECT,
} from './topics.ts';

declare module '../../core/slots.ts' {
  interface MasterSlots {
    readonly backends: BackendMaster;
  }
}

/** The backends as the master sees them: it holds every server's health and admin state, and tells the workers. */
export class BackendMaster implements Subsystem {
  readonly registry = new Registry();
  readonly publisher: StatusPublisher;
  readonly admission: AdmissionMaster;
  readonly certificates: CertificateStore;
  readonly processVariables: ProcessVariables;
  readonly traces: TraceMaster;
  readonly discovery = new Discovery();
  observer: ServerObserver | null = null;
  /** True while servers get their first state from the config or a state file. Those changes are not logged. */
  isQuiet = false;
  /** For whoever keeps something by the name of a server, or with null of a backend, that is deleted at run time. */
  onDeletion: (backend: string, server: string | null) => Promise<void> = async () => {};
  private readonly workers: Workers;
  private readonly control: ProcessControl;
  /** Made only for servers that are checked, resolved or operated on. */
  private readonly monitors = new Map<Server, Monitor>();
  /** By the `backend/server` that they track. */
  private readonly trackers = new Map<string, Set<Monitor>>();
  private readonly histories = new WeakMap<Backend, History>();
  /** When each backend that the first config did not have was added. */
  private readonly addedAt = new Map<string, number>();
  private readonly startedAt = clock.now;
  private readonly firstAddresses = new FirstAddresses();
  private saved: SavedStates = new Map();
  /** What the commands that add and delete servers and backends have done since the last reload. */
  private edits: Edit[] = [];

  constructor(runtime: MasterRuntime) {
    const workers = (this.workers = runtime.workers);
    this.certificates = runtime.tls.store;
    this.processVariables = runtime.processVariables;
    this.control = runtime.process;
    this.traces = runtime.traces;
    this.publisher = new StatusPublisher(runtime);
    this.admission = new AdmissionMaster(workers);
    new SlotMaster(this.registry).listen(workers);
    workers.onJoin((worker) => this.sendStateTo(worker));
    workers.on(GAUGES_ELSEWHERE, (keys, worker) => this.gaugesBeyond(worker, keys));
    workers.on(OBSERVED, ({ error, ...name }) => {
      const server = this.registry.findServer(name.backend, name.server);
      const check = server && this.monitors.get(server)?.check;
      if (check?.observedErrors === 0 && error !== null) workers.broadcast(SUSPECT, name);
      tick();
      check?.observe(error);
    });
  }

  get config(): Config {
    return this.registry.config;
  }

  get limits(): Limits {
    return this.admission.limiter.limits;
  }

  async prepare(change: ConfigChange): Promise<void> {
    this.saved = await readSavedStates(change);
    await this.firstAddresses.find(change, this.saved, (backend, name) => {
      const server = this.registry.live.get(backend)?.find(name);
      return server && this.monitors.get(server);
    });
  }

  apply(change: ConfigChange): void {
    const { config, previous, added, removed } = change;
    tick();
    const { changed, gone } = this.registry.apply(change);
    this.edits = [];
    this.admission.limiter.apply(config);
    this.discovery.apply(config);
    for (const server of gone) this.dismiss(server);
    for (const { name } of removed) if (!config.backends.has(name)) this.addedAt.delete(name);
    const backends = new Set(changed);
    for (const proxy of added) {
      if (!proxy.isBackend) continue;
      if (previous && !previous.backends.has(proxy.name)) this.addedAt.set(proxy.name, clock.now);
      if (proxy.servers.some(needsMonitor) || this.saved.has(proxy.name)) backends.add(this.registry.of(proxy));
    }
    this.supervise([...backends]);
    this.saved = new Map();
  }

  stop(): void {
    for (const monitor of this.monitors.values()) monitor.stop();
    this.discovery.stop();
  }

  monitorOf(server: Server): Monitor {
    let monitor = this.monitors.get(server);
    if (!monitor) this.monitors.set(server, (monitor = new Monitor(server, this, this.since(server))));
    return monitor;
  }

  /** Without making one. */
  findMonitor(server: Server): Monitor | undefined {
    return this.monitors.get(server);
  }

  serverHistory(server: Server): History {
    return this.monitors.get(server)?.history ?? new History(this.since(server), server.isUp);
  }

  /** When the server came into the config. */
  private since(server: Server): number {
    return server.addedAt ?? this.addedAt.get(server.backend.name) ?? this.startedAt;
  }

  historyOf(backend: Backend): History {
    let history = this.histories.get(backend);
    if (!history)
      this.histories.set(
        backend,
        (history = new History(this.addedAt.get(backend.name) ?? this.startedAt, backend.isUp)),
      );
    return history;
  }

  trackersOf(path: string): Iterable<Monitor> {
    return this.trackers.get(path) ?? [];
  }

  trackedBy({ server }: Monitor): Monitor | undefined {
    const path = trackedBy(server.declared, server.backend.name);
    const tracked = path && this.registry.findServer(...path);
    return tracked ? this.monitorOf(tracked) : undefined;
  }

  /** Streams, queues and selections over all workers. Backends that have seen no traffic are left out. */
  async load(names: readonly string[] | null): Promise<Map<string, BackendLoad>> {
    const ofWorkers = await this.workers.gather(LOAD, names);
    return mergeLoads(ofWorkers.flat(), measureLoad(this.registry, names));
  }

  async clearCounters(all: boolean): Promise<void> {
    clearLoad(this.registry, all);
    for (const { check, history } of all ? this.monitors.values() : []) {
      if (check) check.failures = check.analyses = 0;
      history.downs = 0;
    }
    await this.workers.gather(CLEAR_COUNTERS, { all });
  }

  /** Adds or removes a server or a backend until the next reload. */
  async edit(edit: Edit): Promise<void> {
    const changed = applyEdit(this.registry, this.certificates, edit);
    const isDeletion = ('section' in edit ? edit.section : edit.words) === null;
    this.edits.push(edit);
    const replies = this.workers.gather(EDIT, edit);
    if (changed) {
      for (const server of changed.gone) this.dismiss(server);
      this.supervise([changed.backend]);
      for (const server of changed.gone) this.observer?.removed(server);
      if (!isDeletion) this.observer?.added(changed.backend.servers.at(-1)!);
    } else if (isDeletion) this.addedAt.delete(edit.backend);
    else this.addedAt.set(edit.backend, clock.now);
    await replies;
    if (isDeletion) await this.onDeletion(edit.backend, 'server' in edit ? edit.server : null);
  }

  /** Brings the monitors of these backends in line with their config. */
  private supervise(backends: readonly Backend[]): void {
    const monitors = backends.flatMap(({ servers, name }) =>
      servers
        .filter(
          (server) =>
            this.monitors.has(server) || needsMonitor(server.declared) || this.saved.get(name)?.has(server.name),
        )
        .map((server) => this.monitorOf(server)),
    );
    const started: Check[] = [];
    this.isQuiet = true;
    for (const monitor of monitors) {
      const saved = this.saved.get(monitor.server.backend.name)?.get(monitor.server.name);
      followEdits(monitor);
      started.push(...matchChecks(monitor));
      this.track(monitor, trackedBy(monitor.line, monitor.server.backend.name)?.join('/') ?? null);
      this.firstAddresses.assign(monitor);
      if (saved) restoreState(monitor, saved);
      this.discovery.follow(monitor);
    }
    for (const monitor of monitors) {
      const tracked = this.trackedBy(monitor);
      if (tracked) catchUp(monitor, tracked);
      for (const tracker of this.trackersOf(monitor.path)) catchUp(tracker, monitor);
    }
    this.isQuiet = false;
    for (const backend of backends) this.historyOf(backend).noteState(backend.isUp);
    if (started.length === 0) return;
    // Not before the workers serve, since a server may be one of this proxy's own listeners.
    void this.control.betweenReloads(async () => {
      tick();
      for (const [index, check] of started.entries()) check.schedule(index / started.length);
    });
  }

  private track(monitor: Monitor, path: string | null): void {
    const old = this.trackers.get(monitor.tracked ?? '');
    if (old?.delete(monitor) && old.size === 0) this.trackers.delete(monitor.tracked ?? '');
    monitor.tracked = path;
    if (path !== null) this.trackers.set(path, (this.trackers.get(path) ?? new Set<Monitor>()).add(monitor));
  }

  private dismiss(server: Server): void {
    const monitor = this.monitors.get(server);
    if (!monitor) return;
    this.monitors.delete(server);
    this.track(monitor, null);
    this.discovery.forget(monitor);
    monitor.stop();
  }

  /** Sends a new worker the state that is not in the config, such as health and runtime edits. */
  private sendStateTo(worker: WorkerLink): void {
    for (const edit of this.edits) worker.send(EDIT, edit);
    for (const [{ backend, name, status }, { published }] of this.monitors) {
      if (published) worker.send(STATUS, { backend: backend.name, server: name, status });
    }
    for (const { name, cookieOverride, published } of this.registry.live.values()) {
      if (published !== null) worker.send(PUBLISH, { backend: name, published });
      if (cookieOverride) worker.send(COOKIES, { backend: name, override: cookieOverride });
    }
  }

  private async gaugesBeyond(asker: WorkerLink, keys: readonly string[]): Promise<number[]> {
    const others = this.workers.all.filter((worker) => worker !== asker);
    const parts = await Promise.all(others.map((worker) => worker.call(READ_GAUGES, keys).catch((): number[] => [])));
    const own = { registry: this.registry, limiter: this.admission.limiter };
    return keys.map((key, index) =>
      parts.reduce((sum, part) => sum + (part[index] ?? 0), isQueueGauge(key) ? readGauge(own, key) : 0),
    );
  }
}
