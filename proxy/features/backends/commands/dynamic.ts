import type { Args } from '../../../config/args.ts';
import type { Config } from '../../../config/config.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { lines } from '../../../core/commands/text.ts';
import type { MasterRuntime } from '../../../core/master-runtime.ts';
import { ownerOfGuid, parseGuid } from '../guid.ts';
import { findBackend, findMonitor } from '../operations.ts';
import { isBackendRemovable, isServerRemovable } from '../removal.ts';
import { isDynamic } from '../settings.ts';
import { Admin } from '../status.ts';
import { required } from './set-server.ts';

const BACKEND_USAGE = 'Usage: add backend <name> from <defproxy>';

function refuse(message: string): never {
  throw new ConfigError(message);
}

/** Why the backend's servers are fixed, if they are. */
function whyStatic({ name, backend }: ProxyConfig): string | null {
  return isDynamic(backend) ? null : `backend '${name}' uses a non dynamic load balancing method`;
}

async function addServer(args: Args, master: MasterRuntime): Promise<string> {
  if (args.accept('help')) {
    const names = [...master.config.language.server.names()].filter((name) => !name.startsWith('resolve'));
    return lines(['List of keywords supported for dynamic server:', ...names.toSorted().map((name) => `  ${name}`)]);
  }
  const [backendName, name] = args.optional()?.split('/') ?? [];
  if (!backendName || !name) refuse("Require 'backend/server'.");
  const backend = findBackend(master, backendName);
  const reason = whyStatic(backend.config);
  if (reason) refuse(`Backend does not support dynamic servers : ${reason}.`);
  if (args.done) refuse("'server' expects <name> and <addr>[:<port>] as arguments.");
  if (backend.find(name)) refuse('Already exists a server with the same name in backend.');
  const done = master.backends.edit({ backend: backend.name, server: name, words: args.rest() });
  const server = backend.find(name);
  if (server) {
    const monitor = master.backends.monitorOf(server);
    monitor.update({ admin: server.status.admin & ~Admin.ConfiguredMaintenance });
    for (const check of [monitor.check, monitor.agent]) if (check) check.enabled = false;
  }
  await done;
  return 'New server registered.\n';
}

async function deleteServer(args: Args, master: MasterRuntime): Promise<string> {
  const monitor = findMonitor(master, args.optional());
  const { backend, name } = monitor.server;
  if (!(await isServerRemovable(master, monitor)))
    refuse('Server still has connections attached to it, cannot remove it.');
  await master.backends.edit({ backend: backend.name, server: name, words: null });
  return 'Server deleted.\n';
}

function readBackendOptions(args: Args, config: Config): { mode: 'tcp' | 'http' | null; guid: string | null } {
  const options: ReturnType<typeof readBackendOptions> = { mode: null, guid: null };
  while (!args.done) {
    if (args.peek(1) !== undefined && args.accept('mode')) {
      const mode = args.next('a mode');
      if (mode === 'tcp' || mode === 'http') options.mode = mode;
      else if (['log', 'spop', 'x-udp'].includes(mode))
        refuse('Dynamic backends are compatible with only TCP or HTTP mode.');
      else refuse('Unknown proxy mode.');
    } else if (args.peek(1) !== undefined && args.accept('guid')) {
      const owner = ownerOfGuid(config, (options.guid = parseGuid(args)));
      if (owner) refuse(`Error during backend creation : GUID insertion : duplicate entry with ${owner}.`);
    } else refuse(`${BACKEND_USAGE} [mode <px_mode>] [guid <val>].`);
  }
  return options;
}

function inheritedMode({ name, mode, hasMode }: ProxyConfig): 'tcp' | 'http' {
  if (!hasMode) refuse(`Mode is required as '${name}' default proxy does not explicitly defines it.`);
  if (mode === 'tcp' || mode === 'http') return mode;
  const word = mode === 'log' ? 'syslog' : mode;
  return refuse(`Dynamic backends only support TCP or HTTP mode, whereas default proxy '${name}' uses 'mode ${word}'.`);
}

async function addBackend(args: Args, master: MasterRuntime): Promise<string> {
  const { config } = master;
  const name = required(args, 'Require backend name.');
  const stray = /[^\w.:-]/.exec(name);
  if (stray) refuse(`Invalid character '${stray[0]}' in backend name.`);
  const from = (args.accept('from') && args.optional()) || refuse(`${BACKEND_USAGE}.`);
  const { mode, guid } = readBackendOptions(args, config);
  const defaults = config.defaults.get(from) ?? refuse(`Cannot find default proxy '${from}'.`);
  const section = { defaults: from, mode: mode ?? inheritedMode(defaults), guid };
  const other = config.backends.get(name) ?? config.frontends.get(name) ?? config.defaults.get(name);
  if (other) refuse(`Error during backend creation : name is already used by other proxy '${other.kind} ${name}'.`);
  await master.backends.edit({ backend: name, section });
  const reason = whyStatic(config.backends.get(name)!);
  return `New backend registered${reason ? ` (no support for dynamic servers: ${reason})` : ''}.\n`;
}

async function deleteBackend(args: Args, master: MasterRuntime): Promise<string> {
  const backend = findBackend(master, args.optional() ?? '');
  if (!(await isBackendRemovable(master, backend))) refuse('Backend still has attached streams on it.');
  await master.backends.edit({ backend: backend.name, section: null });
  return 'Backend deleted.\n';
}

function command(
  name: string,
  usage: string,
  doc: string,
  act: (args: Args, master: MasterRuntime) => Promise<string>,
): RuntimeCommand {
  return {
    name,
    args: usage,
    doc,
    level: 'admin',
    severity: 'info',
    // A reload works out what changed from the config in force, which must hold still meanwhile.
    run: (args, { master }) => master.process.betweenReloads(() => act(args, master)),
  };
}

export const DYNAMIC_COMMANDS: readonly RuntimeCommand[] = [
  command(
    'add server',
    '<backend>/<server> <address> [<option>…] | help',
    'Adds a server, in maintenance, until the next reload.',
    addServer,
  ),
  command(
    'del server',
    '<backend>/<server>',
    'Removes an idle server that is in maintenance, until the next reload.',
    deleteServer,
  ),
  command(
    'add backend',
    '<name> from <defaults> [mode tcp|http] [guid <text>]',
    'Adds an unpublished backend with the settings of a named defaults section, until the next reload.',
    addBackend,
  ),
  command(
    'del backend',
    '<backend>',
    'Removes an unpublished backend that has no servers and that nothing names, until the next reload.',
    deleteBackend,
  ),
];
