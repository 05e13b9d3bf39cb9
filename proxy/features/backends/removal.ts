import { ConfigError } from '../../config/diagnostics.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import type { Backend } from './backend.ts';
import type { Monitor } from './monitor.ts';

// Whether a server or a backend can be deleted. What waiting cannot change is thrown, as a ConfigError.

const isNamedMessage = (what: string): string =>
  `This ${what} cannot be removed at runtime due to other configuration elements pointing to it.`;

export async function isServerRemovable({ config, backends }: MasterRuntime, monitor: Monitor): Promise<boolean> {
  const { backend, name } = monitor.server;
  const load = (await backends.load([backend.name])).get(backend.name)?.servers.find((each) => each.name === name);
  const isNamed = config.proxies.some((proxy) => proxy.backend.namedServers.includes(monitor.path));
  if (isNamed || [...backends.trackersOf(monitor.path)].length > 0) throw new ConfigError(isNamedMessage('server'));
  if (!monitor.inMaintenance) throw new ConfigError('Only servers in maintenance mode can be deleted.');
  return !load || load.active + load.queued === 0;
}

function obstacleTo({ config }: MasterRuntime, backend: Backend): string | null {
  const proxy = backend.config;
  if (proxy.isFrontend) return 'Cannot delete a listen section.';
  if (proxy.mode !== 'tcp' && proxy.mode !== 'http') return 'Only TCP or HTTP proxies can be removed at runtime.';
  if (config.refersTo(proxy)) return isNamedMessage('proxy');
  if (proxy.backend.fallback)
    return 'Deletion of backend with deprecated dispatch/transparent options is not supported.';
  if (proxy.backend.hasTable) return 'Cannot remove a backend with stick-table.';
  if (backend.published ?? proxy.backend.published) return 'Backend must be unpublished prior to its deletion.';
  return backend.servers.length > 0 ? 'Only a backend without server can be deleted.' : null;
}

export async function isBackendRemovable(master: MasterRuntime, backend: Backend): Promise<boolean> {
  const load = (await master.backends.load([backend.name])).get(backend.name);
  const obstacle = obstacleTo(master, backend);
  if (obstacle) throw new ConfigError(obstacle);
  return !load || load.active === 0;
}
