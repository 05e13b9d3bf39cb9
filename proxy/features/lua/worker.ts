import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import type { WorkerRuntime } from '../../core/runtime.ts';
import { clock } from '../../io/clock.ts';
import { say } from '../../io/console.ts';
import { Timer } from '../../io/timer.ts';
import { Events } from './api/events.ts';
import { useEngine } from './engine/wasm.ts';
import { runCommand } from './hooks/command.ts';
import { loadStates } from './load.ts';
import type { Entry, Kind } from './registrations.ts';
import { logFailure } from './log.ts';
import type { LuaState } from './state.ts';
import { StatisticsCopy } from './statistics.ts';
import { RUN_COMMAND, START } from './topics.ts';

declare module '../../core/slots.ts' {
  interface WorkerSlots {
    readonly lua: LuaWorker;
  }
}

export interface Found<K extends Kind> {
  readonly state: LuaState;
  readonly entry: Entry<K>;
}

const SWEEP_INTERVAL = 2000;

/** As in HAProxy, every reload starts the scripts afresh. A request keeps the states of the config that it began under. */
export class LuaWorker implements Subsystem {
  readonly events: Events;
  readonly statistics: StatisticsCopy;
  private readonly runtime: WorkerRuntime;
  private readonly byConfig = new WeakMap<Config, readonly LuaState[]>();
  private readonly current: LuaState[] = [];
  private readonly retired = new Set<LuaState>();
  private readonly sweep = new Timer(this);

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
    this.events = new Events(runtime);
    this.statistics = new StatisticsCopy(runtime);
    // It follows the `proc` variables and the state of servers, which scripts may read at once.
    runtime.master.on(START, (engine) => {
      if (engine) useEngine(engine);
      this.statesOf(runtime.config);
    });
    runtime.master.on(RUN_COMMAND, (request) =>
      runCommand(this.find(runtime.config, 'command', request.name), request),
    );
  }

  apply(): void {
    this.retire(this.current.splice(0));
    this.events.clear();
    this.statistics.clear();
  }

  stop(): void {
    for (const state of [...this.current, ...this.retired]) state.close();
  }

  /** Closes the files and sockets of old states, once their requests have ended. */
  onTimer(): void {
    const inUse = new Set<Config>();
    for (const { config } of this.runtime.sessions.streams()) inUse.add(config);
    for (const state of this.retired) if (!inUse.has(state.config) && this.retired.delete(state)) state.close();
    if (this.retired.size > 0) this.sweep.ensure(clock.now + SWEEP_INTERVAL);
  }

  /** Undefined only if the script failed to load here, though it did in the master. */
  find<K extends Kind>(config: Config, kind: K, name: string): Found<K> | undefined {
    for (const state of this.statesOf(config)) {
      const entry = state.registered[kind].get(name);
      if (entry) return { state, entry };
    }
    return undefined;
  }

  private statesOf(config: Config): readonly LuaState[] {
    return this.byConfig.get(config) ?? this.start(config);
  }

  private start(config: Config): readonly LuaState[] {
    const states = loadStates(config, this.runtime, (message) => say('alert', message)) ?? [];
    this.byConfig.set(config, states);
    for (const state of states) {
      try {
        state.runInits();
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        logFailure(state, null, 'Lua', error.message);
      }
    }
    for (const state of states) state.finishLoading();
    if (config === this.runtime.config) this.current.push(...states);
    else this.retire(states);
    return states;
  }

  private retire(states: readonly LuaState[]): void {
    for (const state of states) {
      state.retire();
      this.retired.add(state);
      this.sweep.ensure(clock.now + SWEEP_INTERVAL);
    }
  }
}
