import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { lines } from '../../../core/commands/text.ts';
import { expectWord, NO_SUCH_CERTIFICATE } from './replies.ts';

function switchCommand(verb: 'add' | 'del', doc: string): RuntimeCommand {
  return {
    name: `${verb} ssl jwt`,
    args: '<certificate>',
    level: 'admin',
    doc,
    async run(args, { master }) {
      const name = expectWord(args, `'${verb} ssl jwt' expects a filename`);
      if (!master.tls.store.inventory.cert.has(name)) throw new ConfigError(NO_SUCH_CERTIFICATE);
      await master.tls.edit({ action: verb === 'add' ? 'allow-jwt' : 'forbid-jwt', name });
      return '';
    },
  };
}

export const JWT_COMMANDS: readonly RuntimeCommand[] = [
  switchCommand('add', 'Lets the JWT converters use a loaded certificate, until the next reload.'),
  switchCommand('del', 'Keeps the JWT converters from using a certificate, until the next reload.'),
  {
    name: 'show ssl jwt',
    args: '',
    level: 'operator',
    doc: 'Lists the certificates that the JWT converters may use.',
    run: (_args, { master }) => lines(['# filename', ...[...master.tls.store.inventory.jwt].sort()]),
  },
];
