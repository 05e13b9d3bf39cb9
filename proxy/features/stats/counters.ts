import { clock, wallTime } from '../../io/clock.ts';
import { Rate } from '../../io/rate.ts';
import { BUCKETS, createSlots, EPOCH, FIRST_GAUGE, GAUGE_COUNT, keyOf, type Kind, Slot } from './slots.ts';

/** One worker's counts for one frontend, listener, backend or server, since it last reported them. */
export class Counters {
  readonly key: string;
  readonly slots: number[];
  /** Open client connections. */
  current = 0;
  readonly sessionRate = new Rate();
  connectionRate: Rate | null = null;
  requestRate: Rate | null = null;
  /** True while these counters are on the list for the next report. */
  listed = false;
  private lastSessionAt = -1;

  constructor(kind: Kind, proxy?: string, member?: string) {
    this.key = keyOf(kind, proxy, member);
    this.slots = createSlots(kind);
  }

  add(slot: Slot, amount = 1): void {
    this.slots[slot]! += amount;
  }

  raise(slot: Slot, value: number): void {
    if (value > this.slots[slot]!) this.slots[slot] = value;
  }

  countConnection(): void {
    this.add(Slot.Connections);
    this.raise(Slot.CurrentPeak, ++this.current);
    this.countRate((this.connectionRate ??= new Rate()), Slot.ConnectionRatePeak);
  }

  countSession(): void {
    this.add(Slot.Sessions);
    this.lastSessionAt = clock.now;
    this.countRate(this.sessionRate, Slot.SessionRatePeak);
  }

  countRequest(): void {
    this.add(Slot.Requests);
    this.countRate((this.requestRate ??= new Rate()), Slot.RequestRatePeak);
  }

  countBytes(received: number, sent: number): void {
    this.add(Slot.BytesIn, received);
    this.add(Slot.BytesOut, sent);
  }

  countStatus(status: number): void {
    this.add(status >= 100 && status < 600 ? Slot.Status1xx + ((status / 100) | 0) - 1 : Slot.StatusOther);
  }

  countTimes(queue: number, connect: number, response: number, total: number): void {
    this.add(Slot.Timed);
    this.add(Slot.QueueTime, queue);
    this.add(Slot.ConnectTime, connect);
    this.add(Slot.ResponseTime, response);
    this.add(Slot.TotalTime, total);
    this.raise(Slot.QueueTimePeak, queue);
    this.raise(Slot.ConnectTimePeak, connect);
    this.raise(Slot.ResponseTimePeak, response);
    this.raise(Slot.TotalTimePeak, total);
  }

  observe(histogram: Slot, time: number): void {
    let bucket = 0;
    while (bucket < BUCKETS.length && time > BUCKETS[bucket]!) bucket++;
    this.add(histogram + bucket);
    this.add(histogram + BUCKETS.length + 1, time);
  }

  /** Moves its counts to a report. True if a gauge is above 0, which must then be in the next report too. */
  drainInto(values: number[]): boolean {
    const { slots } = this;
    slots[Slot.LastSessionAt] = this.lastSessionAt < 0 ? 0 : Math.floor(wallTime(this.lastSessionAt) / 1000) - EPOCH;
    slots[Slot.Current] = this.current;
    slots[Slot.ConnectionRate] = this.connectionRate?.value ?? 0;
    slots[Slot.SessionRate] = this.sessionRate.value;
    slots[Slot.RequestRate] = this.requestRate?.value ?? 0;
    let active = false;
    for (let slot = 0; slot < slots.length; slot++) {
      if (slots[slot] === 0) continue;
      values.push(slot, slots[slot]!);
      slots[slot] = 0;
      active ||= slot >= FIRST_GAUGE && slot < FIRST_GAUGE + GAUGE_COUNT;
    }
    values.push(-1);
    this.lastSessionAt = -1;
    return active;
  }

  private countRate(rate: Rate, peak: Slot): void {
    rate.count();
    this.raise(peak, rate.value);
  }
}
