import type { ConfigChange } from '../config/config.ts';
import { createProxy } from '../config/proxy.ts';
import { detachedStream } from '../core/detached.ts';
import type { MasterRuntime } from '../core/master-runtime.ts';
import type { WorkerLink } from '../core/process/channel.ts';
import type { Subsystem } from '../core/process/subsystem.ts';
import type { Action } from '../core/rule.ts';
import { tick } from '../io/clock.ts';
import type { Catalog } from './patterns/catalog.ts';
import type { PatternList } from './patterns/list.ts';
import {
  type Change,
  type Pair,
  SAMPLE_CHANGES,
  SAMPLE_CONFIRMED,
  SAMPLE_EPOCH,
  SAMPLE_FLUSH,
  SAMPLE_WRITES,
  SharedState,
  variableChange,
} from './shared.ts';

declare module '../core/slots.ts' {
  interface MasterSlots {
    readonly samples: SampleMaster;
  }
}

/** The versions of a list that `prepare` has opened. Workers only ever see the current one. */
export interface Versions {
  current: number;
  next: number;
  drafts: Map<number, Pair[]>;
}

export const pairsOf = (list: PatternList): Pair[] => list.entries.map(({ key, value }) => [key, value]);

/** The reference copy of maps, ACL lists and `proc` variables. */
export class SampleMaster implements Subsystem {
  private readonly runtime: MasterRuntime;
  private readonly state: SharedState;
  private readonly versions = new Map<PatternList, Versions>();
  private epoch = 0;

  constructor(runtime: MasterRuntime) {
    this.runtime = runtime;
    const { workers } = runtime;
    const { processVariables } = runtime;
    this.state = new SharedState(processVariables);
    processVariables.onChange = (name) => workers.broadcast(SAMPLE_CHANGES, [variableChange(processVariables, name)]);
    workers.on(SAMPLE_WRITES, ({ epoch, changes }, from) => {
      from.send(SAMPLE_CONFIRMED, null);
      if (epoch !== this.epoch) return;
      for (const change of changes) this.state.tryToApply(change);
      for (const worker of workers.all) if (worker !== from) worker.send(SAMPLE_CHANGES, changes);
    });
    workers.onJoin((worker) => this.sendStateTo(worker));
  }

  get catalog(): Catalog {
    return this.state.catalog;
  }

  apply({ config }: ConfigChange): void {
    this.state.reset(config);
    this.versions.clear();
    this.runtime.workers.broadcast(SAMPLE_EPOCH, ++this.epoch);
    for (const assignment of config.global.samples.assignments) this.run(assignment);
  }

  /** Runs a `set-var` that has no traffic to look at. */
  run(assignment: Action): void {
    tick();
    const { config, processVariables } = this.runtime;
    const proxy = createProxy(config.language, 'frontend', 'GLOBAL', { file: '', line: 0 }, null);
    assignment(detachedStream({ processVariables }, config, proxy));
  }

  /** Resolves once the master has received every change that the workers' rules have made so far. */
  async settle(): Promise<void> {
    await this.runtime.workers.gather(SAMPLE_FLUSH, null);
  }

  /** Resolves once every worker has these changes, and all that came before. */
  async change(...changes: Change[]): Promise<void> {
    for (const change of changes) this.state.apply(change);
    await this.runtime.workers.gather(SAMPLE_CHANGES, changes);
  }

  /** With null, removes the key. False if there is no such map. */
  async setMapEntry(reference: string, key: string, value: string | null): Promise<boolean> {
    if (!this.catalog.get(reference)) return false;
    await this.change({ kind: 'put', list: reference, key, value });
    return true;
  }

  versionsOf(list: PatternList): Versions {
    let versions = this.versions.get(list);
    if (!versions) this.versions.set(list, (versions = { current: 0, next: 0, drafts: new Map() }));
    return versions;
  }

  private sendStateTo(worker: WorkerLink): void {
    const lists = [...this.state.changedLists].map(([list, name]): Change => ({
      kind: 'replace',
      list: name,
      pairs: pairsOf(list),
    }));
    const { processVariables } = this.runtime;
    const variables = [...processVariables.values.keys()].map((name) => variableChange(processVariables, name));
    worker.send(SAMPLE_EPOCH, this.epoch);
    worker.send(SAMPLE_CHANGES, [...lists, ...variables]);
  }
}
