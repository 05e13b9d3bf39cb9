import { resolve } from 'node:path';
import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import { DiskFiles, type FileEntry } from '../../config/files.ts';
import { createProxy, type ProxyConfig } from '../../config/proxy.ts';
import { Scope } from '../../config/scope.ts';
import { detachedStream } from '../../core/detached.ts';
import type { RuleContext } from '../../core/rule.ts';
import type { WorkerRuntime } from '../../core/runtime.ts';
import { ProcessVariables } from '../../expressions/variables/process.ts';
import type { FileAccess } from './engine/files.ts';
import { type Limits, Task, type TaskOwner } from './engine/task.ts';
import { LuaError, type Ref, type Value } from './engine/values.ts';
import { Vm } from './engine/vm.ts';
import { logFailure } from './log.ts';
import { createRegistrations } from './registrations.ts';
import type { LuaGlobals, Script } from './settings.ts';

declare module './engine/task.ts' {
  interface TaskContext {
    readonly state: LuaState;
    /** Null in a task, a command and a script's body. */
    readonly stream: RuleContext | null;
  }
}

/** The functions of `library.lua` that are called from here. */
export type LibraryName = 'run_file' | 'prepend_path' | 'reply' | 'call_method' | 'configure_filter' | 'collect';

/** A script that never ends must not hold a reload for ever. */
const LOAD_TIMEOUT = 10_000;
const COLLECTION_DELAY = 1000;

/** Without `tune.lua.maxmem`, Lua must still run out of memory before the container does. */
function defaultMemoryLimit(workers: number): number {
  return Math.min(2 ** 30, (process.constrainedMemory() || Infinity) / 4 / workers);
}

/** The scripts of `lua-load`, or those of `lua-load-per-thread`, running under one config. */
export class LuaState implements FileAccess {
  readonly vm: Vm;
  readonly settings: LuaGlobals;
  /** Null in the master, which runs scripts only to check them. */
  readonly runtime: WorkerRuntime | null;
  /** `core.thread` */
  readonly number: number;
  readonly memoryLimit: number;
  readonly registered = createRegistrations();
  readonly library = {} as Record<LibraryName, Ref>;
  readonly inits: Ref[] = [];
  /** Work that has to wait until the scripts have loaded. */
  readonly whenLoaded: (() => void)[] = [];
  readonly limits: Readonly<Record<'load' | 'sample' | 'action' | 'service' | 'task', Limits>>;
  config: Config;
  phase: 'body' | 'init' | 'running' | 'replaced' = 'body';
  /** In the master: a script asked for what only a worker has, so what became of it says nothing. */
  isInconclusive = false;
  private script: Script | null = null;
  private pathsAdded = 0;
  private readonly background = new Set<Task>();
  private ownStream: RuleContext | null = null;
  private collectionIsDue = false;

  constructor(config: Config, runtime: WorkerRuntime | null, number: number) {
    const { lua, process } = config.global;
    this.config = config;
    this.settings = lua;
    this.runtime = runtime;
    this.number = number;
    this.memoryLimit = lua.maxMemory || defaultMemoryLimit(process.workers);
    this.vm = new Vm(this.memoryLimit, this);
    const limits = (waits: boolean, total: number): Limits => ({
      waits,
      total,
      burst: lua.burstTimeout,
      interval: lua.forcedYield,
    });
    this.limits = {
      load: { ...limits(false, LOAD_TIMEOUT), burst: 0 },
      sample: limits(false, lua.sessionTimeout),
      action: limits(true, lua.sessionTimeout),
      service: limits(true, lua.serviceTimeout),
      task: limits(true, lua.taskTimeout),
    };
  }

  get isLoading(): boolean {
    return this.phase === 'body' || this.phase === 'init';
  }

  get prints(): boolean {
    return this.runtime !== null;
  }

  /** For a host function that cannot do without. */
  get worker(): WorkerRuntime {
    if (this.runtime) return this.runtime;
    this.isInconclusive = true;
    throw new LuaError('the proxy is not running');
  }

