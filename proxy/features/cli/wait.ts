import { setTimeout as delay } from 'node:timers/promises';
import { ConfigError } from '../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../core/commands/command.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { reportBackends } from '../backends/report.ts';

const POLL_INTERVAL = 20;

async function isRemovable(master: MasterRuntime, path: string): Promise<boolean> {
  const [backend = '', name] = path.split('/');
  const proxy = master.config.backends.get(backend);
  const report = proxy && (await reportBackends(master, [proxy])).get(backend);
  const server = report?.servers.find((each) => each.name === name);
  if (!server) throw new ConfigError(`Failed. No such ${report ? 'server' : 'backend'}.`);
  if (server.state !== 'MAINT') throw new ConfigError('Failed. Only servers in maintenance mode can be deleted.');
  return server.active + server.queued === 0;
}

export const WAIT: RuntimeCommand = {
  name: 'wait',
  args: '<time> [srv-removable <backend>/<server>]',
  doc: 'Waits for this long, or at most this long until a server in maintenance has no request left.',
  level: 'user',
  async run(args, { master }) {
    const time = args.time();
    if (args.done) return delay(time, 'Done.\n');
    args.oneOf(['srv-removable']);
    const path = args.next('<backend>/<server>');
    for (const deadline = Date.now() + time; !(await isRemovable(master, path)); await delay(POLL_INTERVAL)) {
      if (Date.now() >= deadline) throw new ConfigError('Wait delay expired.');
    }
    return 'Done.\n';
  },
};
