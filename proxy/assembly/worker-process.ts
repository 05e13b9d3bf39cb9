import { type ChildProcess, spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { Topic, WorkerLink } from '../core/process/channel.ts';
import { print } from '../io/console.ts';
import type { ListenHandle } from '../io/handles.ts';
import { journalDescriptor } from '../io/shared-journal.ts';
import { Spool } from '../io/spool.ts';
import { IpcChannel } from './ipc-channel.ts';
import type { HeapSizes } from './memory-limit.ts';

/** The flags of every worker. FAIRLEAD_WORKER_FLAGS adds to them, for profiling. */
const NODE_FLAGS = [
  ...(process.allowedNodeEnvironmentFlags.has('--disable-sigusr1') ? ['--disable-sigusr1'] : []),
  ...(process.env.FAIRLEAD_WORKER_FLAGS?.split(' ').filter(Boolean) ?? []),
];

const ENTRY = fileURLToPath(new URL('worker.js', import.meta.url));

/** A worker as the master sees it. */
export class WorkerProcess implements WorkerLink {
  readonly id: number;
  readonly pid: number;
  readonly startedAt = Date.now();
  /** Resolves with a description of how the process ended. */
  readonly exited: Promise<string>;
  /** Its place among the current workers, from 1. */
  number = 0;
  /** `spare`: it has no config yet. `leaving`: it has been told to stop. */
  state: 'spare' | 'starting' | 'serving' | 'leaving' = 'spare';
  /** Under `chroot`, the names of its preloads. */
  preloaded: ReadonlySet<string> | null = null;
  /** It could not load what a later config needs, so it keeps the one that it has until it ends. */
  frozen = false;
  /** The reloads since it began to leave. */
  reloadsOutlived = 0;
  /** Null once nothing more can come from it. */
  spool = Spool.create();
  private readonly child: ChildProcess;
  private readonly channel: IpcChannel;

  constructor(
    id: number,
    { old, young }: HeapSizes,
    dispatch: (name: string, body: unknown, from: WorkerProcess, handle?: ListenHandle) => unknown,
  ) {
    const flags = [
      `--max-semi-space-size=${young}`,
      ...NODE_FLAGS,
      ...(old > 0 ? [`--max-old-space-size=${old}`] : []),
    ];
    this.id = id;
    this.child = spawn(process.execPath, [...flags, ENTRY], {
      // The worker gets pipes of its own. A Node child that shared the master's output would switch it to blocking mode
      // for both.
      stdio: ['ignore', 'pipe', 'pipe', 'ipc', journalDescriptor() ?? 'ignore', this.spool?.fd ?? 'ignore'],
      serialization: 'advanced',
    });
    for (const name of ['stdout', 'stderr'] as const)
      this.child[name]?.on('data', (output: Buffer) => print(process[name], output));
    this.child.on('close', () => {
      this.spool?.close();
      this.spool = null;
    });
    this.pid = this.child.pid ?? 0;
    this.channel = new IpcChannel(this.child, (name, body, handle) => dispatch(name, body, this, handle));
    this.exited = new Promise<string>((resolve) => {
      this.child.on('exit', (code, signal) => resolve(signal ? `was killed by ${signal}` : `exited with code ${code}`));
      this.child.on('error', (error) => resolve(`could not be started (${error.message})`));
    }).finally(() => this.channel.abandonCalls());
  }

  send<Message>(topic: Topic<Message, unknown>, message: Message): void {
    this.channel.send(topic, message);
  }

  call<Message, Reply>(topic: Topic<Message, Reply>, message: Message, handle?: ListenHandle): Promise<Reply> {
    return this.channel.call(topic, message, handle);
  }

  flush(): void {
    this.channel.flush();
  }

  kill(): void {
    this.child.kill('SIGKILL');
  }
}