  /** Stands in for a request where there is none. */
  get detached(): RuleContext {
    if (this.ownStream) return this.ownStream;
    const { config, runtime } = this;
    const proxy = createProxy(config.language, 'frontend', 'LUA', { file: '', line: 0 }, null);
    const stream = detachedStream(runtime ?? { processVariables: new ProcessVariables() }, config, proxy);
    if (!runtime) for (const assign of config.global.samples.assignments) assign(stream);
    return (this.ownStream = stream);
  }

  resolve(name: string): string {
    return resolve(this.script?.folder ?? '.', name);
  }

  contentOf(path: string): Uint8Array | undefined {
    const entry = this.settings.files!(path);
    return entry.kind === 'file' ? entry.content : undefined;
  }

  /** For compiling what a script asks for. Nothing that is compiled in it changes the proxy. */
  scope(proxy: ProxyConfig | null): Scope {
    const { config, script } = this;
    const files = (path: string): FileEntry => {
      if (!this.isLoading) return { kind: 'missing', reason: 'files can be loaded only while the scripts are' };
      const entry = this.settings.files!(path);
      return entry.kind === 'file' ? entry : new DiskFiles().open()(path);
    };
    const { file, line } = (script ?? this.settings.scripts[0]!).place;
    const scope = new Scope(config.language, config, files, { kind: 'global', text: '', file, line }, false);
    scope.proxy = proxy && { ...proxy, listUses: null };
    scope.phase = 'log';
    return scope;
  }

  /** Throws a ConfigError if it fails. */
  runBody(script: Script): void {
    this.script = script;
    this.addPaths(script.pathCount);
    this.runAtLoad(`error in Lua file '${script.name}'`, this.library.run_file, [script.name, ...script.args]);
  }

  /** Throws a ConfigError if one fails. */
  runInits(): void {
    this.script = null;
    this.phase = 'init';
    this.addPaths(this.settings.paths.length);
    for (const init of this.inits) this.runAtLoad('Lua init', init, []);
  }

  runAtLoad(what: string, callee: Ref, args: readonly Value[], owner: TaskOwner = {}): void {
    const task = new Task(this.vm, { state: this, stream: null }, this.limits.load, owner);
    task.start(callee, args);
    if (task.error === null || this.isInconclusive) return;
    throw new ConfigError(`${what}: ${task.error.replace(/^runtime error: /, '')}`);
  }

  finishLoading(): void {
    this.phase = 'running';
    for (const work of this.whenLoaded.splice(0)) work();
  }

  /** Runs a function apart from any request, soon. `done` comes when it has ended. */
  spawn(callee: Ref, args: readonly Value[], done: () => void): void {
    if (this.isLoading) return void this.whenLoaded.push(() => this.spawn(callee, args, done));
    const onEnd = (error: string | null): void => {
      this.background.delete(task);
      if (error !== null) logFailure(this, null, 'Lua task', error);
      done();
    };
    const task = new Task(this.vm, { state: this, stream: null }, this.limits.task, { onEnd });
    this.background.add(task);
    setImmediate(() => task.isOver || task.start(callee, args));
  }

  /** Lua does not know what an unreachable socket costs, and would leave it open for as long as memory lasts. */
  collectSoon(): void {
    if (this.collectionIsDue) return;
    this.collectionIsDue = true;
    const collect = (): void => this.spawn(this.library.collect, [], () => (this.collectionIsDue = false));
    setTimeout(collect, COLLECTION_DELAY).unref();
  }

  /** A reload has brought a new state. Requests that began under this one still use it. */
  retire(): void {
    this.phase = 'replaced';
    for (const task of this.background) task.cancel();
    this.background.clear();
  }

  /** No request uses it any more. */
  close(): void {
    this.retire();
    this.vm.close();
  }

  private addPaths(count: number): void {
    for (; this.pathsAdded < count; this.pathsAdded++) {
      const { variable, pattern } = this.settings.paths[this.pathsAdded]!;
      this.runAtLoad('lua-prepend-path', this.library.prepend_path, [variable, pattern]);
    }
  }
}
