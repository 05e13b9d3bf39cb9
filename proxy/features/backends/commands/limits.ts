import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { findFrontend } from '../../../core/commands/lookup.ts';
import type { GlobalLimits } from '../settings.ts';
import { required } from './set-server.ts';

function readLimit(args: Args, complaint: string): number {
  const text = required(args, complaint);
  if (!/^\d{1,9}$/.test(text)) throw new ConfigError('Value out of range.');
  return Number(text);
}

function globalCommand(name: string, limit: keyof GlobalLimits, doc: string): RuntimeCommand {
  return {
    name,
    args: '<number>',
    doc,
    level: 'admin',
    async run(args, { master }) {
      let value = readLimit(args, 'Expects an integer value.');
      if (limit === 'maxconn') {
        const configured = master.config.global.backends.limits.maxconn;
        if (configured > 0 && value > configured) throw new ConfigError('Value out of range.');
        value ||= configured;
      }
      await master.backends.admission.override(({ global }) => void (global[limit] = value));
      return '';
    },
  };
}

export const LIMIT_COMMANDS: readonly RuntimeCommand[] = [
  globalCommand('set maxconn global', 'maxconn', 'Lowers the global `maxconn`; 0 restores it.'),
  globalCommand('set rate-limit connections global', 'maxconnrate', 'Changes `maxconnrate`.'),
  globalCommand('set rate-limit sessions global', 'maxsessrate', 'Changes `maxsessrate`.'),
  globalCommand('set rate-limit ssl-sessions global', 'maxsslrate', 'Changes `maxsslrate`.'),
  {
    name: 'set maxconn frontend',
    args: '<frontend> <number>',
    doc: "Changes a frontend's `maxconn`.",
    level: 'admin',
    async run(args, { master: { config, backends } }) {
      const frontend = findFrontend(config, args.optional());
      const value = readLimit(args, 'Integer value expected.');
      await backends.admission.override(({ frontends }) => void frontends.set(frontend.name, value));
      return '';
    },
  },
];
