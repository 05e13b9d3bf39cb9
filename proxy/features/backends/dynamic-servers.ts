import { parseAddress } from '../../config/address.ts';
import { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import { DiskFiles } from '../../config/files.ts';
import { Scope } from '../../config/scope.ts';
import { parseServer, type ServerConfig } from '../../config/server.ts';
import { parseName } from '../../config/values.ts';
import { topic } from '../../core/process/channel.ts';
import { withLoadedFiles } from '../tls/loaded-files.ts';
import type { CertificateStore } from '../tls/store.ts';
import type { Backend } from './backend.ts';
import { trackedBy, verifyServer } from './checks/plan.ts';
import type { Registry } from './registry.ts';
import type { Server } from './server.ts';

/** `add server` with the words of its line, or `del server` with none. */
export interface ServerEdit {
  backend: string;
  server: string;
  words: readonly string[] | null;
}

export const EDIT_SERVERS = topic<ServerEdit>('backend.edit');

/** The master tries an edit first, so in a worker it cannot fail. */
export function editServers(
  registry: Registry,
  certificates: CertificateStore,
  edit: ServerEdit,
): { backend: Backend; gone: Server[] } {
  const backend = registry.find(edit.backend);
  if (!backend) throw new ConfigError('No such backend.');
  const lines = backend.servers.filter(({ name }) => name !== edit.server).map(({ declared }) => declared);
  if (edit.words) lines.push(readLine(registry, certificates, backend, edit.server, edit.words));
  return { backend, gone: registry.edit(backend, lines) };
}

function readLine(
  registry: Registry,
  certificates: CertificateStore,
  backend: Backend,
  name: string,
  words: readonly string[],
): ServerConfig {
  const { config } = registry;
  const source = { kind: 'backend', text: '', file: 'add server', line: 0 };
  const files = withLoadedFiles(certificates, new DiskFiles().open(), (file) => scope.resolvePath(file));
  const scope: Scope = new Scope(config.language, config, files, source, true);
  scope.proxy = backend.config;
  const args = new Args(['add server', ...words], 1);
  const line = parseServer(parseName(name), parseAddress(args.next('an address')), null, args, scope);
  if (line.dns.resolvers !== null) throw new ConfigError("'resolvers' option is not accepted for dynamic server");
  if (backend.findById(line.id)) throw new ConfigError('Already exists a server with the same id in backend.');
  if (!line.hasOwnId) for (line.id = 1; backend.findById(line.id);) line.id++;
  line.options = { ...line.options, disabled: true };
  const path = trackedBy(line, backend.name);
  const tracked = path && registry.findServer(...path);
  if (tracked && !tracked.backend.config.servers.includes(tracked.declared))
    throw new ConfigError(`unable to use ${path.join('/')} for tracking as it is a dynamic server.`);
  verifyServer(line, backend.config, scope);
  for (const link of scope.record.links) link.check(config);
  const alert = scope.record.diagnostics.find(({ level }) => level === 'alert');
  if (alert) throw new ConfigError(alert.message);
  return line;
}
