import { ConfigError } from '../config/diagnostics.ts';
import type { ProcessLink, Topic } from '../core/process/channel.ts';
import { reportFault } from '../io/faults.ts';
import type { ListenHandle } from '../io/handles.ts';

/** `id` is 0 where no reply is wanted. */
type Envelope = [kind: 'message', name: string, body: unknown, id: number] | Reply;
type Reply = [kind: 'reply' | 'refusal' | 'failure', name: '', body: unknown, id: number];

/** A child process, or `process` in the child. */
interface Pipe {
  readonly connected: boolean;
  send?(batch: Envelope[], handle: never, options: undefined, callback: () => void): unknown;
  on(event: 'message', listener: (batch: Envelope[], handle: unknown) => void): unknown;
  on(event: 'disconnect', listener: () => void): unknown;
}

export type Dispatch = (name: string, body: unknown, handle: ListenHandle | undefined) => unknown;

/** The other process ended before it answered. */
export class ProcessGone extends Error {}

const ignore = (): void => {};

/** One end of the channel between the master and a worker. */
export class IpcChannel implements ProcessLink {
  private readonly pipe: Pipe;
  private readonly dispatch: Dispatch;
  private readonly calls = new Map<number, { resolve(reply: never): void; reject(error: Error): void }>();
  private batch: Envelope[] = [];
  private nextCall = 1;
  /** What has arrived since `pause`. */
  private held: [Envelope, ListenHandle | undefined][] | null = null;

  constructor(pipe: Pipe, dispatch: Dispatch) {
    this.pipe = pipe;
    this.dispatch = dispatch;
    pipe.on('message', (batch, handle) => {
      for (const envelope of batch) this.receive(envelope, handle as ListenHandle | undefined);
    });
    pipe.on('disconnect', () => this.abandonCalls());
  }

  send<Message>(topic: Topic<Message, unknown>, message: Message): void {
    this.post(['message', topic.name, message, 0]);
  }

  call<Message, Answer>(topic: Topic<Message, Answer>, message: Message, handle?: ListenHandle): Promise<Answer> {
    if (!this.pipe.connected) return Promise.reject(new ProcessGone('the other process has ended'));
    const id = this.nextCall++;
    const reply = new Promise<Answer>((resolve, reject) => this.calls.set(id, { resolve, reject }));
    if (handle) this.flush();
    this.post(['message', topic.name, message, id]);
    if (handle) this.flush(handle);
    return reply;
  }

  flush(handle?: ListenHandle): void {
    const { batch } = this;
    if (batch.length === 0) return;
    this.batch = [];
    try {
      this.write(batch, handle);
    } catch {
      // Something could not be cloned. The rest must still arrive.
      for (const envelope of batch) this.writeAlone(envelope);
    }
  }

  /** Nothing more is handled until `resume`, so that a handler which takes several turns keeps its place in the order. */
  pause(): void {
    this.held ??= [];
  }

  resume(): void {
    const { held } = this;
    this.held = null;
    for (const [envelope, handle] of held ?? []) this.receive(envelope, handle);
  }

  abandonCalls(): void {
    for (const call of this.calls.values()) call.reject(new ProcessGone('the other process has ended'));
    this.calls.clear();
  }

  private write(batch: Envelope[], handle?: ListenHandle): void {
    if (this.pipe.connected) this.pipe.send?.(batch, handle as never, undefined, ignore);
  }

  private writeAlone(envelope: Envelope): void {
    try {
      this.write([envelope]);
    } catch (error) {
      const failure: Reply = ['failure', '', reportFault(error).message, envelope[3]];
      if (envelope[0] === 'message') this.settle(failure);
      else this.write([failure]);
    }
  }

  private post(envelope: Envelope): void {
    if (this.batch.push(envelope) === 1) setImmediate(() => this.flush());
  }

  private receive(envelope: Envelope, handle: ListenHandle | undefined): void {
    if (this.held) return void this.held.push([envelope, handle]);
    if (envelope[0] !== 'message') return this.settle(envelope);
    const [, name, body, id] = envelope;
    try {
      const result = this.dispatch(name, body, handle);
      if (result instanceof Promise) {
        result.then(
          (value) => this.answer(id, value),
          (error) => this.fail(id, error),
        );
      } else this.answer(id, result);
    } catch (error) {
      this.fail(id, error);
    }
  }

  private answer(id: number, value: unknown): void {
    if (id !== 0) this.post(['reply', '', value, id]);
  }

  private fail(id: number, error: unknown): void {
    const text = error instanceof Error ? error.message : String(error);
    if (id === 0) reportFault(error);
    else this.post([error instanceof ConfigError ? 'refusal' : 'failure', '', text, id]);
  }

  private settle([kind, , body, id]: Reply): void {
    const call = this.calls.get(id);
    this.calls.delete(id);
    if (kind === 'reply') call?.resolve(body as never);
    else call?.reject(kind === 'refusal' ? new ConfigError(body as string) : new Error(body as string));
  }
}
