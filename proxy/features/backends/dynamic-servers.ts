import { parseTrafficAddress } from '../../config/address.ts';
import { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import { DiskFiles } from '../../config/files.ts';
import { Scope } from '../../config/scope.ts';
import { parseServer, type ServerConfig } from '../../config/server.ts';
import { topic } from '../../core/process/channel.ts';
import { withLoadedFiles } from '../tls/loaded-files.ts';
import type { CertificateStore } from '../tls/store.ts';
import type { Backend } from './backend.ts';
import { trackedBy, verifyServer } from './checks/plan.ts';
import { type BackendEdit, editBackends } from './dynamic-backends.ts';
import { ownerOfGuid } from './guid.ts';
import type { Registry } from './registry.ts';
import type { Server } from './server.ts';

/** `add server` with the words of its line, or `del server` with none. */
export interface ServerEdit {
  backend: string;
  server: string;
  words: readonly string[] | null;
}

export type Edit = ServerEdit | BackendEdit;

export const EDIT = topic<Edit>('backend.edit');

/** Gives the backend whose servers have changed, if any. The master tries an edit first, so in a worker it cannot fail. */
export function applyEdit(
  registry: Registry,
  certificates: CertificateStore,
  edit: Edit,
): { backend: Backend; gone: Server[] } | void {
  if ('section' in edit) return editBackends(registry, edit);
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
  const stray = /[^\w.:-]/.exec(name);
  if (stray) throw new ConfigError(`character '${stray[0]}' is not permitted in server name '${name}'.`);
  const line = parseServer(name, parseTrafficAddress(args.next('an address')), null, args, scope);
  const fault = faultOfOptions(line, backend, registry) ?? faultOfTracking(line, backend, registry);
  if (fault) throw new ConfigError(fault);
  if (!line.hasOwnId) for (line.id = 1; backend.findById(line.id);) line.id++;
  line.options = { ...line.options, disabled: true };
  line.check = { ...line.check, inherits: false };
  verifyServer(line, backend.config, scope);
  for (const link of scope.record.links) link.check(config);
  const alert = scope.record.diagnostics.find(({ level }) => level === 'alert');
  if (alert) throw new ConfigError(alert.message);
  return line;
}

// Scripts match these answers, so they are in HAProxy's words.

function faultOfOptions(
  { dns, id, guid, connection, tls }: ServerConfig,
  backend: Backend,
  { config }: Registry,
): string | null {
  if (dns.resolvers !== null) return "'resolvers' option is not accepted for dynamic server";
  if (connection.protocol !== null && backend.config.mode !== 'http') return 'MUX protocol is not usable for server.';
  if (tls.enabled && backend.config.mode === 'log')
    return "'ssl' option is not accepted for dynamic server in mode log";
  const twin = backend.findById(id)?.declared;
  if (twin)
    return `'id' : custom id ${id} already used at ${twin.place.file}:${twin.place.line} ('server ${twin.name}').`;
  const owner = guid !== null && ownerOfGuid(config, guid);
  return owner ? `'guid': duplicate entry with ${owner}.` : null;
}

function faultOfTracking(line: ServerConfig, backend: Backend, registry: Registry): string | null {
  const path = trackedBy(line, backend.name);
  if (!path) return null;
  if (line.check.enabled || line.check.agent) return 'unable to enable checks and tracking at the same time!';
  if (line.check.initialState !== null) return 'unable to set init-state and tracking at the same time!';
  if (!registry.find(path[0])) return `unable to find required proxy '${path[0]}' for tracking.`;
  const tracked = registry.findServer(...path);
  if (!tracked) return `unable to find required server '${path[1]}' for tracking.`;
  const { check } = tracked.declared;
  const unusable = `unable to use ${path.join('/')} for tracking as it`;
  if (!tracked.backend.config.servers.includes(tracked.declared)) return `${unusable} is a dynamic server.`;
  return check.enabled || check.agent || check.track ? null : `${unusable} does not have any check nor agent enabled.`;
}
