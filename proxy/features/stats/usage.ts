import type { RuntimeCommand } from '../../core/commands/command.ts';
import { topic } from '../../core/process/channel.ts';
import type { WorkerRuntime } from '../../core/runtime.ts';
import { residentBytes } from '../../io/system-files.ts';
import { keyOf, Slot } from './slots.ts';

/** What one process uses at this moment. */
export interface WorkerUsage {
  pid: number;
  cpuSeconds: number;
  residentBytes: number;
  connections: number;
  /** The connections with a request under way. */
  busy: number;
}

export const USAGE = topic<null, WorkerUsage>('stats.usage');

function ownUsage(): Omit<WorkerUsage, 'connections' | 'busy'> {
  const { user, system } = process.cpuUsage();
  return { pid: process.pid, cpuSeconds: (user + system) / 1e6, residentBytes: residentBytes() };
}

export function workerUsage({ sessions }: WorkerRuntime): WorkerUsage {
  const busy = new Set(Array.from(sessions.streams(), ({ session }) => session));
  return { ...ownUsage(), connections: sessions.all.length, busy: busy.size };
}

export const SHOW_USAGE: RuntimeCommand = {
  name: 'show x-usage',
  args: '',
  doc: 'Prints the CPU time, memory and connections of each process, and the totals so far, as a line of JSON.',
  level: 'user',
  async run(_args, { master }) {
    const { stats, config } = master;
    const [workers] = await Promise.all([stats.askWorkers(USAGE), stats.collect()]);
    const frontends = [...config.frontends.keys()].map((name) => stats.totals.read(keyOf('frontend', name)));
    const usage = {
      startedAt: master.process.startedAt / 1000,
      accepted: stats.totals.read(keyOf('process'))[Slot.Connections],
      requests: frontends.reduce((sum, slots) => sum + (slots[Slot.Requests] ?? 0), 0),
      processes: [{ ...ownUsage(), connections: 0, busy: 0 }, ...workers],
    };
    return `${JSON.stringify(usage)}\n`;
  },
};
