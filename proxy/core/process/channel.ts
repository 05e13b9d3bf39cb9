import type { ListenHandle } from '../../io/handles.ts';
import type { Spool } from '../../io/spool.ts';

/** A kind of message between the master and its workers. Messages are structured clones, and arrive in order. */
export interface Topic<Message, Reply = void> {
  readonly name: string;
  /** Never set; it only carries the types. */
  readonly types?: [Message, Reply];
}

export function topic<Message, Reply = void>(name: string): Topic<Message, Reply> {
  return { name };
}

/** The other process. What is sent in one turn of the event loop leaves in one write. */
export interface ProcessLink {
  /** A cheaper way for many bytes, from the worker to the master. */
  readonly spool?: Spool | null;
  send<Message>(topic: Topic<Message, unknown>, message: Message): void;
  /** Rejects if the handler throws or the other process dies. With `handle` the handler gets a copy of that socket. */
  call<Message, Reply>(topic: Topic<Message, Reply>, message: Message, handle?: ListenHandle): Promise<Reply>;
}

/** A worker's channel to the master. */
export interface MasterLink extends ProcessLink {
  on<Message, Reply>(
    topic: Topic<Message, Reply>,
    handler: (message: Message, handle?: ListenHandle) => Reply | Promise<Reply>,
  ): void;
}

export interface WorkerLink extends ProcessLink {
  /** From 1, and never used again. */
  readonly id: number;
  readonly pid: number;
}

/** The master's channels to its workers, including those that are finishing after a change of process settings. */
export interface Workers {
  readonly all: readonly WorkerLink[];
  on<Message, Reply>(
    topic: Topic<Message, Reply>,
    handler: (message: Message, from: WorkerLink) => Reply | Promise<Reply>,
  ): void;
  broadcast<Message>(topic: Topic<Message, unknown>, message: Message): void;
  /** The replies of the workers that live to give one. */
  gather<Message, Reply>(topic: Topic<Message, Reply>, message: Message): Promise<Reply[]>;
  /** A new worker has been sent the config and no listener yet. What is sent now arrives before its first client. */
  onJoin(callback: (worker: WorkerLink) => void): void;
  /** It has exited, for whatever reason: free what it held. */
  onLeave(callback: (worker: WorkerLink) => void): void;
}
