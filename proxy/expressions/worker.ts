import type { ConfigChange } from '../config/config.ts';
import type { Subsystem } from '../core/process/subsystem.ts';
import type { WorkerRuntime } from '../core/runtime.ts';
import type { Catalog } from './patterns/catalog.ts';
import {
  type Change,
  type ListListener,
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
  interface WorkerSlots {
    readonly samples: SampleWorker;
  }
}

/** Names the variable or map entry that a change overwrites, so that only its latest change is sent. */
function slotOf(change: Change): string | undefined {
  return change.kind === 'variable' ? change.name : change.kind === 'put' ? `${change.list}\n${change.key}` : undefined;
}

/**
 * A rule's change to a map or a `proc` variable holds in this worker at once, and reaches the others through the
 * master. Where two workers write the same thing, all end with what the master saw last.
 */
export class SampleWorker implements Subsystem {
  private readonly runtime: WorkerRuntime;
  private readonly state: SharedState;
  private epoch = 0;
  private loads = 0;
  private unsent = new Map<string, Change>();
  /** Only one message is on its way at a time, so a busy master is sent the latest values and not all of them. */
  private unconfirmed: Map<string, Change> | null = null;
  /** Messages that the master has not confirmed. There is more than one only after a flush. */
  private messagesUnderWay = 0;

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
    const { processVariables } = runtime;
    this.state = new SharedState(processVariables);
    processVariables.onChange = (name) => this.publish(variableChange(processVariables, name));
    runtime.master.on(SAMPLE_EPOCH, (epoch) => void (this.epoch = epoch));
    runtime.master.on(SAMPLE_CHANGES, (changes) => {
      for (const change of changes) if (!this.isOvertaken(slotOf(change))) this.state.tryToApply(change);
    });
    runtime.master.on(SAMPLE_CONFIRMED, () => {
      if (--this.messagesUnderWay > 0) return;
      this.unconfirmed = null;
      this.send();
    });
    runtime.master.on(SAMPLE_FLUSH, () => this.send());
  }

  apply({ config }: ConfigChange): void {
    this.state.reset(config);
    this.unsent.clear();
    this.unconfirmed?.clear();
  }

  /** With null, removes the key. An entry that the list cannot read is left out. */
  put(list: string, key: string, value: string | null): void {
    const change: Change = { kind: 'put', list, key, value };
    if (this.state.tryToApply(change)) this.publish(change);
  }

  /** Adds entries to a list, or replaces all. Throws a ConfigError, and changes nothing, if one cannot be read. */
  load(list: string, kind: 'append' | 'replace', pairs: readonly Pair[]): void {
    const change: Change = { kind, list, pairs };
    if (this.state.apply(change)) this.publish(change);
  }

  get catalog(): Catalog {
    return this.state.catalog;
  }

  /** `listener` hears of each change to a list, whichever process made it. */
  watchLists(listener: ListListener): void {
    this.state.onListChange = listener;
  }

  has(list: string, key: string): boolean {
    return (this.state.catalog.get(list)?.list.withKey(key).length ?? 0) > 0;
  }

  private isOvertaken(slot: string | undefined): boolean {
    return slot !== undefined && (this.unsent.has(slot) || this.unconfirmed?.has(slot) === true);
  }

  private publish(change: Change): void {
    if (this.unsent.size === 0 && !this.unconfirmed) setImmediate(() => this.unconfirmed ?? this.send());
    const slot = slotOf(change) ?? `${++this.loads}`;
    // It must come after a change to the whole list that was made since the last to this slot.
    this.unsent.delete(slot);
    this.unsent.set(slot, change);
  }

  private send(): void {
    const { unsent, unconfirmed } = this;
    if (unsent.size === 0) return;
    this.unconfirmed = unconfirmed ? new Map([...unconfirmed, ...unsent]) : unsent;
    this.unsent = new Map();
    this.messagesUnderWay++;
    this.runtime.master.send(SAMPLE_WRITES, { epoch: this.epoch, changes: [...unsent.values()] });
  }
}
