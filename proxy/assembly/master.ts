import { setTimeout as delay } from 'node:timers/promises';
import type { Config, ConfigChange } from '../config/config.ts';
import { ConfigError, type Diagnostic, formatDiagnostic } from '../config/diagnostics.ts';
import type { Loaded, Snapshot } from '../config/loader.ts';
import { type ConfigUpdate, updateBetween } from '../config/replica.ts';
import { type Identity, identityOf } from '../core/process/accounts.ts';
import type { FrontendState, ProcessControl, ProcessInfo, ReloadResult } from '../core/process/control.ts';
import { preloadsOf } from '../core/process/preloads.ts';
import { sameWorkers } from '../core/process/settings.ts';
import { BindError } from '../core/process/sockets.ts';
import { CliServer } from '../features/cli/server.ts';
import type { CliSocket } from '../features/cli/sockets.ts';
import { exitWith, formatMessage, printLines, say } from '../io/console.ts';
import { reportFault } from '../io/faults.ts';
import type { PassedSocket } from '../io/kernel/socket-passing.ts';
import { setWorkersRoot } from '../io/root.ts';
import { language } from '../language.ts';
import type { ConfigChecker } from './check.ts';
import { confine, givesUpRights, prepareRoot } from './confinement.ts';
import { ProcessGone } from './ipc-channel.ts';
import { ListeningSockets } from './listening-sockets.ts';
import { AssembledMaster } from './master-runtime.ts';
import { CONFIGURE, CONFINE, PING, START, STOP } from './topics.ts';
import type { WorkerPool } from './worker-pool.ts';
import type { WorkerProcess } from './worker-process.ts';

const MAX_RESTART_DELAY = 5000;
/** How often a reload tries to start a worker before it reports a failure. */
const START_ATTEMPTS = 3;

export function diagnose(error: unknown): Diagnostic {
  const message = error instanceof ConfigError ? error.message : reportFault(error).message;
  return { level: 'alert', place: error instanceof BindError ? error.spec.bind.place : null, message };
}

/** Puts configs into force and keeps the workers running. One change is made at a time. */
export class Master implements ProcessControl {
  readonly startedAt = Date.now();
  readonly memoryLimit: number;
  reloads = 0;
  failedReloads = 0;
  lastLoad: ReloadResult = { ok: true, lines: [] };
  stopping = false;
  private readonly checker: ConfigChecker;
  private readonly pool: WorkerPool;
  private readonly runtime: AssembledMaster;
  private readonly listening: ListeningSockets;
  private readonly cli: CliServer;
  private current: { config: Config; snapshot: Snapshot; identity: Identity } | null = null;
  private queue: Promise<unknown> = Promise.resolve();
  private nextReload: Promise<ReloadResult> | null = null;
  private restartDelay = 0;
  /** It has entered the `chroot` itself, and sees neither the config nor its own program. */
  private jailed = false;

  constructor(checker: ConfigChecker, pool: WorkerPool, masterSockets: readonly CliSocket[], memoryLimit: number) {
    this.memoryLimit = memoryLimit;
    this.checker = checker;
    this.pool = pool;
    this.runtime = new AssembledMaster(pool, this);
    this.listening = new ListeningSockets(pool, this.runtime);
    this.cli = new CliServer(this.runtime, language.commands, masterSockets);
  }

  /** Resolves when the workers serve. After a BindError it can be tried again. `onBound` comes before any answer. */
  start(change: ConfigChange, { snapshot, diagnostics }: Loaded, onBound: () => void): Promise<void> {
    this.lastLoad = { ok: true, lines: diagnostics.map(formatDiagnostic) };
    return this.serialized(async () => {
      await this.switchTo(change, snapshot, onBound);
      this.cli.open();
      this.pool.onLoss = (worker, how) => void this.replace(worker, how).catch(reportFault);
    });
  }

  /** Without master-worker mode, HAProxy leaves no process with more rights than those that carry the traffic. */
  async giveUpRights(): Promise<void> {
    const { config, identity } = this.current!;
    if (!givesUpRights(identity, config.global.process)) return;
    await this.serialized(() => confine('master', config, identity));
    this.jailed = config.global.process.root !== null;
    setWorkersRoot(null);
    this.pool.renewGuard();
  }

