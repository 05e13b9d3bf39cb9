import type { Config, ConfigChange } from '../config/config.ts';
import type { MasterRuntime } from '../core/master-runtime.ts';
import type { Workers } from '../core/process/channel.ts';
import type { ProcessControl } from '../core/process/control.ts';
import type { Subsystem } from '../core/process/subsystem.ts';
import { SampleMaster } from '../expressions/master.ts';
import { ProcessVariables } from '../expressions/variables/process.ts';
import { AcmeMaster } from '../features/acme/master.ts';
import { routeLine } from '../features/backends/log-mode.ts';
import { BackendMaster } from '../features/backends/master.ts';
import { relayInvalidations } from '../features/filters/master.ts';
import { LogMaster } from '../features/logs/master.ts';
import { TraceMaster } from '../features/logs/traces/master.ts';
import { LuaMaster } from '../features/lua/master.ts';
import { OtelMaster } from '../features/otel/master.ts';
import { QuicMaster } from '../features/quic/master.ts';
import { StatsMaster } from '../features/stats/master.ts';
import { TableMaster } from '../features/tables/master.ts';
import { TlsMaster } from '../features/tls/master.ts';

/** The master's features. */
export class AssembledMaster implements MasterRuntime {
  readonly workers: Workers;
  readonly process: ProcessControl;
  config!: Config;
  readonly processVariables = new ProcessVariables();
  readonly logs: LogMaster;
  readonly traces: TraceMaster;
  readonly samples: SampleMaster;
  readonly tls: TlsMaster;
  readonly acme: AcmeMaster;
  readonly backends: BackendMaster;
  readonly tables: TableMaster;
  readonly otel: OtelMaster;
  readonly quic: QuicMaster;
  readonly stats: StatsMaster;
  private readonly subsystems: readonly Subsystem[];

  constructor(workers: Workers, control: ProcessControl) {
    this.process = control;
    this.workers = workers;
    this.subsystems = [
      (this.logs = new LogMaster(this, (backend, text) =>
        routeLine(this.processVariables, this.backends.registry, backend, text),
      )),
      (this.traces = new TraceMaster(this)),
      (this.samples = new SampleMaster(this)),
      (this.tls = new TlsMaster(this, (text) => this.logs.event(null, 'notice', text))),
      (this.quic = new QuicMaster(workers)),
      (this.acme = new AcmeMaster(this)),
      (this.backends = new BackendMaster(this)),
      (this.tables = new TableMaster(this)),
      (this.stats = new StatsMaster(this)),
      new LuaMaster(this),
    ];
    this.otel = new OtelMaster(workers);
    relayInvalidations(workers);
  }

  async prepare(change: ConfigChange): Promise<void> {
    for (const subsystem of this.subsystems) await subsystem.prepare?.(change);
  }

  apply(change: ConfigChange): void {
    this.config = change.config;
    for (const subsystem of this.subsystems) subsystem.apply(change);
  }

  async handOver(): Promise<void> {
    for (const subsystem of this.subsystems) await subsystem.handOver?.();
  }

  async stop(): Promise<void> {
    for (const subsystem of this.subsystems) await subsystem.stop?.();
  }
}
