import type { Config, ConfigChange } from '../config/config.ts';
import type { Workers } from '../core/process/channel.ts';
import type { ProcessControl } from '../core/process/control.ts';
import type { Subsystem } from '../core/process/subsystem.ts';
import { SampleMaster } from '../expressions/master.ts';
import { AcmeMaster } from '../features/acme/master.ts';
import { BackendMaster } from '../features/backends/master.ts';
import { relayInvalidations } from '../features/filters/master.ts';
import { LogMaster } from '../features/logs/master.ts';
import { StatsMaster } from '../features/stats/master.ts';
import { TableMaster } from '../features/tables/master.ts';
import { TlsMaster } from '../features/tls/master.ts';

/** Everything in the master that outlives a config. Runtime commands reach it as `context.master`. */
export class MasterRuntime {
  readonly workers: Workers;
  readonly process: ProcessControl;
  /** Set before the first `apply`; a subsystem's constructor cannot use it. */
  config!: Config;
  readonly logs: LogMaster;
  readonly samples: SampleMaster;
  readonly tls: TlsMaster;
  readonly acme: AcmeMaster;
  readonly backends: BackendMaster;
  readonly tables: TableMaster;
  readonly stats: StatsMaster;
  private readonly subsystems: readonly Subsystem[];

  constructor(workers: Workers, control: ProcessControl) {
    this.process = control;
    this.workers = workers;
    this.subsystems = [
      (this.logs = new LogMaster(this)),
      (this.samples = new SampleMaster(this)),
      (this.tls = new TlsMaster(this)),
      (this.acme = new AcmeMaster(this)),
      (this.backends = new BackendMaster(this)),
      (this.tables = new TableMaster(this)),
      (this.stats = new StatsMaster(this)),
    ];
    relayInvalidations(workers);
  }

  async prepare(change: ConfigChange): Promise<void> {
    for (const subsystem of this.subsystems) await subsystem.prepare?.(change);
  }

  apply(change: ConfigChange): void {
    this.config = change.config;
    for (const subsystem of this.subsystems) subsystem.apply(change);
  }

  async stop(): Promise<void> {
    for (const subsystem of this.subsystems) await subsystem.stop?.();
  }
}
