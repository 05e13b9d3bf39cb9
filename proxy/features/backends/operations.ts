import { ConfigError } from '../../config/diagnostics.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { tick } from '../../io/clock.ts';
import type { Backend } from './backend.ts';
import type { Check } from './checks/check.ts';
import type { Monitor } from './monitor.ts';
import { Admin } from './status.ts';

/** By name, or by `#id`. */
export function findBackend({ config, backends }: MasterRuntime, name: string): Backend {
  const id = name.startsWith('#') ? Number(name.slice(1)) : null;
  const proxy =
    id === null ? config.backends.get(name) : [...config.backends.values()].find((each) => config.idOf(each) === id);
  if (!proxy) throw new ConfigError('No such backend.');
  return backends.registry.of(proxy);
}

/** By `backend/server`, where either may be `#id`. */
export function findMonitor(master: MasterRuntime, path = ''): Monitor {
  const [backendName, name] = path.split('/');
  if (!backendName || !name) throw new ConfigError("Require 'backend/server'.");
  const backend = findBackend(master, backendName);
  const server = name.startsWith('#') ? backend.findById(Number(name.slice(1))) : backend.find(name);
  if (!server) throw new ConfigError('No such server.');
  tick();
  return master.backends.monitorOf(server);
}

function switchCheck(check: Check | null, enabled: boolean, what: string): void {
  if (!check && enabled) throw new ConfigError(`${what} was not configured on this server, cannot enable.`);
  if (!check) return;
  check.enabled = enabled;
  if (enabled) check.schedule(0);
}

function force(monitor: Monitor, check: Check | null, state: 'up' | 'stopping' | 'down'): void {
  if (check && !check.isPaused) check.health = state === 'down' ? 0 : check.best;
  const why = ', changed from CLI';
  if (state === 'up') monitor.markUp(why);
  else if (state === 'down') monitor.markDown(why);
  else monitor.markStopping(why);
}

export function forceHealth(monitor: Monitor, state: 'up' | 'stopping' | 'down'): void {
  if (monitor.tracked !== null) throw new ConfigError('cannot change health on a tracking server.');
  force(monitor, monitor.check, state);
}

export function forceAgent(monitor: Monitor, state: 'up' | 'down'): void {
  if (!monitor.agent?.enabled) throw new ConfigError('agent checks are not enabled on this server.');
  force(monitor, monitor.agent, state);
}

/** By the names that HAProxy's stats page posts. */
export const SERVER_ACTIONS = {
  ready: (monitor) => monitor.setAdminState('ready'),
  drain: (monitor) => monitor.setAdminState('drain'),
  maint: (monitor) => monitor.setAdminState('maint'),
  enable: (monitor) => monitor.clearFlag(Admin.ForcedMaintenance),
  disable: (monitor) => monitor.setFlag(Admin.ForcedMaintenance),
  ehlth: (monitor) => switchCheck(monitor.check, true, 'Health check'),
  dhlth: (monitor) => switchCheck(monitor.check, false, 'Health check'),
  hrunn: (monitor) => forceHealth(monitor, 'up'),
  hnolb: (monitor) => forceHealth(monitor, 'stopping'),
  hdown: (monitor) => forceHealth(monitor, 'down'),
  eagent: (monitor) => switchCheck(monitor.agent, true, 'Agent'),
  dagent: (monitor) => switchCheck(monitor.agent, false, 'Agent'),
  arunn: (monitor) => forceAgent(monitor, 'up'),
  adown: (monitor) => forceAgent(monitor, 'down'),
  shutdown: (monitor) => monitor.supervisor.publisher.shutStreams(monitor.server, 'K'),
} satisfies Record<string, (monitor: Monitor) => void>;

export type ServerAction = keyof typeof SERVER_ACTIONS;

/** Resolves once every worker has acted on it. Throws a ConfigError that says why not. */
export async function actOnServer(
  master: MasterRuntime,
  backend: string,
  server: string,
  action: ServerAction,
): Promise<void> {
  SERVER_ACTIONS[action](findMonitor(master, `${backend}/${server}`));
  await master.backends.publisher.settled();
}
