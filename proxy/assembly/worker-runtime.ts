import type { Config, ConfigChange } from '../config/config.ts';
import type { MasterLink } from '../core/process/channel.ts';
import type { Subsystem } from '../core/process/subsystem.ts';
import { Sessions } from '../core/sessions.ts';
import { SampleWorker } from '../expressions/worker.ts';
import { Backends } from '../features/backends/backends.ts';
import { FilterWorker } from '../features/filters/worker.ts';
import { Logs } from '../features/logs/logs.ts';
import { OtelWorker } from '../features/otel/worker.ts';
import { Statistics } from '../features/stats/statistics.ts';
import { TableWorker } from '../features/tables/worker.ts';
import { TlsWorker } from '../features/tls/worker.ts';

/** Everything in a worker that outlives a config. Streams reach it as `stream.runtime`. */
export class WorkerRuntime {
  readonly master: MasterLink;
  /** From 1 to `count`. */
  readonly number: number;
  /** How many workers share the traffic. */
  readonly count: number;
  /** Set before the first `apply`; a subsystem's constructor cannot use it. */
  config!: Config;
  /** A graceful stop has begun. */
  stopping = false;
  readonly sessions: Sessions;
  readonly samples: SampleWorker;
  readonly tls: TlsWorker;
  readonly backends: Backends;
  readonly tables: TableWorker;
  readonly filters: FilterWorker;
  readonly otel: OtelWorker;
  readonly statistics: Statistics;
  readonly logs: Logs;
  private readonly subsystems: readonly Subsystem[];

  constructor(master: MasterLink, number: number, count: number) {
    this.master = master;
    this.number = number;
    this.count = count;
    this.subsystems = [
      (this.samples = new SampleWorker(this)),
      (this.tls = new TlsWorker(this)),
      (this.backends = new Backends(this)),
      (this.tables = new TableWorker(this)),
      (this.filters = new FilterWorker(this)),
      (this.otel = new OtelWorker(this)),
      (this.logs = new Logs(this)),
      (this.sessions = new Sessions(this)),
      (this.statistics = new Statistics(this)),
    ];
  }

  apply(change: ConfigChange): void {
    this.config = change.config;
    for (const subsystem of this.subsystems) subsystem.apply(change);
  }

  async stop(): Promise<void> {
    for (const subsystem of this.subsystems) await subsystem.stop?.();
  }
}
