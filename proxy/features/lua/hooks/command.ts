import { ConfigError } from '../../../config/diagnostics.ts';
import type { GlobalConfig } from '../../../config/global.ts';
import { KeywordTable } from '../../../config/keywords.ts';
import type { Language } from '../../../config/language.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { type Applet, TCP_APPLET } from '../api/applet.ts';
import { Inbox } from '../api/inbox.ts';
import { Task } from '../engine/task.ts';
import { Instance, LuaError } from '../engine/values.ts';
import { logFailure } from '../log.ts';
import type { Registrations } from '../registrations.ts';
import { type CommandRequest, RUN_COMMAND } from '../topics.ts';
import type { Found } from '../worker.ts';

const MAX_OUTPUT = 64 * 1024 * 1024;

function commandRow(name: string, usage: string): RuntimeCommand {
  return {
    name,
    args: '',
    // A usage text is by custom a whole line of the help.
    doc: usage.startsWith(name) && usage.includes(' : ') ? usage.slice(usage.indexOf(' : ') + 3) : usage,
    level: 'user',
    run(args, { master, payload }) {
      const pid = master.process.workers().find(({ number }) => number > 0)?.pid;
      const worker = master.workers.all.find((each) => each.pid === pid);
      if (!worker) throw new ConfigError('No worker is running.');
      return worker.call(RUN_COMMAND, { name, words: [...name.split(' '), ...args.rest()], payload });
    },
  };
}

/** In the master: adds those of `core.register_cli` to the runtime API. They run in the first worker. */
export function addCommands({ cli }: GlobalConfig, declared: readonly Registrations[], { commands }: Language): void {
  const rows = declared.flatMap(({ command }) => [...command].map(([name, { usage }]) => commandRow(name, usage)));
  const own = rows.filter(({ name }) => !commands.get(name));
  if (own.length > 0) cli.commands = new KeywordTable([...commands.rows, ...own]);
}

/** In a worker. The function reads the command's payload, and what it sends is the answer. */
export function runCommand(
  found: Found<'command'> | undefined,
  { name, words, payload }: CommandRequest,
): Promise<string> {
  if (!found) return Promise.resolve(`No script registers '${name}' any more.\n`);
  const { state, entry } = found;
  const inbox = new Inbox(() => {});
  let output = '';
  inbox.add(Buffer.from(payload ?? '', 'latin1'), 0, payload?.length ?? 0);
  inbox.end();
  const applet: Applet = {
    inbox,
    isCongested: false,
    send(bytes) {
      if (output.length + bytes.length > MAX_OUTPUT) throw new LuaError('the answer is too long');
      output += bytes.toString('latin1');
    },
  };
  return new Promise((resolve) => {
    const onEnd = (error: string | null): void => {
      if (error !== null) logFailure(state, null, `Lua cli '${name}'`, error);
      resolve(output);
    };
    const task = new Task(state.vm, { state, stream: null, applet }, state.limits.service, { onEnd });
    task.start(entry.callee, [new Instance(TCP_APPLET), ...words]);
  });
}
