import { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { CommandContext } from '../../core/commands/command.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import type { WorkerLink } from '../../core/process/channel.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import { COLUMNS } from '../stats/columns.ts';
import { processInfo } from '../stats/info.ts';
import { gatherSubjects } from '../stats/subjects.ts';
import { readEngine } from './engine/wasm.ts';
import { ServerEvents } from './server-events.ts';
import {
  ADMINISTER,
  type Figures,
  READ_INFO,
  READ_STATISTICS,
  START,
  statisticsKey,
  SUBSCRIBE,
  TAKE_OVER_MAIL,
} from './topics.ts';

/** Scripts run in the workers. This does for them what only the master can. */
export class LuaMaster implements Subsystem {
  private readonly runtime: MasterRuntime;
  private readonly equipped = new WeakSet<WorkerLink>();
  private events: ServerEvents | null = null;

  constructor(runtime: MasterRuntime) {
    const { workers, backends } = runtime;
    this.runtime = runtime;
    workers.onJoin((worker) => this.start(worker));
    workers.onLeave((worker) => this.events?.forget(worker));
    workers.on(ADMINISTER, (commands) => this.administer(commands));
    workers.on(READ_STATISTICS, (names) => this.statisticsOf(names));
    workers.on(READ_INFO, async () => {
      await runtime.stats.collect();
      return Object.fromEntries(processInfo(runtime).map(({ name, value }) => [name, value]));
    });
    workers.on(SUBSCRIBE, (types, worker) => {
      backends.observer = this.events ??= new ServerEvents(runtime);
      this.events.subscribe(worker, types);
    });
    workers.on(TAKE_OVER_MAIL, () => void (backends.publisher.sendsMail = false));
  }

  apply(): void {
    const { backends, workers } = this.runtime;
    backends.observer = this.events = null;
    backends.publisher.sendsMail = true;
    for (const worker of workers.all) this.start(worker);
  }

  private start(worker: WorkerLink): void {
    if (this.runtime.config.global.lua.scripts.length === 0) return;
    worker.send(START, this.equipped.has(worker) ? null : readEngine());
    this.equipped.add(worker);
  }

  private async administer(commands: { words: string[]; payload?: string }[]): Promise<{ ok: boolean; text: string }> {
    const master = this.runtime;
    let text = '';
    try {
      for (const { words, payload = null } of commands) {
        const args = new Args(words);
        const command = master.config.language.commands.take(args, 'in the runtime API');
        // None of the commands that scripts can cause looks at the connection.
        const output = await command.run(args, { master, level: 'admin', payload } as CommandContext);
        text = typeof output === 'string' ? output : [...(output as Iterable<string>)].join('');
      }
      return { ok: true, text: text.trim() };
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      return { ok: false, text: error.message.trim() };
    }
  }

  private async statisticsOf(names: readonly string[]): Promise<Map<string, Figures>> {
    const { frontends, backends } = this.runtime.config;
    const proxies = new Set(names.flatMap((name) => [frontends.get(name) ?? [], backends.get(name) ?? []].flat()));
    const lines = new Map<string, Figures>();
    for (const subject of await gatherSubjects(this.runtime, [...proxies])) {
      const figures: Figures = {};
      for (const { name, read } of COLUMNS) {
        const value = read(subject);
        if (value !== null && value !== undefined) figures[name] = value;
      }
      lines.set(statisticsKey(subject.kind, subject.proxy.name, subject.name), figures);
    }
    return lines;
  }
}
