import { ConfigError } from '../../config/diagnostics.ts';
import { DiskFiles } from '../../config/files.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import { Scope } from '../../config/scope.ts';
import { compileProxy } from '../../config/section.ts';
import type { Registry } from './registry.ts';

/** `add backend` with what its section would say, or `del backend` with nothing. */
export interface BackendEdit {
  backend: string;
  section: { defaults: string; mode: 'tcp' | 'http'; guid: string | null } | null;
}

/**
 * Changes the config in force. The next reload compares the file with that, and so undoes the edit. The master tries an
 * edit first, so in a worker it cannot fail.
 */
export function editBackends(registry: Registry, { backend: name, section }: BackendEdit): void {
  const { config } = registry;
  const removed = section ? [] : [config.backends.get(name)!];
  const added = section ? [compileBackend(registry, name, section)] : [];
  for (const proxy of removed) config.removeBackend(proxy);
  for (const proxy of added) config.addBackend(proxy);
  registry.forget(removed);
  // The same section comes back at a reload, and must then start afresh.
  for (const proxy of removed) proxy.live = null;
}

function compileBackend({ config }: Registry, name: string, section: NonNullable<BackendEdit['section']>): ProxyConfig {
  const lines = [
    `backend ${name}`,
    `mode ${section.mode}`,
    'be-unpublished',
    section.guid ? `guid ${section.guid}` : '',
  ];
  const source = { kind: 'backend', text: lines.join('\n'), file: 'add backend', line: 0 };
  const scope = new Scope(config.language, config, new DiskFiles().open(), source, true);
  const proxy = compileProxy(source, name, config.defaults.get(section.defaults)!, scope);
  const alert = scope.record.diagnostics.find(({ level }) => level === 'alert');
  if (alert) throw new ConfigError(`Error during backend creation : ${alert.message}.`);
  return proxy;
}
