import type { Config } from '../../../config/config.ts';
import { topic } from '../../../core/process/channel.ts';
import { findRing } from '../ring.ts';
import type { Target } from '../settings.ts';
import { rawTarget } from '../target.ts';
import {
  idleTraces,
  type Lock,
  type Moment,
  MOMENTS,
  type SourceName,
  SOURCES,
  type Trace,
  TRACE_LEVELS,
  type Traces,
  VERBOSITIES,
} from './sources.ts';

export const TRACES = topic<Traces>('trace.settings');
/** From a worker in which an event has started, paused or stopped a trace. */
export const TRACE_STATE = topic<{ source: SourceName; state: Trace['state'] }>('trace.state');

/** What an event is about, for `lock` and `follow`. The values are compared by identity. */
export type TraceKeys = Partial<Record<Lock, unknown>>;

/** The text of an event. The parts after the first are added as the verbosity rises to `simple` and to `advanced`. */
export type Describe = () => readonly string[];

interface TracerOwner {
  readonly config: Config;
  /** 0 for the master. */
  readonly number: number;
  write(target: Target, text: string): void;
  stateChanged(source: SourceName, state: Trace['state']): void;
}

/** One process's part in the traces: it decides which events are reported, and writes them. */
export class Tracer {
  settings = idleTraces();
  private readonly owner: TracerOwner;
  private readonly locked = new Map<SourceName, unknown>();

  constructor(owner: TracerOwner) {
    this.owner = owner;
  }

  get isIdle(): boolean {
    return Object.values(this.settings).every(({ state, follows }) => state === 'stopped' && follows === null);
  }

  configure(settings: Traces): void {
    for (const source of this.locked.keys()) {
      const { state, lock } = settings[source];
      if (state !== 'running' || lock !== this.settings[source].lock) this.locked.delete(source);
    }
    this.settings = settings;
  }

  report(source: SourceName, moment: Moment, about: TraceKeys, describe: Describe): void {
    const trace = this.settings[source];
    if (SOURCES[source].events[moment] === undefined || (trace.state === 'stopped' && trace.follows === null)) return;
    const keys = { ...about, thread: this.owner.number };
    if (trace.follows !== null && this.isLockedOn(trace.follows, keys)) return this.write(source, moment, describe);
    if (trace.state === 'waiting' && trace.start.includes(moment)) this.enter(source, 'running');
    if (trace.state !== 'running') return;
    if (trace.lock !== null) {
      if (!this.locked.has(source) && keys[trace.lock] !== undefined) this.locked.set(source, keys[trace.lock]);
      if (!this.isLockedOn(source, keys)) return;
    }
    this.write(source, moment, describe);
    if (trace.stop.includes(moment)) this.enter(source, 'stopped');
    else if (trace.pause.includes(moment)) this.enter(source, 'waiting');
  }

  private isLockedOn(source: SourceName, keys: TraceKeys): boolean {
    const { lock } = this.settings[source];
    return lock !== null && this.locked.has(source) && this.locked.get(source) === keys[lock];
  }

  private enter(source: SourceName, state: Trace['state']): void {
    this.settings[source].state = state;
    this.locked.delete(source);
    this.owner.stateChanged(source, state);
  }

  private write(source: SourceName, moment: Moment, describe: Describe): void {
    const { sink, level, verbosity, event } = this.settings[source];
    const rank = TRACE_LEVELS.indexOf(MOMENTS[moment].level);
    if (sink === null || rank > TRACE_LEVELS.indexOf(level) || !event.includes(moment)) return;
    const isRing = findRing(this.owner.config, sink) !== undefined;
    const target = rawTarget(isRing ? { kind: 'ring', name: sink } : { kind: 'fd', fd: sink === 'stdout' ? 1 : 2 });
    const parts = Math.max(1, VERBOSITIES.indexOf(verbosity) - VERBOSITIES.indexOf('simple') + 2);
    const place = [`${this.owner.number}`.padStart(2, '0'), source, rank, SOURCES[source].events[moment]];
    this.owner.write(target, `[${place.join('|')}] ${describe().slice(0, parts).filter(Boolean).join(' : ')}`);
  }
}
