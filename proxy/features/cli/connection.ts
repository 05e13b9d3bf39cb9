import type { Socket } from 'node:net';
import { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { KeywordTable } from '../../config/keywords.ts';
import { type Output, permits, type RuntimeCommand } from '../../core/commands/command.ts';
import { inPieces } from '../../core/commands/pieces.ts';
import { splitUptime } from '../../core/commands/text.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { tick } from '../../io/clock.ts';
import { reportFault } from '../../io/faults.ts';
import { hasSystemCalls } from '../../io/kernel/libc.ts';
import { isOffered, unknownCommand } from './help.ts';
import { type Request, RequestReader } from './requests.ts';
import type { CliState } from './settings.ts';
import { EXPORT_REQUEST, exportSockets } from './socket-export.ts';
import type { CliSocket } from './sockets.ts';

const SEVERITIES = { err: 3, warning: 4, info: 6 };
/** On the master socket, these have no answer at all when they succeed, not even the empty line. */
const SILENT_ON_MASTER = /^(@\S*$|(prompt|operator|user|\S+-mode|set severity-output)( |$))/;

/** One client of the runtime API. Without `prompt`, it is answered and then disconnected. */
export class CliConnection {
  private readonly client: Socket;
  private readonly master: MasterRuntime;
  private readonly state: CliState;
  private readonly reader = new RequestReader();

  constructor(client: Socket, socket: CliSocket, master: MasterRuntime, commands: KeywordTable<RuntimeCommand>) {
    this.client = client;
    this.master = master;
    this.state = {
      commands: master.config.global.cli.commands ?? commands,
      socket,
      level: socket.level,
      severityOutput: socket.severityOutput,
      timeout: socket.isMaster ? 0 : master.config.global.cli.timeout,
      target: null,
      dialogue: 'single',
      showsUptime: false,
      modes: new Set(),
      quitting: false,
    };
    client.setEncoding('latin1');
    client.on('error', () => {}).on('timeout', () => client.destroy());
  }

  async serve(): Promise<void> {
    const { client, reader } = this;
    client.setTimeout(this.state.timeout);
    try {
      let open = true;
      const input = client.iterator({ destroyOnReturn: false });
      for await (const text of input) {
        if (text === EXPORT_REQUEST) return await this.exportSockets(input);
        reader.push(text as string, this.master.config.global.cli.maxRequest);
        open = await this.answerAll(false);
        if (!open) break;
        if (reader.continuing && this.state.dialogue === 'prompt') client.write('+ ');
      }
      if (open) await this.answerAll(true);
    } catch (error) {
      if (error instanceof ConfigError) client.write(`${error.message}\n\n`, 'latin1');
      else if (!client.destroyed) throw error;
    } finally {
      // Unread input would turn the close into a reset, and could cost the client the answer.
      client.resume().end();
      client.setTimeout(this.state.timeout || 10_000);
    }
  }

  /** A client that may not have them gets no answer. */
  private async exportSockets(input: AsyncIterator<unknown>): Promise<void> {
    const { client, master, state } = this;
    if (!state.socket.exposesSockets || !hasSystemCalls() || client.remoteAddress) return;
    await exportSockets(client, input, master.process.shareableSockets());
  }

  /** Says whether the connection stays open. */
  private async answerAll(ended: boolean): Promise<boolean> {
    const { reader, state } = this;
    for (let request = reader.next(ended); request; request = reader.next(ended)) {
      this.client.setTimeout(0);
      await this.answer(request);
      this.client.setTimeout(state.timeout);
      if (state.quitting || (state.dialogue === 'single' && reader.empty)) return false;
    }
    return true;
  }

  private async answer({ commands, payload }: Request): Promise<void> {
    const { client, state } = this;
    for (const [index, words] of commands.entries()) {
      const isLast = index === commands.length - 1;
      const output = await this.execute(words, isLast ? payload : null);
      if (state.quitting) return;
      const isLive = typeof output !== 'string' && Symbol.asyncIterator in output;
      if (!isLive) client.setTimeout(state.timeout);
      if (typeof output !== 'string') {
        for await (const piece of isLive ? output : inPieces(output)) if (!(await this.write(piece))) return;
      }
      const end = output === '' && state.socket.isMaster && SILENT_ON_MASTER.test(words.join(' ')) ? '' : '\n';
      await this.write(`${typeof output === 'string' ? output : ''}${end}${isLast ? this.prompt() : ''}`);
      client.setTimeout(0);
    }
  }

  /** False if the client has gone. Other work gets a turn before it resolves. */
  private write(text: string): Promise<boolean> {
    return new Promise((resolve) => this.client.write(text, 'latin1', (error) => setImmediate(resolve, !error)));
  }

  private async execute(words: string[], payload: string | null): Promise<Output> {
    const { state, master } = this;
    tick();
    try {
      const args = new Args(words);
      let { target } = state;
      if (state.socket.isMaster && args.peek()?.startsWith('@')) {
        target = this.findTarget(args.next('a process'));
        if (args.done) state.target = target;
      }
      if (args.done) return '';
      const onMaster = state.socket.isMaster && target === null;
      const command = state.commands.find(args);
      if (!command || !isOffered(command, onMaster)) return unknownCommand(words, state, onMaster);
      if (!permits(state.level, command.level)) throw new ConfigError('Permission denied');
      const interruption = (): AbortSignal => this.interruption();
      const output = await command.run(args, { master, level: state.level, payload, interruption, cli: state });
      return command.severity && typeof output === 'string' && output !== ''
        ? this.mark(command.severity, output)
        : output;
    } catch (error) {
      const { message } = error instanceof ConfigError ? error : reportFault(error);
      return this.mark('err', message.endsWith('\n') ? message : `${message}\n`);
    }
  }

  private mark(severity: keyof typeof SEVERITIES, message: string): string {
    const { severityOutput } = this.state;
    if (severityOutput === 'none') return message;
    return `[${severityOutput === 'number' ? SEVERITIES[severity] : severity}]: ${message}`;
  }

  private interruption(): AbortSignal {
    const { client, reader } = this;
    if (!reader.empty || client.readableLength > 0 || client.readableEnded) return AbortSignal.abort();
    const controller = new AbortController();
    const events = ['readable', 'end', 'close'];
    const abort = (): void => {
      for (const event of events) client.off(event, abort);
      controller.abort();
    };
    for (const event of events) client.on(event, abort);
    // Nobody reads while a command runs, and an end that has come already shows only to a reader.
    client.read(0);
    return controller.signal;
  }

  /** `@`, `@master`, `@1` or `@!1234`. Every worker stands for the whole proxy, as HAProxy's one worker does. */
  private findTarget(prefix: string): number | null {
    const name = prefix.replace(/^@@?/, '');
    if (['', 'master', '0', `!${process.pid}`].includes(name)) return null;
    const worker = this.master.process.workers().find(({ pid, number }) => name === `!${pid}` || name === `${number}`);
    if (!worker) throw new ConfigError(`Can't find the target PID matching the prefix '${prefix}'`);
    return worker.pid;
  }

  private prompt(): string {
    const { dialogue, showsUptime, socket, target, modes } = this.state;
    if (dialogue !== 'prompt') return '';
    const { process: control } = this.master;
    const since = control.workers().find(({ pid }) => pid === target)?.startedAt ?? control.startedAt;
    const uptime = showsUptime ? `[${splitUptime(since).join(':')}]` : '';
    if (!socket.isMaster) return `${uptime}> `;
    const flags = ['x', 'e', 'd'].filter((flag) => modes.has(flag)).join('');
    const failed = target === null && this.master.process.failedReloads > 0 ? '[ReloadFailed]' : '';
    return `${uptime && `${uptime} `}${target ?? 'master'}${flags && `(${flags})`}${failed}> `;
  }
}
