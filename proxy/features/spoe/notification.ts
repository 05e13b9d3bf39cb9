import { Headers } from '../../protocols/http/headers.ts';
import { Request } from '../../protocols/http/message.ts';
import { Status } from '../../protocols/spop/frames.ts';
import type { Assignment } from '../../protocols/spop/payloads.ts';

/** The values of `option set-on-error`. */
export const enum Failure {
  None = 0,
  Timeout = 1,
  Resources = 2,
  TooBig = 3,
  Interrupted = 5,
  /** Plus a status of SPOP's. */
  Protocol = 256,
}

/**
 * A frame for an agent, and what came of it. It travels as a request that is safe to send again, so that it meets a
 * backend's balancing, queues, pools, retries and counters as any other request does.
 */
export class Notification extends Request {
  readonly frame: string;
  readonly streamId: number;
  readonly frameId: number;
  /** Null until the agent has answered. */
  assignments: readonly Assignment[] | null = null;
  /** Of the last attempt. */
  failure: Failure = Failure.Protocol + Status.Io;

  constructor(frame: string, streamId: number, frameId: number) {
    super('PUT', '/', '1.1', new Headers(), 0);
    this.frame = frame;
    this.streamId = streamId;
    this.frameId = frameId;
  }
}
