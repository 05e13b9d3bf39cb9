// What a worker refuses while memory is short. It refuses only where the load is, so that a quiet backend still serves,
// and so does a proxy whose config alone takes most of its memory.
import type { Session } from '../../../core/session.ts';
import type { Backend } from '../backend.ts';

const STREAMS_ALWAYS_TAKEN = 8;
const CONNECTIONS_ALWAYS_TAKEN = 256;
const TRIES = 16;

/** The backend's count includes the new stream. */
export function shedsStream(backend: Backend): boolean {
  return backend.streams > STREAMS_ALWAYS_TAKEN;
}

export class ConnectionShedder {
  private readonly closing = new WeakSet<Session>();

  /** A new connection is taken only in place of one that is idle between requests. */
  sheds({ listener, runtime }: Session): boolean {
    const { all } = runtime.sessions;
    if (listener.bind.reserved || all.length <= CONNECTIONS_ALWAYS_TAKEN) return false;
    for (let tries = 0; tries < TRIES; tries++) {
      const other = all[Math.floor(Math.random() * all.length)];
      if (!other?.handler || other.streamCount === 0 || this.closing.has(other)) continue;
      if (!other.handler.streams()[Symbol.iterator]().next().done) continue;
      this.closing.add(other);
      other.handler.drain();
      return false;
    }
    return true;
  }
}
