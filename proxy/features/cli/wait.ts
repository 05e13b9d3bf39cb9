import { setTimeout as delay } from 'node:timers/promises';
import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../core/commands/command.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { required } from '../backends/commands/set-server.ts';
import { findBackend, findMonitor } from '../backends/operations.ts';
import { isBackendRemovable, isServerRemovable } from '../backends/removal.ts';

const POLL_INTERVAL = 20;
const USAGE = `Usage: wait {-h|<duration>} [condition [args...]]
  <duration> is in milliseconds, unless it ends in us, s, m, h or d. With a condition it is the longest wait:
  - srv-removable <backend>/<server> : until 'del server' would succeed
  - be-removable <backend> : until 'del backend' would succeed`;

function readCondition(args: Args, master: MasterRuntime): () => Promise<boolean> {
  if (args.accept('be-removable')) {
    const name = required(args, 'Missing backend name.');
    return () => isBackendRemovable(master, findBackend(master, name));
  }
  if (!args.accept('srv-removable')) throw new ConfigError(USAGE);
  const path = required(args, 'Missing server name (<backend>/<server>).');
  if (!/.\/./.test(path)) throw new ConfigError("Require 'backend/server'.");
  return () => isServerRemovable(master, findMonitor(master, path));
}

async function isMet(condition: () => Promise<boolean>): Promise<boolean> {
  try {
    return await condition();
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(`Failed. ${error.message}`) : error;
  }
}

export const WAIT: RuntimeCommand = {
  name: 'wait',
  args: '<time> [srv-removable <backend>/<server> | be-removable <backend>]',
  doc: 'Waits for this long, or at most this long until a server or a backend can be deleted.',
  level: 'user',
  severity: 'info',
  async run(args, { master }) {
    if (args.done) throw new ConfigError('Expects a duration in milliseconds.');
    if (args.peek() === '-h') throw new ConfigError(USAGE);
    if (!/^\d+(us|ms|s|m|h|d)?$/.test(args.peek()!)) throw new ConfigError('Invalid duration.');
    const time = args.time();
    if (args.done) return delay(time, 'Done.\n');
    const condition = readCondition(args, master);
    for (const deadline = Date.now() + time; !(await isMet(condition)); await delay(POLL_INTERVAL)) {
      if (Date.now() >= deadline) throw new ConfigError('Wait delay expired.');
    }
    return 'Done.\n';
  },
};
