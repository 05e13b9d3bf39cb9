import type { ServerConfig } from '../../config/server.ts';
import type { Pool } from '../../core/pool.ts';
import type { Destination } from '../../io/driver.ts';
import { intern } from '../../io/intern.ts';
import { Rate } from '../../io/rate.ts';
import type { Backend } from './backend.ts';
import { ClaimList, type Queue } from './claim.ts';
import { isDynamic } from './settings.ts';
import { Admin, configuredStatus, type ServerStatus, State } from './status.ts';

declare module '../../core/server.ts' {
  interface Server extends LiveServer {}
}

/** The statistics extend this interface with their own type. */
export interface ServerCounters {}

type LiveServer = Server;

/** Weights are kept in sixteenths, so that `slowstart` can work on a weight of 1. */
export const WEIGHT_SCALE = 16;

/** The live state of a server, in a worker or in the master. It carries across reloads by name. */
export class Server {
  readonly name: string;
  readonly backend: Backend;
  /** `declared` is the server's line as written. `config` is the same with the effect of `set server … ssl`. */
  declared: ServerConfig;
  config: ServerConfig;
  status: ServerStatus;
  /** Its status is the master's to decide, and no longer follows from its line. */
  supervised = false;
  /** When it joined a backend that was there already. */
  addedAt: number | null = null;
  /** It has left the config, and only finishes what it has. */
  retired = false;
  /** Made by the stream when first needed. */
  pool: Pool | null = null;
  /** For the statistics, which would otherwise look it up by name twice a request. */
  counters: ServerCounters | null = null;
  /** Null where the address depends on the client's connection, or is not known. */
  destination: Destination | null = null;
  /** In sixteenths, after `slowstart`. */
  weight = 0;
  /** It may be given new clients. */
  usable = false;

  readonly holders = new ClaimList();
  queue: Queue | null = null;
  readonly rate = new Rate();
  /** How often balancing chose it. */
  selections = 0;
  /** The value of `backend.stamp` when this server's load last changed. `leastconn` uses it to break ties. */
  stamp = 0;
  /** `observe` has counted errors, so the master wants to hear of the next success. */
  suspect = false;

  constructor(backend: Backend, config: ServerConfig) {
    this.name = intern(config.name);
    this.backend = backend;
    this.declared = this.config = config;
    this.status = configuredStatus(config);
    this.derive();
  }

  get id(): number {
    return this.config.id;
  }

  get active(): number {
    return this.holders.length;
  }

  get queued(): number {
    return this.queue === null ? 0 : this.queue.length;
  }

  /** `maxconn` as it stands now, after `minconn` and `slowstart`. */
  get limit(): number {
    const { maxconn, minconn, slowStartProgress } = this.status;
    if (maxconn === 0) return Infinity;
    const ramped = minconn === 0 ? maxconn : Math.max(minconn, Math.floor(maxconn * this.backend.loadShare));
    return Math.max(1, Math.floor(ramped * slowStartProgress));
  }

  get hasRoom(): boolean {
    return this.status.maxconn === 0 || (this.queued === 0 && this.active < this.limit);
  }

  get queueIsFull(): boolean {
    const { maxqueue } = this.config.options;
    return maxqueue > 0 && this.queued >= maxqueue;
  }

  get isUp(): boolean {
    return this.status.state !== State.Stopped;
  }

  /** Takes the server's line from a new config. */
  configure(config: ServerConfig): void {
    if (config !== this.declared && !connectsAlike(this.declared, config)) this.closePool();
    this.declared = config;
    this.setStatus(this.supervised ? this.status : configuredStatus(config));
  }

  setStatus(status: ServerStatus): void {
    const old = this.status;
    this.status = status;
    const moved = old.host !== status.host || old.port !== status.port || old.ssl !== status.ssl;
    if (moved || (old.state !== status.state && !this.isUp)) this.closePool();
    this.derive();
    this.backend.invalidate();
  }

  closePool(): void {
    this.pool?.close();
    this.pool = null;
  }

  private derive(): void {
    const { declared, status } = this;
    const { state, admin, slowStartProgress, ssl } = status;
    this.config = ssl === declared.tls.enabled ? declared : { ...declared, tls: { ...declared.tls, enabled: ssl } };
    const scale = isDynamic(this.backend.config.backend)
      ? Math.max(1, Math.ceil(WEIGHT_SCALE * slowStartProgress))
      : WEIGHT_SCALE;
    this.weight = status.weight * scale;
    const running = state === State.Running || state === State.Starting;
    this.usable = running && this.weight > 0 && (admin & (Admin.Maintenance | Admin.Drain)) === 0;
    const destination = fixedDestination(declared, status);
    if (!sameValues(destination, this.destination)) this.destination = destination;
  }
}

export function isWildcard(host: string): boolean {
  return host === '0.0.0.0' || host === '::';
}

function fixedDestination({ address }: ServerConfig, { host, port, relative }: ServerStatus): Destination | null {
  if (address.kind === 'unix') return { path: address.path };
  return host === null || relative || isWildcard(host) ? null : { host, port };
}

/** Whether idle connections made for one line are good for the other. Where that cannot be told, they are not. */
function connectsAlike(a: ServerConfig, b: ServerConfig): boolean {
  return sameValues(a.address, b.address) && sameValues(a.connection, b.connection) && sameValues(a.tls, b.tls);
}

/** Compares plain data by value, and all else by identity. */
export function sameValues(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (!isPlain(a) || !isPlain(b)) return false;
  const keys = Object.keys(a);
  return keys.length === Object.keys(b).length && keys.every((key) => sameValues(a[key], b[key]));
}

function isPlain(value: unknown): value is Record<string, unknown> {
  return Array.isArray(value) || (typeof value === 'object' && value?.constructor === Object);
}
