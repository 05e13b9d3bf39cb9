import type { DispatchContext } from '../../core/dispatcher.ts';
import type { Stream } from '../../core/stream.ts';
import type { Backend } from './backend.ts';
import { Claim } from './claim.ts';

declare module '../../core/slots.ts' {
  interface StreamSlots {
    backendState: StreamClaim | null;
  }
}

/** The claim of one of this worker's streams, with all else that the backend keeps about it. */
export class StreamClaim extends Claim {
  readonly stream: Stream;
  /** The same stream with the dispatcher's rights, once it has asked for a server. */
  context: DispatchContext | null = null;
  /** The id by which the master knows it, or 0 if the master does not know of it. */
  ticket = 0;
  /** The backend counts the stream as one of its own. */
  counted = false;
  ignoresPersistence = false;
  /** `force-be-switch` */
  forcesSwitch = false;
  /** The last two letters of the termination code. */
  cookieIn = '-';
  cookieOut = '-';
  /** The dates in the client's cookie, in seconds since 1970; else 0. */
  cookieFirstSeen = 0;
  cookieLastSeen = 0;

  constructor(stream: Stream) {
    super();
    this.stream = stream;
  }

  onMoved(): void {
    // This waits a tick, because the stream that freed the slot is still closing and its connection is not back in the
    // pool.
    process.nextTick(() => this.stream.guard(() => this.stream.runtime.backends.resume(this)));
  }
}

export function claimOf(stream: Stream): StreamClaim {
  return (stream.backendState ??= new StreamClaim(stream));
}

export function backendOf(stream: Stream): Backend {
  return stream.backend.live ?? stream.runtime.backends.registry.of(stream.backend);
}
