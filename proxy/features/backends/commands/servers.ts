import type { Args } from '../../../config/args.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import type { CookieOverride } from '../backend.ts';
import { findBackend, SERVER_ACTIONS } from '../operations.ts';
import { COOKIES } from '../topics.ts';
import { required, serverCommand, SET_SERVER, setWeight } from './set-server.ts';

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
  cookieCommand('enable dynamic-cookie backend', '', 'Turns dynamic cookies on.', () => ({ enabled: true })),
  cookieCommand('disable dynamic-cookie backend', '', 'Turns dynamic cookies off.', () => ({ enabled: false })),
  cookieCommand('set dynamic-cookie-key backend', ' <secret>', 'Changes the secret of dynamic cookies.', (args) => ({
    key: required(args, 'String value expected.'),
  })),
];
