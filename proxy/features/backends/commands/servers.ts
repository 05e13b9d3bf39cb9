import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import type { MasterRuntime } from '../../../core/master-runtime.ts';
import type { CookieOverride } from '../backend.ts';
import { findBackend, findMonitor, SERVER_ACTIONS } from '../operations.ts';
import { isDynamic } from '../settings.ts';
import { Admin } from '../status.ts';
import { COOKIES } from '../topics.ts';
import { required, serverCommand, SET_SERVER, setWeight } from './set-server.ts';

function listOptions({ config }: MasterRuntime): string {
  const names = [...config.language.server.names()].filter((name) => !name.startsWith('resolve'));
  return `List of keywords supported for dynamic server:\n${names
    .toSorted()
    .map((name) => `  ${name}\n`)
    .join('')}`;
}

async function addServer(args: Args, master: MasterRuntime): Promise<string> {
  if (args.accept('help')) return listOptions(master);
  const [backendName, name] = args.optional()?.split('/') ?? [];
  if (!backendName || !name) throw new ConfigError("Require 'backend/server'.");
  const backend = findBackend(master, backendName);
  if (!isDynamic(backend.config.backend))
    throw new ConfigError('Backend must use a dynamic load balancing to support dynamic servers.');
  if (args.done) throw new ConfigError("'server' expects <name> and <addr>[:<port>] as arguments.");
  if (backend.find(name)) throw new ConfigError('Already exists a server with the same name in backend.');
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
  const load = (await master.backends.load([backend.name]))
    .get(backend.name)
    ?.servers.find((each) => each.name === name);
  const isNamed = master.config.proxies.some((proxy) => proxy.backend.namedServers.includes(monitor.path));
  if (isNamed || [...master.backends.trackersOf(monitor.path)].length > 0) {
    throw new ConfigError(
      'This server cannot be removed at runtime due to other configuration elements pointing to it.',
    );
  }
  if (!monitor.inMaintenance) throw new ConfigError('Only servers in maintenance mode can be deleted.');
  if (load && load.active + load.queued > 0)
    throw new ConfigError('Server still has connections attached to it, cannot remove it.');
  await master.backends.edit({ backend: backend.name, server: name, words: null });
  return 'Server deleted.\n';
}

function cookieCommand(name: string, usage: string, doc: string, read: (args: Args) => CookieOverride): RuntimeCommand {
  return {
    name,
    args: `<backend>${usage}`,
    doc,
    level: 'admin',
    async run(args, { master }) {
      const backend = findBackend(master, required(args, 'A backend name is expected.'));
      const override = (backend.cookieOverride = { ...backend.cookieOverride, ...read(args) });
      backend.invalidate();
      await master.workers.gather(COOKIES, { backend: backend.name, override });
      return '';
    },
  };
}

export const SERVER_COMMANDS: readonly RuntimeCommand[] = [
  SET_SERVER,
  serverCommand('enable server', '', 'Takes a server out of maintenance.', SERVER_ACTIONS.enable),
  serverCommand('disable server', '', 'Puts a server into maintenance.', SERVER_ACTIONS.disable),
  serverCommand('enable health', '', "Resumes a server's health checks.", SERVER_ACTIONS.ehlth),
  serverCommand('disable health', '', "Suspends a server's health checks.", SERVER_ACTIONS.dhlth),
  serverCommand('enable agent', '', "Resumes a server's agent checks.", SERVER_ACTIONS.eagent),
  serverCommand('disable agent', '', "Suspends a server's agent checks.", SERVER_ACTIONS.dagent),
  serverCommand('shutdown sessions server', '', 'Ends every stream on a server.', SERVER_ACTIONS.shutdown),
  serverCommand('set weight', '<weight>[%]', "Changes a server's weight.", setWeight),
  serverCommand('set maxconn server', '<number>', "Changes a server's `maxconn`.", (monitor, args) =>
    monitor.setMaxconn(required(args, 'Require <maxconn>.')),
  ),
  {
    ...serverCommand(
      'get weight',
      '',
      "Shows a server's current and configured weights.",
      ({ server: { status, config } }) => {
        return `${status.weight} (initial ${config.options.weight})\n`;
      },
    ),
    level: 'user',
  },
  {
    name: 'add server',
    args: '<backend>/<server> <address> [<option>…] | help',
    doc: 'Adds a server, in maintenance, until the next reload.',
    level: 'admin',
    run: (args, { master }) => addServer(args, master),
  },
  {
    name: 'del server',
    args: '<backend>/<server>',
    doc: 'Removes an idle server that is in maintenance, until the next reload.',
    level: 'admin',
    run: (args, { master }) => deleteServer(args, master),
  },
  cookieCommand('enable dynamic-cookie backend', '', 'Turns dynamic cookies on.', () => ({ enabled: true })),
  cookieCommand('disable dynamic-cookie backend', '', 'Turns dynamic cookies off.', () => ({ enabled: false })),
  cookieCommand('set dynamic-cookie-key backend', ' <secret>', 'Changes the secret of dynamic cookies.', (args) => ({
    key: required(args, 'String value expected.'),
  })),
];