  /** Requests that arrive while one reload runs share the next. */
  reload(): Promise<ReloadResult> {
    return (this.nextReload ??= this.serialized(() => {
      this.nextReload = null;
      return this.reloadNow();
    }));
  }

  betweenReloads<T>(work: () => Promise<T>): Promise<T> {
    return this.serialized(work);
  }

  workers(): ProcessInfo[] {
    return this.pool.all
      .filter(({ state }) => state !== 'starting')
      .map(({ pid, startedAt, number, state }) => ({ pid, startedAt, number: state === 'leaving' ? 0 : number }))
      .sort((a, b) => a.number - b.number);
  }

  shareableSockets(): PassedSocket[] {
    return this.listening.shareable();
  }

  /** Before `start`: the sockets of `-x`. */
  adoptSockets(sockets: Map<string, number>): void {
    this.listening.handed = sockets;
  }

  frontendState(name: string): FrontendState {
    return this.listening.suspended.get(name) ?? (this.listening.paused ? 'paused' : 'open');
  }

  setFrontendState(name: string, state: FrontendState): Promise<void> {
    const { suspended } = this.listening;
    return this.serialized(async () => {
      if (state === 'open') suspended.delete(name);
      else suspended.set(name, state);
      await this.listening.refresh().catch((error) => {
        suspended.set(name, 'paused');
        throw error;
      });
    });
  }

  /** Gives up the ports for a successor to bind, or takes them back. */
  setPaused(paused: boolean): Promise<void> {
    return this.serialized(async () => {
      if (this.stopping) return;
      this.listening.paused = paused;
      await this.cli.setPaused(paused);
      await this.listening.refresh();
    });
  }

  async stopGracefully(): Promise<void> {
    this.stopping = true;
    await this.queue;
    const { grace = 0, hardStopAfter = 0 } = this.current?.config.global.process ?? {};
    this.pool.broadcast(STOP, 'announce');
    if (grace > 0) await delay(grace);
    const handed = this.current && this.runtime.handOver().catch(reportFault);
    const retired = this.pool.all.map((worker) => this.pool.retire(worker, hardStopAfter));
    await this.cli.setPaused(true);
    await Promise.all([this.listening.close(), handed, ...retired]);
    await this.stopNow();
  }

  async stopNow(): Promise<void> {
    this.stopping = true;
    await this.pool.terminateAll();
    if (this.current) await Promise.race([this.runtime.stop().catch(reportFault), delay(2000)]);
  }

  private serialized<T>(work: () => Promise<T>): Promise<T> {
    const result = this.queue.then(work);
    this.queue = result.catch(() => {});
    return result;
  }

  private async reloadNow(): Promise<ReloadResult> {
    if (this.stopping || !this.current) return { ok: false, lines: [formatMessage('alert', 'The proxy is stopping.')] };
    let diagnostics: Diagnostic[] = [];
    let ok = false;
    const before = this.current;
    try {
      if (this.jailed) throw new ConfigError("a reload under 'chroot' needs master-worker mode (-W)");
      const loaded = await this.checker.reload(before.config);
      diagnostics = loaded.diagnostics;
      if (loaded.change) await this.switchTo(loaded.change, loaded.snapshot);
      ok = loaded.change !== null;
      if (ok) this.pool.countReload(this.current.config.global.process.maxReloads);
    } catch (error) {
      diagnostics.push(diagnose(error));
    }
    this.reloads++;
    this.failedReloads = ok ? 0 : this.failedReloads + 1;
    const lines = diagnostics.map(formatDiagnostic);
    // Ten reloads a second must not repeat the same warnings ten times a second.
    const known = new Set(this.lastLoad.lines);
    const outcome =
      this.current === before ? 'The previous config goes on serving' : 'The new config is only partly in force';
    if (!ok) printLines([...lines, formatMessage('warning', `Loading failure! ${outcome}.`)]);
    else if (!this.current.config.global.process.quiet) printLines(lines.filter((line) => !known.has(line)));
    return (this.lastLoad = { ok, lines });
  }

