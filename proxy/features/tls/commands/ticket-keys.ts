import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { lines } from '../../../core/commands/text.ts';
import type { TicketKeyFile } from '../settings.ts';
import type { CertificateStore } from '../store.ts';
import { expectWord } from './replies.ts';

/** The ticket key files that `reference` names, each with its number. `*` names all. */
function select(store: CertificateStore, reference: string, command: string): [number, TicketKeyFile][] {
  const all = [...[...store.inventory.ticketKeys.values()].entries()];
  const found = all.filter(([id, { name }]) => ['*', `#${id}`, name].includes(reference));
  if (found.length === 0 && reference !== '*')
    throw new ConfigError(`'${command}' unable to locate referenced filename`);
  return found;
}

export const TICKET_KEY_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'show tls-keys',
    args: '[#<id>|<file>|*]',
    level: 'admin',
    doc: 'Lists the files of ticket keys, or prints their keys.',
    run(args, { master }) {
      const reference = args.optional();
      const files = select(master.tls.store, reference ?? '*', 'show tls-keys');
      if (reference === undefined) return lines(['# id (file)', ...files.map(([id, { name }]) => `${id} (${name})`)]);
      const describe = ([id, { name, keys }]: [number, TicketKeyFile]): string[] => [
        `# ${id} (${name})`,
        ...keys.map((key, index) => `${id}.${index} ${Buffer.from(key).toString('base64')}`),
      ];
      return lines(['# id secret', ...files.flatMap(describe)]);
    },
  },
  {
    name: 'set ssl tls-key',
    args: '#<id>|<file> <base64>',
    level: 'admin',
    doc: 'Adds the next ticket key and drops the oldest, until the next reload.',
    async run(args, { master }) {
      const usage = "'set ssl tls-key' expects a filename and the new TLS key in base64 encoding.";
      const files = select(master.tls.store, expectWord(args, usage), 'set ssl tls-key');
      const key = Buffer.from(expectWord(args, usage), 'base64');
      for (const [, { name, keys }] of files) {
        if (key.length !== keys[0]?.length) throw new ConfigError("'set ssl tls-key' received a key of wrong size.");
        await master.tls.edit({ action: 'add-ticket-key', name, key });
      }
      return 'TLS ticket key updated!\n';
    },
  },
];
