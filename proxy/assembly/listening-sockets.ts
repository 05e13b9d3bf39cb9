import { closeSync } from 'node:fs';
import type { Config } from '../config/config.ts';
import type { GlobalConfig } from '../config/global.ts';
import { canShare, listenersOf, type ListenerSpec } from '../core/listeners.ts';
import type { MasterRuntime } from '../core/master-runtime.ts';
import { bindAll, BindError, type BoundSocket, refreshPermissions, type SocketSpec } from '../core/process/sockets.ts';
import { formatAddress, isAbstract, isQuic, isUdp } from '../io/address.ts';
import type { ListenHandle } from '../io/handles.ts';
import type { SocketOptions } from '../io/kernel/socket-options.ts';
import type { PassedSocket } from '../io/kernel/socket-passing.ts';
import { identify } from './handed-sockets.ts';
import { tuneListener } from './listener-options.ts';
import { LISTEN, QUEUE_CONNECTIONS, UNLISTEN } from './topics.ts';
import { unlessGone, type WorkerPool } from './worker-pool.ts';
import type { WorkerProcess } from './worker-process.ts';

/** The sockets for a config that is not yet in force. */
export interface SocketPlan {
  config: Config;
  wanted: Map<string, ListenerSpec>;
  fresh: Map<string, BoundSocket>;
}

const portOf = ({ address }: SocketSpec): number => (address.kind === 'inet' ? address.port : -1);

/** The frontends' sockets. The master holds them, so that connections wait in the kernel while a worker is replaced. */
export class ListeningSockets {
  /** The frontends that `disable frontend` and `shutdown frontend` have closed. */
  readonly suspended = new Map<string, 'paused' | 'stopped'>();
  /** True after SIGTTOU, which closes all sockets. */
  paused = false;
  /** From `-x`, by `identify`. Those that the first config does not use are closed. */
  handed = new Map<string, number>();
  private readonly pool: WorkerPool;
  private readonly runtime: MasterRuntime;
  private readonly open = new Map<string, { spec: ListenerSpec; handle: ListenHandle; options: SocketOptions }>();
  /** An inherited socket cannot be opened again, so it stays when it is out of use. */
  private readonly inherited = new Map<string, ListenHandle>();
  private config: Config | null = null;

  constructor(pool: WorkerPool, runtime: MasterRuntime) {
    this.runtime = runtime;
    this.pool = pool;
  }

  /** Binds what is new. Throws a BindError, with everything as it was. */
  async prepare(config: Config): Promise<SocketPlan> {
    const wanted = this.wantedBy(config);
    const leaving = [...this.open].filter(([key]) => !wanted.has(key));
    try {
      return await this.bind(config, wanted);
    } catch (error) {
      const blocks = (spec: SocketSpec): boolean => error instanceof BindError && portOf(spec) === portOf(error.spec);
      if (!(error instanceof BindError && error.inUse && leaving.some(([, { spec }]) => blocks(spec)))) throw error;
    }
    // As from `:80` to `10.0.0.1:80`: the old socket is in the new one's way.
    await this.release(leaving.map(([key]) => key));
    try {
      return await this.bind(config, wanted);
    } catch (error) {
      await this.refresh();
      throw error;
    }
  }

  abandon({ fresh }: SocketPlan): void {
    for (const [key, { handle }] of fresh) if (!this.inherited.has(key)) handle.close();
  }

  /** The workers have been sent the plan's config. Resolves when they accept on its sockets and no others. */
  async commit({ config, wanted, fresh }: SocketPlan): Promise<void> {
    this.config = config;
    for (const name of this.suspended.keys()) if (!config.frontends.has(name)) this.suspended.delete(name);
    const handed: Promise<void>[] = [];
    for (const [key, spec] of wanted) {
      const socket = fresh.get(key);
      socket?.publish();
      const old = this.open.get(key);
      if (old && old.spec.bind !== spec.bind) refreshPermissions(spec, config.global.process.unixBind);
      const handle = (socket ?? old!).handle;
      const unchanged = !socket && old?.spec.bind === spec.bind;
      const options = unchanged ? old.options : tuneListener(handle.fd, spec, config.global, old?.options);
      this.open.set(key, { spec, handle, options });
      if (socket) handed.push(...this.pool.current.map((worker) => this.hand(worker, key)));
    }
    for (const fd of this.handed.values()) closeSync(fd);
    this.handed.clear();
    await Promise.all([...handed, this.release([...this.open.keys()].filter((key) => !wanted.has(key)))]);
  }

  /** Follows a change of `paused` or `suspended`. */
  async refresh(): Promise<void> {
    if (this.config) await this.commit(await this.prepare(this.config));
  }

