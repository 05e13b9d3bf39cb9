import { clock } from '../io/clock.ts';
import { Timer } from '../io/timer.ts';
import type { Session } from './session.ts';
import type { Stream } from './stream.ts';

/** Steps of matching that take close to half a millisecond. */
export const COSTLY_STEPS = 40_000;
const REMEMBERED_FOR = 2000;
const LONGEST_HOST = 255;

export const hostOf = ({ request }: Stream): string =>
  (request?.headers.get('host') ?? '')
    .slice(0, LONGEST_HOST)
    .toLowerCase()
    .replace(/\.*(:.*)?$/s, '');

/**
 * The hosts and connections whose requests have lately needed much matching. The budget bounds one request, but a
 * hundred can arrive in one turn; so further ones wait with the other heavy work, and everyone else goes first.
 */
export class CostlyRequests {
  /** With the time until which each counts. There are few, since each has been costly. */
  private readonly sources = new Map<string | Session, number>();
  private readonly timer = new Timer(this);

  note(stream: Stream): void {
    const until = clock.now + REMEMBERED_FOR;
    this.sources.set(stream.session, until);
    if (stream.request) this.sources.set(hostOf(stream), until);
    this.timer.ensure(until);
  }

  mayBeNext(stream: Stream): boolean {
    return (
      this.sources.size > 0 && (this.sources.has(stream.session) || (stream.isHttp && this.sources.has(hostOf(stream))))
    );
  }

  onTimer(): void {
    for (const [source, until] of this.sources) {
      if (until <= clock.now) this.sources.delete(source);
      else this.timer.ensure(Math.max(until, clock.now + REMEMBERED_FOR));
    }
  }
}
