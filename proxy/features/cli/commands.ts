import { ConfigError } from '../../config/diagnostics.ts';
import { parseTime } from '../../config/values.ts';
import { type AccessLevel, permits, type RuntimeCommand } from '../../core/commands/command.ts';
import { type Address, formatAddress } from '../../io/address.ts';
import { help } from './help.ts';
import { SEVERITY_OUTPUTS } from './sockets.ts';

/** A command that changes the connection it is given on, and prints nothing. */
function setting(
  name: string,
  args: string,
  doc: string,
  change: (...given: Parameters<RuntimeCommand['run']>) => unknown,
): RuntimeCommand {
  return { name, args, doc, level: 'user', run: (words, context) => (change(words, context), '') };
}

function lowerLevel(level: AccessLevel): RuntimeCommand {
  return setting(level, '', `Lowers this connection to the ${level} level.`, (_args, { cli }) => {
    if (!permits(cli.level, level)) throw new ConfigError('Permission denied');
    cli.level = level;
  });
}

function mode(name: string, flag: string): RuntimeCommand {
  return {
    name,
    args: '[on|off]',
    doc: 'Sets or shows a mode that scripts for HAProxy switch on first. No command here needs it.',
    level: 'admin',
    run(args, { cli: { modes } }) {
      if (args.done) return `${name} is ${modes.has(flag) ? 'ON' : 'OFF'}\n`;
      if (args.onOff()) modes.add(flag);
      else modes.delete(flag);
      return '';
    },
  };
}

function withScheme(address: Address): string {
  const text = formatAddress(address);
  if (address.kind === 'inet') return `ipv${address.family === 6 ? 6 : 4}@${text}`;
  return text.includes('@') ? text : `unix@${text}`;
}

export const CLI_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'help',
    args: '[<command>]',
    doc: 'Lists the commands, or those that start with these words.',
    level: 'user',
    run: (args, { cli }) => help(args.rest(), cli, cli.socket.isMaster && cli.target === null),
  },
  setting('prompt', '', 'Keeps the connection open for more commands, or ends that mode.', (_args, { cli }) => {
    cli.interactive = !cli.interactive;
  }),
  setting('quit', '', 'Closes the connection.', (_args, { cli }) => (cli.quitting = true)),
  lowerLevel('operator'),
  lowerLevel('user'),
  mode('expert-mode', 'e'),
  mode('experimental-mode', 'x'),
  { ...mode('mcli-debug-mode', 'd'), masterOnly: true },
  setting('set timeout cli', '<seconds>', 'Sets how long this connection may be idle.', (args, { cli }) => {
    if (args.done) throw new ConfigError('Expects an integer value.');
    cli.timeout = parseTime(args.next('a time'), 's');
    if (cli.timeout === 0) throw new ConfigError('Invalid timeout value.');
  }),
  setting('set severity-output', 'none|number|string', 'Marks error messages with their severity.', (args, { cli }) => {
    const choice = SEVERITY_OUTPUTS.find((each) => each === args.peek());
    if (!choice) throw new ConfigError("one of 'none', 'number', 'string' is a required argument");
    cli.severityOutput = choice;
  }),
  {
    name: 'echo',
    args: '<text>',
    doc: 'Prints its arguments.',
    level: 'user',
    run: (args) => `${args.rest().join(' ')}\n`,
  },
  {
    name: 'show cli level',
    args: '',
    doc: "Prints this connection's access level.",
    level: 'user',
    run: (_args, { level }) => `${level}\n`,
  },
  {
    name: 'show cli sockets',
    args: '',
    doc: 'Lists the stats sockets and their levels.',
    level: 'user',
    run(_args, { master }) {
      const lines = master.config.global.cli.sockets.flatMap(({ bind, level }) =>
        bind.addresses.map((address) => `${withScheme(address)} ${level} all\n`),
      );
      return `# socket lvl processes\n${lines.join('')}`;
    },
  },
  {
    name: 'show env',
    args: '[<name>]',
    doc: 'Prints the environment that the config saw, or one variable of it.',
    level: 'operator',
    run(args, { master }) {
      const wanted = args.optional();
      const found = [...master.config.environment].filter(([name]) => name === (wanted ?? name));
      if (wanted !== undefined && found.length === 0) throw new ConfigError('Variable not found');
      return found.map(([name, value]) => `${name}=${value}\n`).join('');
    },
  },
];
