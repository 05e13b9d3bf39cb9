import type { Problem } from '../../plan.ts';
import type { Block, Place } from '../../settings/snippets/snippet.ts';

/** More would only bury the first ones. */
const MAX_FINDINGS = 20;

/** What turns out about a route's snippets once they are put together. Each finding goes to the object that has the line. */
export class Findings {
  readonly closed = new Map<Block, Place>();
  private count = 0;
  private closings = 0;

  constructor(private readonly problems: Problem[]) {}

  leaveOut(place: Place, message: string): void {
    this.report(place, `${message}.`, 'degraded', 'UnsupportedSetting');
  }

  close(block: Block | undefined, place: Place, message: string, reason = 'UnsupportedSetting'): void {
    if (block && !this.closed.has(block)) this.closed.set(block, place);
    this.report(
      place,
      `${message}. It could restrict access, so the requests that reach it get a 503.`,
      'closed',
      reason,
    );
  }

  private report({ origin, line }: Place, text: string, effect: Problem['effect'], reason: string): void {
    if (++this.count > MAX_FINDINGS && (effect === 'degraded' || ++this.closings > MAX_FINDINGS)) return;
    const message = `Line ${line} of ${origin?.key}: ${text}`;
    const known = this.problems.some((problem) => problem.message === message && problem.object === origin?.object);
    if (origin && !known) this.problems.push({ object: origin.object, reason, message, effect });
  }
}

export function isFindingAbout(key: string, message: string): boolean {
  return message.replace(/^Line \d+/, '').startsWith(` of ${key}: `);
}
