import type { ProxyConfig } from '../../config/proxy.ts';
import type { ServerConfig } from '../../config/server.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { tick } from '../../io/clock.ts';
import type { Check } from './checks/check.ts';
import { type CheckStatus, cleanInfo, describeStatus, Grade, gradeOf, hasCode } from './checks/result.ts';
import type { BackendMaster } from './master.ts';
import type { Monitor } from './monitor.ts';
import { cookieOf } from './persistence/cookie-values.ts';
import { type Server, WEIGHT_SCALE } from './server.ts';
import { Admin, State } from './status.ts';
import type { Load } from './topics.ts';

// A read-only view of backends and servers, for the statistics. Times are in seconds unless they say otherwise.

export interface CheckReport {
  enabled: boolean;
  running: boolean;
  status: CheckStatus;
  /** The status in words, and what the check itself said. */
  description: string;
  info: string;
  failed: boolean;
  code: number | null;
  /** In milliseconds. */
  duration: number | null;
  rise: number;
  fall: number;
  health: number;
  failures: number;
}

interface Standing extends Load {
  name: string;
  id: number;
  /** As in `show stat`: `UP`, `DOWN 1/2`, `MAINT (via b/s)`, `no check`. */
  status: string;
  /** The weight in force, which `slowstart` may have lowered. `userWeight` is the weight before that. */
  weight: number;
  userWeight: number;
  lastChange: number;
  downtime: number;
  downs: number;
}

export interface ServerReport extends Standing {
  config: ServerConfig;
  state: 'UP' | 'DOWN' | 'NOLB' | 'DRAIN' | 'MAINT';
  backup: boolean;
  /** 0 for none. */
  maxconn: number;
  maxqueue: number;
  /** In percent, during `slowstart`. */
  throttle: number | null;
  /** `ip:port`, `unix`, or empty. */
  address: string;
  cookie: string | null;
  /** `backend/server` */
  tracked: string | null;
  check: CheckReport | null;
  agent: CheckReport | null;
  /** How often `observe` reached `error-limit`; null without it. */
  analyses: number | null;
}

export interface BackendReport extends Standing {
  proxy: ProxyConfig;
  published: boolean;
  algorithm: string;
  cookie: string | null;
  activeServers: number;
  backupServers: number;
  fullconn: number;
  servers: ServerReport[];
}

const NO_LOAD: Load = { active: 0, peak: 0, queued: 0, peakQueued: 0, selections: 0, idle: 0 };
/** Above this many, asking for all is cheaper than sending the names. */
const MOST_NAMES = 100;

/** One report for each of the proxies that is a backend, by name. */
export async function reportBackends(
  { backends: master }: MasterRuntime,
  proxies: readonly ProxyConfig[],
): Promise<Map<string, BackendReport>> {
  const wanted = proxies.filter((proxy) => proxy.isBackend);
  const loads = await master.load(wanted.length > MOST_NAMES ? null : wanted.map(({ name }) => name));
  tick();
  const reports = new Map<string, BackendReport>();
  for (const proxy of wanted) {
    const backend = master.registry.of(proxy);
    const { farm, servers, name } = backend;
    const load = loads.get(name);
    const ofServers = new Map(load?.servers.map((each) => [each.name, each]));
    const own = load ?? NO_LOAD;
    const history = master.historyOf(backend);
    reports.set(name, {
      active: own.active,
      peak: own.peak,
      queued: own.queued,
      peakQueued: own.peakQueued,
      selections: own.selections,
      idle: own.idle,
      lastChange: history.age,
      downtime: history.downtime,
      downs: history.downs,
      name,
      id: master.config.idOf(backend.config),
      proxy,
      status: backend.isUp ? 'UP' : 'DOWN',
      weight: Math.ceil(farm.weight / WEIGHT_SCALE),
      userWeight: farm.servers.reduce((sum, server) => sum + server.status.weight, 0),
      published: backend.published ?? proxy.backend.published,
      algorithm: proxy.backend.balance.name,
      cookie: proxy.backend.cookie?.name ?? null,
      activeServers: farm.activeCount,
      backupServers: farm.backupCount,
      fullconn: backend.fullconn,
      servers: servers.map((server) => reportServer(server, ofServers.get(server.name) ?? NO_LOAD, master)),
    });
  }
  return reports;
}

function reportServer(server: Server, load: Load, master: BackendMaster): ServerReport {
  const { config, status, name } = server;
  const { host, port } = status;
  const monitor = master.findMonitor(server);
  const state = stateOf(server);
  const history = master.serverHistory(server);
  // Spelled out: a spread here makes a report on 30,000 servers several times slower.
  return {
    active: load.active,
    peak: load.peak,
    queued: load.queued,
    peakQueued: load.peakQueued,
    selections: load.selections,
    idle: load.idle,
    lastChange: history.age,
    downtime: history.downtime,
    downs: history.downs,
    name,
    id: server.id,
    config,
    state,
    status: describeState(server, state, monitor),
    weight: Math.ceil(server.weight / WEIGHT_SCALE),
    userWeight: status.weight,
    backup: config.options.backup,
    maxconn: status.maxconn,
    maxqueue: config.options.maxqueue,
    throttle: status.state === State.Starting ? Math.ceil(status.slowStartProgress * 100) : null,
    address:
      config.address.kind === 'unix'
        ? 'unix'
        : host === null
          ? ''
          : `${host.includes(':') ? `[${host}]` : host}:${port}`,
    cookie: cookieOf(server),
    tracked: monitor?.tracked ?? null,
    check: reportCheck(monitor?.check),
    agent: reportCheck(monitor?.agent),
    analyses: config.check.observe === 'none' ? null : (monitor?.check?.analyses ?? 0),
  };
}

export function stateOf({ status: { admin, state } }: Server): ServerReport['state'] {
  if (admin & Admin.Maintenance) return 'MAINT';
  if (state === State.Stopped) return 'DOWN';
  if (state === State.Stopping) return 'NOLB';
  return admin & Admin.Drain ? 'DRAIN' : 'UP';
}

function describeState(
  { status: { admin } }: Server,
  state: ServerReport['state'],
  monitor: Monitor | undefined,
): string {
  if (admin & Admin.InheritedMaintenance) return `MAINT (via ${monitor?.tracked})`;
  if (state === 'MAINT') return admin & Admin.Unresolved ? 'MAINT (resolution)' : state;
  if (state === 'DOWN' && monitor?.agent?.keepsServerDown) return 'DOWN (agent)';
  if (state === 'DRAIN' && monitor?.agent?.enabled) return 'DRAIN (agent)';
  let source = monitor;
  while (source?.tracked) source = source.supervisor.trackedBy(source);
  const check = source?.check;
  if (!check?.enabled) return state === 'UP' ? 'no check' : state;
  return check.health === (state === 'DOWN' ? 0 : check.best) ? state : `${state} ${check.progress}`;
}

function reportCheck(check: Check | null | undefined): CheckReport | null {
  if (!check) return null;
  const { enabled, last, duration, rise, fall, health, failures } = check;
  return {
    enabled: enabled && !check.isPaused,
    running: check.isRunning,
    status: last.status,
    description: describeStatus(last.status),
    info: cleanInfo(last.info),
    failed: gradeOf(last.status) === Grade.Failed,
    code: hasCode(last.status) ? (last.code ?? 0) : null,
    duration: duration >= 0 ? duration : null,
    rise,
    fall,
    health,
    failures,
  };
}