  private async switchTo(change: ConfigChange, snapshot: Snapshot, onBound?: () => void): Promise<void> {
    const { config } = change;
    const before = this.current;
    const settings = config.global.process;
    const keepWorkers = before !== null && sameWorkers(before.config.global.process, settings);
    const identity = keepWorkers ? before.identity : requirePermitted(identityOf(settings));
    if (!keepWorkers) prepareRoot(settings.root);
    const commands = await this.cli.prepare(config);
    let plan;
    try {
      plan = await this.listening.prepare(config);
      await this.runtime.prepare(change);
      onBound?.();
    } catch (error) {
      commands.abandon();
      if (plan) this.listening.abandon(plan);
      await this.listening.refresh();
      throw error;
    }

    this.current = { config, snapshot, identity };
    if (before) this.configureWorkers(config, updateBetween(before.snapshot, snapshot, change.added));
    setWorkersRoot(settings.root);
    this.runtime.apply(change);
    this.pool.size = settings.workers;
    this.pool.watch(settings.watchdogTimeout);
    commands.commit();
    await Promise.all([this.listening.commit(plan), this.pool.gather(PING, null)]);
    for (const worker of this.pool.current) if (!keepWorkers || worker.frozen) worker.number = 0;
    await this.startMissingWorkers(before ? START_ATTEMPTS : 1);
  }

  private configureWorkers(config: Config, update: ConfigUpdate): void {
    let needed: string[] | undefined;
    for (const worker of this.pool.all) {
      const { preloaded } = worker;
      if (preloaded) worker.frozen ||= (needed ??= preloadNames(config)).some((name) => !preloaded.has(name));
      if (!worker.frozen) worker.send(CONFIGURE, update);
    }
  }

  /** Starts the workers that are missing. Those without a number are outdated, and serve until the new ones do. */
  private async startMissingWorkers(attempts: number): Promise<void> {
    const { workers, hardStopAfter } = this.current!.config.global.process;
    const taken = new Set(this.pool.current.map(({ number }) => number));
    const numbers = Array.from({ length: this.stopping ? 0 : workers }, (_, index) => index + 1);
    const starts = numbers.filter((number) => !taken.has(number)).map((number) => this.startWorker(number));
    const failure = (await Promise.allSettled(starts)).find((result) => result.status === 'rejected');
    if (failure && attempts > 1) return this.startMissingWorkers(attempts - 1);
    if (failure) throw failure.reason;
    for (const worker of this.pool.current) if (worker.number === 0) void this.pool.retire(worker, hardStopAfter);
  }

  private async startWorker(number: number): Promise<void> {
    const { config, snapshot, identity } = this.current!;
    const worker = this.pool.spare();
    worker.number = number;
    if (config.global.process.root !== null) worker.preloaded = new Set(preloadNames(config));
    worker.send(START, { number, count: config.global.process.workers, hasSpool: worker.spool !== null });
    worker.send(CONFIGURE, updateBetween(null, snapshot, config.proxies));
    this.pool.join(worker);
    try {
      await worker.call(CONFINE, identity);
      await this.listening.handAll(worker);
      await worker.call(PING, null);
    } catch (error) {
      worker.kill();
      const how = await worker.exited;
      throw error instanceof ProcessGone ? new ConfigError(`the new worker ${worker.pid} ${how}`) : error;
    }
    if (worker.state === 'starting') worker.state = 'serving';
  }

  private async replace(lost: WorkerProcess, how: string): Promise<void> {
    if (this.jailed && !this.stopping) {
      say('alert', `worker ${lost.pid} ${how}, and under 'chroot' only master-worker mode (-W) can start another`);
      await this.stopNow();
      return exitWith(1);
    }
    say('alert', `worker ${lost.pid} ${how}${this.stopping ? '' : ': starting another'}`);
    // A worker that died while starting will probably do so again, so each new try waits longer.
    this.restartDelay = lost.state === 'serving' ? 0 : Math.min(this.restartDelay * 2 + 50, MAX_RESTART_DELAY);
    await delay(this.restartDelay);
    // A start that fails comes back here as another loss.
    await this.serialized(() => this.startMissingWorkers(1)).catch(() => {});
  }
}

const preloadNames = (config: Config): string[] => Object.keys(preloadsOf(config, 'worker'));

function requirePermitted(identity: Identity): Identity {
  const [uid, gid] = [process.getuid?.(), process.getgid?.()];
  if (uid === 0 || ((identity.uid ?? uid) === uid && (identity.gid ?? gid) === gid)) return identity;
  throw new ConfigError("only root can run the workers as another 'user' or 'group'");
}
