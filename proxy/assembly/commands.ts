import type { Args } from '../config/args.ts';
import { ConfigError, toConfigText } from '../config/diagnostics.ts';
import { VERSION } from '../config/version.ts';
import type { CommandContext, RuntimeCommand } from '../core/commands/command.ts';
import { findFrontend } from '../core/commands/lookup.ts';
import { splitUptime } from '../core/commands/text.ts';
import type { FrontendState, ProcessControl, ReloadResult } from '../core/process/control.ts';
import { CUT_CONNECTIONS } from './topics.ts';

function formatUptime(since: number): string {
  const [days, hours, minutes, seconds] = splitUptime(since);
  return `${days}d${hours}h${minutes}m${seconds}s`;
}

function showProcesses(control: ProcessControl): string {
  const line = (...cells: (string | number)[]): string => `${cells.map((cell) => `${cell}`.padEnd(15)).join(' ')}\n`;
  const list = (current: boolean): string =>
    control
      .workers()
      .filter(({ number }) => number > 0 === current)
      .map(({ pid, startedAt }) => line(pid, 'worker', current ? 0 : 1, formatUptime(startedAt), VERSION))
      .join('');
  const reloads = `${control.reloads} [failed: ${control.failedReloads}]`;
  const old = list(false);
  return (
    line('#<PID>', '<type>', '<reloads>', '<uptime>', '<version>') +
    line(process.pid, 'master', reloads, formatUptime(control.startedAt), VERSION) +
    `# workers\n${list(true)}${old && `# old workers\n${old}`}`
  );
}

const formatLines = ({ lines }: ReloadResult): string => toConfigText(lines.map((line) => `${line}\n`).join(''));

async function switchFrontend(args: Args, { master }: CommandContext, wanted: FrontendState): Promise<string> {
  const { name } = findFrontend(master.config, args.optional());
  const state = master.process.frontendState(name);
  const verb = wanted === 'open' ? 'enable' : 'disable';
  if (state === 'stopped') {
    throw new ConfigError(
      wanted === 'stopped' ? 'Frontend was already shut down.' : `Frontend was previously shut down, cannot ${verb}.`,
    );
  }
  if (state === wanted) throw new ConfigError(`All sockets are already ${verb}d.`);
  await master.process.setFrontendState(name, wanted);
  if (wanted !== 'stopped')
    master.logs.notify('warning', `${wanted === 'open' ? 'Resumed' : 'Paused'} frontend ${name}.`);
  return '';
}

function reloadCommand(name: string, doc: string, isHard: boolean): RuntimeCommand {
  return {
    name,
    args: '',
    doc,
    level: 'operator',
    masterOnly: true,
    async run(_args, { master }) {
      const result = await master.process.reload();
      if (isHard && result.ok) await master.workers.gather(CUT_CONNECTIONS, null);
      return `Success=${Number(result.ok)}\n--\n${formatLines(result)}`;
    },
  };
}

export const PROCESS_COMMANDS: readonly RuntimeCommand[] = [
  reloadCommand('reload', 'Loads the config files again, and answers once every worker serves the result.', false),
  reloadCommand('hard-reload', 'Does the same, and if that succeeds closes all client connections.', true),
  {
    name: 'show proc',
    args: '[debug]',
    doc: 'Lists the master and its workers.',
    level: 'user',
    masterOnly: true,
    run: (args, { master }) =>
      args.done || args.accept('debug')
        ? showProcesses(master.process)
        : "'show proc' only supports 'debug' as argument\n",
  },
  {
    name: 'show startup-logs',
    args: '',
    doc: 'Repeats the warnings and errors of the last load.',
    level: 'user',
    run: (_args, { master }) => formatLines(master.process.lastLoad),
  },
  {
    name: 'show version',
    args: '',
    doc: 'Prints the version.',
    level: 'user',
    severity: 'info',
    run: () => `${VERSION}\n`,
  },
  {
    name: 'disable frontend',
    args: '<frontend>',
    doc: "Closes a frontend's listening sockets until `enable frontend`.",
    level: 'admin',
    run: (args, context) => switchFrontend(args, context, 'paused'),
  },
  {
    name: 'enable frontend',
    args: '<frontend>',
    doc: 'Opens the sockets of a disabled frontend again.',
    level: 'admin',
    run: (args, context) => switchFrontend(args, context, 'open'),
  },
  {
    name: 'shutdown frontend',
    args: '<frontend>',
    doc: "Closes a frontend's listening sockets for good.",
    level: 'admin',
    run: (args, context) => switchFrontend(args, context, 'stopped'),
  },
];
