import { ConfigError } from '../../config/diagnostics.ts';
import { parseTime } from '../../config/values.ts';
import { type AccessLevel, permits, type RuntimeCommand } from '../../core/commands/command.ts';
import { type Address, formatAddress } from '../../io/address.ts';
import { help } from './help.ts';
import type { CliState } from './settings.ts';
import { SEVERITY_OUTPUTS } from './sockets.ts';

const DIALOGUES = new Map<string, CliState['dialogue']>([
  ['n', 'single'],
  ['i', 'interactive'],
  ['p', 'prompt'],
]);

const PROMPT_USAGE = `Usage: prompt [help | n | i | p | timed]*
  n       answer one line, and then close
  i       answer any number of lines
  p       the same, with a prompt
  timed   show or hide the uptime in the prompt`;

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
    cli.modes.clear();
  });
}

function mode(name: string, flag: string): RuntimeCommand {
  return {
    name,
    args: '[on|off]',
    doc: 'Sets or shows a mode that scripts for HAProxy switch on first.',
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
  {
    name: 'prompt',
    args: '[n|i|p|timed]…',
    doc: 'Keeps the connection open for more commands, with a prompt (`p`) or without (`i`), or ends that mode (`n`).',
    level: 'user',
    run(args, { cli }) {
      if (args.done) cli.dialogue = cli.dialogue === 'prompt' ? 'single' : 'prompt';
      for (const word of args.rest()) {
        const dialogue = DIALOGUES.get(word);
        if (dialogue) cli.dialogue = dialogue;
        else if (word !== 'timed') throw new ConfigError(PROMPT_USAGE);
        else [cli.dialogue, cli.showsUptime] = ['prompt', !cli.showsUptime];
      }
      return '';
    },
  },
  setting('quit', '', 'Closes the connection.', (_args, { cli }) => (cli.quitting = true)),
  lowerLevel('operator'),
  lowerLevel('user'),
  mode('expert-mode', 'e'),
  mode('experimental-mode', 'x'),
  { ...mode('mcli-debug-mode', 'd'), masterOnly: true },
  setting('set timeout cli', '<seconds>', 'Sets how long this connection may be idle.', (args, { cli }) => {
    if (args.done) throw new ConfigError('Expects an integer value.');
    const text = args.next('a time');
    if (!/^0*[1-9]\d*(us|ms|s|m|h|d)?$/.test(text)) throw new ConfigError('Invalid timeout value.');
    cli.timeout = parseTime(text, 's');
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
    severity: 'info',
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
