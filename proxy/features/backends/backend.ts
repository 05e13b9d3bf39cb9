import type { Config } from '../../config/config.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { ServerConfig } from '../../config/server.ts';
import { clock } from '../../io/clock.ts';
import { Rate } from '../../io/rate.ts';
import { type Balancer, createBalancer } from './balance/balancer.ts';
import { Queue } from './claim.ts';
import { Server } from './server.ts';

declare module '../../config/slots.ts' {
  interface ProxySlots {
    /** The live backend behind the section. It is carried across reloads by name. */
    live: Backend | null;
  }
}

/** The servers that balancing can choose from at present. */
export interface Farm {
  /** The usable servers that are not backups; failing those, the first usable backup or all of them. */
  readonly servers: readonly Server[];
  readonly activeCount: number;
  readonly backupCount: number;
  /** In sixteenths. */
  readonly weight: number;
  /** Some server of the backend has a `maxconn`. */
  readonly limited: boolean;
  /** Some server waits for its first address, so requests that find none may wait too. */
  readonly resolving: boolean;
}

/** What `set dynamic-cookie-key` and `enable dynamic-cookie` have changed. */
export interface CookieOverride {
  key?: string;
  enabled?: boolean;
}

const NOT_CONFIGURED: readonly Server[] = [];

/** For the default `fullconn` where no `maxconn` is set. */
const ASSUMED_MAXCONN = 100_000;

/** The live state of a backend, in a worker or in the master. It carries across reloads by name. */
export class Backend {
  readonly name: string;
  config: ProxyConfig;
  servers: readonly Server[] = NOT_CONFIGURED;
  /** Stands in for a server under `dispatch` and `option transparent`. */
  fallback: Server | null = null;
  /** The requests that wait for whichever server is free first. */
  readonly queue = new Queue();
  /** Streams of this process that have the backend, with or without a server. */
  streams = 0;
  peakStreams = 0;
  /** Slots held on all servers, and claims in all queues. */
  active = 0;
  queued = 0;
  selections = 0;
  stamp = 0;
  readonly rate = new Rate();
  /** A response asked for credentials, so some client is tied to its last server. */
  sawChallenge = false;
  /** What `publish backend` or `unpublish backend` last said; null follows the config. */
  published: boolean | null = null;
  cookieOverride: CookieOverride | null = null;
  /** Worked out by the cookie rules, and dropped at every change. */
  cookies: { byValue: Map<string, Server[]>; byServer: Map<Server, string> } | null = null;
  private readonly owner: { readonly config: Config };
  private knownFarm: Farm | null = null;
  private knownBalancer: Balancer | null = null;
  private balancedFarm: Farm | null = null;
  private knownFullconn: { config: Config; value: number } | null = null;
  private byName: Map<string, Server> | null = null;

  constructor(config: ProxyConfig, owner: { readonly config: Config }) {
    this.name = config.name;
    this.config = config;
    this.owner = owner;
    this.configure(config);
  }

  get farm(): Farm {
    return (this.knownFarm ??= surveyFarm(this.servers, this.config.backend.allBackups));
  }

  /** A backend without servers counts as up, because its rules may answer by themselves. */
  get isUp(): boolean {
    return this.farm.weight > 0 || this.servers.length === 0;
  }

  get balancer(): Balancer {
    const { farm } = this;
    const balancer = (this.knownBalancer ??= createBalancer(this));
    if (farm !== this.balancedFarm) {
      this.balancedFarm = farm;
      balancer.update(farm.servers);
    }
    return balancer;
  }

  get fullconn(): number {
    if (this.config.backend.fullconn > 0) return this.config.backend.fullconn;
    const { config } = this.owner;
    if (this.knownFullconn?.config !== config)
      this.knownFullconn = { config, value: defaultFullconn(this.config, config) };
    return this.knownFullconn.value;
  }

  /** The load as a share of `fullconn`, at most 1. */
  get loadShare(): number {
    return Math.min(1, Math.max(this.streams, this.active + this.queued) / this.fullconn);
  }

  find(name: string): Server | undefined {
    return (this.byName ??= new Map(this.servers.map((server) => [server.name, server]))).get(name);
  }

  findById(id: number): Server | undefined {
    const likely = this.servers[id - 1];
    return likely?.id === id ? likely : this.servers.find((server) => server.id === id);
  }

  /** Drops what was computed from the servers. Call it whenever one of them changes. */
  invalidate(): void {
    this.knownFarm = null;
    this.cookies = null;
  }

  /** Takes a new version of the section, or just another list of servers. Returns the servers that have gone. */
  configure(config: ProxyConfig, lines: readonly ServerConfig[] = config.servers): Server[] {
    const [old, settings] = [this.config.backend, config.backend];
    if (old.balance.method !== settings.balance.method || old.hashType?.consistent !== settings.hashType?.consistent) {
      this.knownBalancer = null;
    }
    if (old.dynamicCookieKey !== settings.dynamicCookieKey) this.cookieOverride = null;
    this.config = config;
    const addedAt = this.servers === NOT_CONFIGURED ? null : clock.now;
    const left = new Map(this.servers.map((server) => [server.name, server]));
    this.servers = lines.map((line) => {
      const server = left.get(line.name);
      left.delete(line.name);
      server?.configure(line);
      return server ?? Object.assign(new Server(this, line), { addedAt });
    });
    this.byName = null;
    this.fallback?.closePool();
    this.fallback = settings.fallback && new Server(this, settings.fallback);
    this.invalidate();
    for (const server of left.values()) {
      server.retired = true;
      server.closePool();
    }
    return [...left.values()];
  }
}

function surveyFarm(all: readonly Server[], allBackups: boolean): Farm {
  const active = all.filter((server) => server.usable && !server.config.options.backup);
  const backups = all.filter((server) => server.usable && server.config.options.backup);
  const servers = active.length > 0 ? active : allBackups ? backups : backups.slice(0, 1);
  return {
    servers,
    activeCount: active.length,
    backupCount: backups.length,
    weight: servers.reduce((sum, server) => sum + server.weight, 0),
    limited: all.some((server) => server.status.maxconn > 0),
    resolving: all.some(({ status }) => status.resolving && status.host === null),
  };
}

/** A tenth of the connections that the frontends which may lead here can have. */
function defaultFullconn(proxy: ProxyConfig, config: Config): number {
  let total = 0;
  for (const frontend of config.frontends.values()) {
    if (frontend === proxy || frontend.defaultBackend === proxy.name || frontend.rules.switching.length > 0) {
      total += frontend.backend.maxconn || config.global.backends.limits.maxconn || ASSUMED_MAXCONN;
    }
  }
  return Math.max(1, Math.ceil(total / 10));
}