  async handAll(worker: WorkerProcess): Promise<void> {
    await Promise.all([...this.open.keys()].map((key) => this.hand(worker, key)));
  }

  /** The open sockets that a successor can take over. A Unix socket is replaced by renaming, and QUIC's are bound anew. */
  shareable(): PassedSocket[] {
    return [...this.open.values()]
      .filter(({ spec: { address } }) => (address.kind === 'unix' ? isAbstract(address.path) : !isQuic(address)))
      .map(({ spec: { bind }, handle: { fd } }) => ({
        fd,
        namespace: bind.socket.namespace ?? '',
        interface: bind.socket.options.interface ?? '',
      }));
  }

  private takeHanded({ address }: ListenerSpec): number | undefined {
    if (this.handed.size === 0) return undefined;
    const identity = identify(address);
    const fd = this.handed.get(identity);
    this.handed.delete(identity);
    return fd;
  }

  async close(): Promise<void> {
    this.paused = true;
    await this.release([...this.open.keys()]);
    for (const handle of this.inherited.values()) handle.close();
    this.inherited.clear();
  }

  private async hand(worker: WorkerProcess, key: string): Promise<void> {
    const { spec, handle } = this.open.get(key)!;
    try {
      const own = spec.bind.listenerType.sockets?.(this.runtime).socketFor(key, spec.bind, handle, worker);
      await unlessGone(worker.call(LISTEN, key, own ?? handle));
    } catch (error) {
      throw new BindError(spec, error);
    }
  }

  private async release(keys: string[]): Promise<void> {
    if (keys.length === 0) return;
    const closing = keys.filter((key) => !this.inherited.has(key)).map((key) => this.open.get(key)!);
    for (const key of keys) this.open.delete(key);
    // A socket may still be waiting to be sent to a worker, so it is closed only after every worker has replied.
    await this.pool.gather(UNLISTEN, keys);
    for (const { spec, handle } of closing) {
      const sockets = spec.bind.listenerType.sockets?.(this.runtime);
      if (sockets) sockets.release(handle);
      else handle.close();
    }
  }

  private wantedBy(config: Config): Map<string, ListenerSpec> {
    const wanted = listenersOf(config);
    for (const [key, { frontend }] of wanted) if (this.paused || this.suspended.has(frontend.name)) wanted.delete(key);
    return wanted;
  }

  private async bind(config: Config, wanted: Map<string, ListenerSpec>): Promise<SocketPlan> {
    const missing = [...wanted].filter(([key]) => !this.open.has(key));
    const specs = missing
      .filter(([key]) => !this.inherited.has(key))
      .map(([key, spec]): [string, SocketSpec] => [
        key,
        { ...besideWildcards(spec, wanted, config.global), handed: this.takeHanded(spec) },
      ]);
    const fresh = await bindAll(specs, config.global);
    for (const [key, { address }] of missing) {
      if (address.kind !== 'fd') continue;
      const handle = this.inherited.get(key) ?? fresh.get(key)!.handle;
      this.inherited.set(key, handle);
      fresh.set(key, { handle, publish() {} });
    }
    const plan = { config, wanted, fresh };
    await this.queueConnections(plan);
    return plan;
  }

  /** From here on, clients and the first health checks wait for a worker rather than being refused. */
  private async queueConnections(plan: SocketPlan): Promise<void> {
    for (const [key, spec] of plan.wanted) {
      const handle = plan.fresh.get(key)?.handle;
      if (!handle || isUdp(spec.address) || isQuic(spec.address)) continue;
      const worker = this.pool.current[0] ?? this.pool.spare();
      await unlessGone(worker.call(QUEUE_CONNECTIONS, null, handle)).catch((error) => {
        this.abandon(plan);
        throw new BindError(spec, error);
      });
    }
  }
}

/** Without SO_REUSEPORT, two sockets cannot cover one address. `:80` beside `:::80` is common, and can be met. */
function besideWildcards(spec: ListenerSpec, all: ReadonlyMap<string, ListenerSpec>, global: GlobalConfig): SocketSpec {
  const { address, bind } = spec;
  if (address.kind !== 'inet' || address.host === '0.0.0.0') return spec;
  const isBound = (host: string): boolean => all.has(formatAddress({ ...address, host }));
  const hasIpv4Wildcard = isBound('0.0.0.0');
  if (address.host === '::') return hasIpv4Wildcard ? { address, bind: { ...bind, v6only: true } } : spec;
  if (!canShare(address, global) && (address.family === 6 ? isBound('::') : hasIpv4Wildcard)) {
    throw new BindError(spec, new Error("another 'bind' line takes this port on every address"));
  }
  return spec;
}
