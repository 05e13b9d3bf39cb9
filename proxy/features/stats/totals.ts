import type { WorkerLink } from '../../core/process/channel.ts';
import { createSlots, FIRST_GAUGE, FIRST_PEAK, GAUGE_COUNT, type Kind, Slot } from './slots.ts';
import type { CounterReport } from './topics.ts';

/** The average times follow this many of the latest streams. */
const WINDOW = 1024;
const NOTHING: readonly number[] = createSlots('backend');

type Gauge = [slots: number[], slot: number, value: number];

const isTime = (slot: Slot): boolean => slot >= Slot.QueueTime && slot <= Slot.TotalTime;
const isPeak = (slot: Slot): boolean => slot >= FIRST_PEAK && slot < FIRST_GAUGE;
const isGauge = (slot: Slot): boolean => slot >= FIRST_GAUGE && slot < FIRST_GAUGE + GAUGE_COUNT;

/** The master's totals of what all workers, past and present, have reported. */
export class Totals {
  private readonly totals = new Map<string, number[]>();
  /** The keys of each proxy name, so that a reload can drop them without a search. */
  private readonly keysByProxy = new Map<string, Set<string>>();
  /** Each worker's share of the gauges. */
  private readonly gauges = new Map<WorkerLink, Gauge[]>();

  read(key: string): readonly number[] {
    return this.totals.get(key) ?? NOTHING;
  }

  /** `exists` is asked about a proxy that is new here: a stream can end after its proxy has left the config. */
  absorb({ keys, values }: CounterReport, from: WorkerLink, exists: (proxy: string) => boolean): void {
    const gauges: Gauge[] = [];
    this.release(from);
    this.gauges.set(from, gauges);
    let at = 0;
    for (const key of keys) {
      const slots = this.totals.get(key) ?? (exists(key.split(' ')[1]!) ? this.open(key) : [...NOTHING]);
      let timed = 0;
      for (; values[at] !== -1; at += 2) {
        const [slot, value] = [values[at] as Slot, values[at + 1]!];
        if (slot === Slot.Timed) timed = fadeAverages(slots, value);
        if (isPeak(slot)) slots[slot] = Math.max(slots[slot]!, value);
        else slots[slot]! += isTime(slot) ? value / timed : value;
        if (isGauge(slot)) gauges.push([slots, slot, value]);
      }
      at++;
    }
    for (const [slots, slot] of gauges) {
      const peak = Slot.CurrentPeak + slot - FIRST_GAUGE;
      slots[peak] = Math.max(slots[peak]!, slots[slot]!);
    }
  }

  /** Takes a worker's share out of the gauges. */
  release(worker: WorkerLink): void {
    for (const [slots, slot, value] of this.gauges.get(worker) ?? []) slots[slot]! -= value;
    this.gauges.delete(worker);
  }

  open(key: string): number[] {
    const [kind, proxy] = key.split(' ') as [Kind, string];
    const slots = this.totals.get(key) ?? createSlots(kind);
    this.totals.set(key, slots);
    this.keysByProxy.set(proxy, (this.keysByProxy.get(proxy) ?? new Set<string>()).add(key));
    return slots;
  }

  drop(key: string): void {
    this.totals.delete(key);
    this.keysByProxy.get(key.split(' ')[1]!)?.delete(key);
  }

  /** Drops the totals of a proxy, but for those that `keep` names. */
  prune(proxy: string, keep: () => ReadonlySet<string>): void {
    const keys = this.keysByProxy.get(proxy);
    if (!keys) return;
    const kept = keep();
    for (const key of keys) if (!kept.has(key) && keys.delete(key)) this.totals.delete(key);
    if (keys.size === 0) this.keysByProxy.delete(proxy);
  }

  clear(all: boolean): void {
    for (const slots of this.totals.values()) {
      if (all) slots.fill(0, 0, FIRST_GAUGE).fill(0, FIRST_GAUGE + GAUGE_COUNT);
      else slots.fill(0, FIRST_PEAK, Slot.LastSessionAt);
    }
  }
}

/** Makes room in the averages for `count` more streams, and gives what the sums of their times must be divided by. */
function fadeAverages(slots: number[], count: number): number {
  const divisor = Math.max(count, Math.min(slots[Slot.Timed]! + count, WINDOW));
  for (let slot: number = Slot.QueueTime; isTime(slot); slot++) slots[slot]! *= 1 - count / divisor;
  return divisor;
}
