import type { WorkerRuntime } from '../../core/runtime.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import type { ConnectionLimiter } from './limits/connection-limiter.ts';
import type { Registry } from './registry.ts';
import { GAUGES_ELSEWHERE, READ_GAUGES } from './topics.ts';

interface Counts {
  readonly registry: Registry;
  readonly limiter: ConnectionLimiter;
}

const server = ({ registry }: Counts, backend: string, name: string) => registry.live.get(backend)?.find(name);

const READERS = {
  connections: ({ limiter }) => limiter.total.active,
  frontendConnections: ({ limiter }, name) => limiter.frontends.get(name)?.active,
  frontendRate: ({ limiter }, name) => limiter.frontends.get(name)?.rate.value,
  listenerConnections: ({ limiter }, key) => limiter.listeners.get(key)?.active,
  backendStreams: ({ registry }, name) => registry.live.get(name)?.streams,
  backendRate: ({ registry }, name) => registry.live.get(name)?.rate.value,
  backendQueue: ({ registry }, name) => registry.live.get(name)?.queued,
  serverStreams: (counts, backend, name) => server(counts, backend, name)?.active,
  serverRate: (counts, backend, name) => server(counts, backend, name)?.rate.value,
  serverQueue: (counts, backend, name) => server(counts, backend, name)?.queued,
} satisfies Record<string, (counts: Counts, name: string, server: string) => number | undefined>;

export type Gauge = keyof typeof READERS;

/** One process's part of a gauge, by the key that `Gauges` gives it. */
export function readGauge(counts: Counts, key: string): number {
  const [gauge, name = '', serverName = ''] = key.split('\n');
  return READERS[gauge as Gauge](counts, name, serverName) ?? 0;
}

/** Queues are the only counts that the master has and no worker does. */
export function isQueueGauge(key: string): boolean {
  return key.startsWith('backendQueue\n') || key.startsWith('serverQueue\n');
}

const POLL_INTERVAL = 100;
const FORGET_AFTER = 60_000;

/** Counts for the proxy as a whole: this worker's own, plus what the others had at the last poll. */
export class Gauges implements Counts {
  readonly registry: Registry;
  readonly limiter: ConnectionLimiter;
  private readonly runtime: WorkerRuntime;
  /** Only gauges that are in use are polled. */
  private readonly watched = new Map<string, { elsewhere: number; readAt: number }>();
  private readonly timer = new Timer(this);

  constructor(runtime: WorkerRuntime, registry: Registry, limiter: ConnectionLimiter) {
    this.runtime = runtime;
    this.registry = registry;
    this.limiter = limiter;
    runtime.master.on(READ_GAUGES, (keys) => keys.map((key) => readGauge(this, key)));
  }

  read(gauge: Gauge, name = '', serverName = ''): number {
    const own = READERS[gauge](this, name, serverName) ?? 0;
    if (this.runtime.count === 1) return own;
    const key = `${gauge}\n${name}\n${serverName}`;
    let watch = this.watched.get(key);
    if (watch === undefined) {
      if (this.watched.size === 0) this.timer.ensure(clock.now);
      this.watched.set(key, (watch = { elsewhere: 0, readAt: 0 }));
    }
    watch.readAt = clock.now;
    return own + watch.elsewhere;
  }

  onTimer(): void {
    for (const [key, { readAt }] of this.watched) if (clock.now - readAt > FORGET_AFTER) this.watched.delete(key);
    if (this.watched.size === 0) return;
    const watches = [...this.watched.values()];
    this.runtime.master.call(GAUGES_ELSEWHERE, [...this.watched.keys()]).then(
      (values) => {
        for (const [index, watch] of watches.entries()) watch.elsewhere = values[index] ?? 0;
        this.timer.ensure(clock.now + POLL_INTERVAL);
      },
      () => this.watched.clear(),
    );
  }
}
