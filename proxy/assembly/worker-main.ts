import { ConfigReplica, type ConfigUpdate } from '../config/replica.ts';
import type { MasterLink, Topic } from '../core/process/channel.ts';
import { driver } from '../io/chosen-driver.ts';
import { tick } from '../io/clock.ts';
import { flushOutput, ignoreOutputErrors } from '../io/console.ts';
import { reportFault } from '../io/faults.ts';
import type { ListenHandle } from '../io/handles.ts';
import { runInSlices, type Steps } from '../io/slices.ts';
import { INHERITED_SPOOL, Spool } from '../io/spool.ts';
import { language } from '../language.ts';
import { confine } from './confinement.ts';
import { IpcChannel } from './ipc-channel.ts';
import {
  CONFIGURE,
  CONFINE,
  CUT_CONNECTIONS,
  LISTEN,
  PING,
  QUEUE_CONNECTIONS,
  START,
  STOP,
  UNLISTEN,
} from './topics.ts';
import { AssembledWorker } from './worker-runtime.ts';

type Handler = (message: never, handle: ListenHandle | undefined) => unknown;

const handlers = new Map<string, Handler>();
const channel = new IpcChannel(process, (name, body, handle) => {
  tick();
  const handler = handlers.get(name);
  if (!handler) throw new Error(`nothing in the worker handles '${name}'`);
  return handler(body as never, handle);
});

function on<Message>(
  topic: Topic<Message, unknown>,
  handler: (message: Message, handle?: ListenHandle) => unknown,
): void {
  handlers.set(topic.name, handler);
}

const master: MasterLink = {
  send: (topic, message) => channel.send(topic, message),
  call: (topic, message, handle) => channel.call(topic, message, handle),
  on,
};

async function exit(runtime: AssembledWorker): Promise<void> {
  await runtime.stop().catch(reportFault);
  // The reply shows that the master has read all that came before.
  await channel.call(PING, null).catch(() => {});
  await flushOutput();
  process.exit(0);
}

function serve(runtime: AssembledWorker): void {
  const replica = new ConfigReplica(language);
  let exiting: Promise<void> | null = null;
  // Clients are served under the old config until the new one is whole.
  function* configure(update: ConfigUpdate): Steps {
    channel.pause();
    try {
      const change = yield* replica.apply(update);
      tick();
      runtime.apply(change);
    } catch (error) {
      // Half a config is worse than none: the master starts a fresh worker.
      reportFault(error);
      process.exit(1);
    }
    channel.resume();
  }
  on(CONFIGURE, (update) => runInSlices(configure(update)));
  on(CONFINE, (identity) => confine('worker', runtime.config, identity));
  on(LISTEN, (key, handle) => runtime.sessions.listen(key, handle!));
  on(UNLISTEN, (keys) => runtime.sessions.stopListening(keys));
  on(CUT_CONNECTIONS, () => {
    for (const session of runtime.sessions.all.slice()) session.handler?.destroy();
  });
  on(STOP, async (how) => {
    runtime.stopping = true;
    if (how === 'announce') return;
    if (how === 'drain') await runtime.sessions.drain();
    await (exiting ??= exit(runtime));
  });
}

on(START, ({ number, count, hasSpool }) => {
  serve(new AssembledWorker({ ...master, spool: hasSpool ? new Spool(INHERITED_SPOOL) : null }, number, count));
});
on(QUEUE_CONNECTIONS, (_, handle) => {
  driver.accept(handle!, 0, () => {}).close();
});
on(PING, () => {});

ignoreOutputErrors();
process.on('uncaughtException', reportFault);
process.on('disconnect', () => process.exit(1));
// A terminal or a service manager signals the whole group, and the master decides for all.
for (const signal of ['SIGINT', 'SIGHUP', 'SIGUSR1', 'SIGUSR2', 'SIGTTOU', 'SIGTTIN']) process.on(signal, () => {});
if (!process.connected) process.exit(1);
