import { clock, tick } from './clock.ts';
import { reportFault } from './faults.ts';

export interface TimerOwner {
  onTimer(): void;
}

const heap: Timer[] = [];
let wakeUp: NodeJS.Timeout | null = null;
let wakeUpAt = Infinity;

/**
 * A lazy timer. `ensure` only ever moves it earlier, so pushing a timeout back costs nothing: when the timer fires,
 * its owner works out what is really due and arms it again. It does not keep the process alive.
 */
export class Timer {
  owner: TimerOwner;
  at: number;
  /** Position in the heap, or -1. */
  index: number;

  constructor(owner: TimerOwner) {
    this.owner = owner;
    this.at = 0;
    this.index = -1;
  }

  /** Makes it fire at `at` (a reading of `clock`) or before. */
  ensure(at: number): void {
    if (this.index < 0 ? at === Infinity : at >= this.at) return;
    this.at = at;
    if (this.index < 0) this.index = heap.push(this) - 1;
    rise(this);
    if (at < wakeUpAt) schedule(at);
  }

  cancel(): void {
    if (this.index < 0) return;
    const last = heap.pop()!;
    if (last !== this) {
      place(last, this.index);
      rise(last);
      sink(last);
    }
    this.index = -1;
  }
}

function place(timer: Timer, index: number): void {
  heap[index] = timer;
  timer.index = index;
}

function rise(timer: Timer): void {
  let index = timer.index;
  while (index > 0 && heap[(index - 1) >> 1]!.at > timer.at) {
    place(heap[(index - 1) >> 1]!, index);
    index = (index - 1) >> 1;
  }
  place(timer, index);
}

function sink(timer: Timer): void {
  let index = timer.index;
  for (let child = index * 2 + 1; child < heap.length; child = index * 2 + 1) {
    if (child + 1 < heap.length && heap[child + 1]!.at < heap[child]!.at) child++;
    if (heap[child]!.at >= timer.at) break;
    place(heap[child]!, index);
    index = child;
  }
  place(timer, index);
}

function schedule(at: number): void {
  if (wakeUp) clearTimeout(wakeUp);
  wakeUpAt = at;
  // Timers run before the event loop looks at its sockets. After a stall, data that arrived in time must be read
  // before a timeout is declared, hence the detour through setImmediate.
  wakeUp = setTimeout(() => setImmediate(fire), Math.min(Math.max(at - clock.now, 1), 2 ** 31 - 1)).unref();
}

function fire(): void {
  const now = tick();
  wakeUpAt = -Infinity;
  // The count stops an owner that keeps arming itself for a time already past.
  for (let left = heap.length; left > 0 && heap.length > 0 && heap[0]!.at <= now; left--) {
    const timer = heap[0]!;
    timer.cancel();
    try {
      timer.owner.onTimer();
    } catch (error) {
      reportFault(error);
    }
  }
  wakeUpAt = Infinity;
  if (heap.length > 0) schedule(heap[0]!.at);
}
