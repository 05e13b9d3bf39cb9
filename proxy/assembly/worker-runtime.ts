import type { Config, ConfigChange } from '../config/config.ts';
import type { Dispatcher } from '../core/dispatcher.ts';
import { CostlyRequests } from '../core/costly-requests.ts';
import { PausedMatching } from '../core/paused-matching.ts';
import type { MasterLink } from '../core/process/channel.ts';
import type { Subsystem } from '../core/process/subsystem.ts';
import type { AccessLog, Encryption, Tracking, TrafficCounters, WorkerRuntime } from '../core/runtime.ts';
import { Sessions } from '../core/sessions.ts';
import { ProcessVariables } from '../expressions/variables/process.ts';
import { SampleWorker } from '../expressions/worker.ts';
import { Backends } from '../features/backends/backends.ts';
import { routeLine } from '../features/backends/log-mode.ts';
import { FilterWorker } from '../features/filters/worker.ts';
import { HTTP_CLIENT_PROTOCOLS, HTTP_SERVER_PROTOCOLS } from '../features/http/protocols.ts';
import { Logs } from '../features/logs/logs.ts';
import { traceTraffic } from '../features/logs/traces/traffic.ts';
import { LuaWorker } from '../features/lua/worker.ts';
import { OtelWorker } from '../features/otel/worker.ts';
import { preambleFor } from '../features/proxy-protocol/preamble.ts';
import { ReverseListeners } from '../features/reverse-http/worker.ts';
import { QuicWorker } from '../features/quic/worker.ts';
import { Statistics } from '../features/stats/statistics.ts';
import { TableWorker } from '../features/tables/worker.ts';
import { TlsWorker } from '../features/tls/worker.ts';
import { MasterWatch } from './master-watch.ts';
import { MemoryReturn } from './memory-return.ts';

/** A worker's features, and the roles that they play for the core. */
export class AssembledWorker implements WorkerRuntime {
  readonly master: MasterLink;
  readonly number: number;
  readonly count: number;
  config!: Config;
  stopping = false;
  readonly costlyRequests = new CostlyRequests();
  readonly pausedMatching = new PausedMatching();
  readonly processVariables = new ProcessVariables();
  readonly mirrorsInFlight = new Map<string, number>();
  readonly sessions: Sessions;
  readonly samples: SampleWorker;
  readonly tls: TlsWorker;
  readonly quic: QuicWorker;
  readonly backends: Backends;
  readonly tables: TableWorker;
  readonly filters: FilterWorker;
  readonly otel: OtelWorker;
  readonly statistics: Statistics;
  readonly logs: Logs;
  readonly lua: LuaWorker;
  readonly dispatcher: Dispatcher;
  counters: TrafficCounters;
  readonly accessLog: AccessLog;
  readonly tracking: Tracking;
  readonly encryption: Encryption;
  readonly clientProtocols = HTTP_CLIENT_PROTOCOLS;
  readonly serverProtocols = HTTP_SERVER_PROTOCOLS;
  readonly preambleFor = preambleFor;
  private readonly memory: MemoryReturn;
  private readonly masterWatch: MasterWatch;
  private readonly subsystems: readonly Subsystem[];

  constructor(master: MasterLink, number: number, count: number) {
    this.master = master;
    this.number = number;
    this.count = count;
    this.subsystems = [
      (this.masterWatch = new MasterWatch(master)),
      (this.samples = new SampleWorker(this)),
      (this.tls = new TlsWorker(this)),
      (this.quic = new QuicWorker(this)),
      (this.backends = new Backends(this)),
      (this.tables = new TableWorker(this)),
      (this.filters = new FilterWorker(this)),
      (this.otel = new OtelWorker(this)),
      (this.logs = new Logs(this, (backend, text) =>
        routeLine(this.processVariables, this.backends.registry, backend, text),
      )),
      (this.sessions = new Sessions(this)),
      (this.statistics = new Statistics(this)),
      new ReverseListeners(this),
      (this.lua = new LuaWorker(this)),
    ];
    this.memory = new MemoryReturn(master, () => this.sessions.all.length);
    this.dispatcher = this.backends;
    this.counters = this.statistics;
    traceTraffic(this, this.statistics, (counters) => (this.counters = counters));
    this.accessLog = this.logs;
    this.tracking = this.tables;
    this.encryption = this.tls;
  }

  get memoryIsShort(): boolean {
    return this.memory.isShort;
  }

  get masterIsStuck(): boolean {
    return this.masterWatch.isStuck;
  }

  apply(change: ConfigChange): void {
    this.config = change.config;
    for (const subsystem of this.subsystems) subsystem.apply(change);
  }

  async stop(): Promise<void> {
    for (const subsystem of this.subsystems) await subsystem.stop?.();
  }
}
