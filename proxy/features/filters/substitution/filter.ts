import { type Filter, type FilterContext, FilterRank } from '../../../core/filter.ts';
import type { RuleContext } from '../../../core/rule.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { BodySink, Response } from '../../../protocols/http/message.ts';
import { makeChunked, weakenEtag } from '../changed-body.ts';
import { Hold } from '../hold.ts';
import { type Pair, Replacer } from './replacer.ts';

/** A long replacement can make much of little, so the output goes in turns of this size, as the client takes it. */
const TURN = 128 * 1024;
const WITHOUT_WHOLE_BODY = new Set([204, 206, 304]);

export interface Substitution extends Pair {
  /** Media types in lower case, or `*`. */
  types: readonly string[];
  keepsValidators: boolean;
}

function hasPlainBody({ status, length, headers }: Response): boolean {
  const plain = headers.tokens('content-encoding').every((coding) => coding === 'identity');
  return plain && length !== 0 && !WITHOUT_WHOLE_BODY.has(status);
}

/** Gathers the substitutions that rules ask for, and makes them in one pass. */
export class SubstitutionFilter implements Filter {
  /** After the cache, whose hits pass the rules again, and before compression. */
  readonly rank = FilterRank.Content;
  private readonly substitutions: Substitution[] = [];
  private body: SubstitutedBody | null = null;

  static add(stream: RuleContext, substitution: Substitution): void {
    let filter = stream.findFilter((each) => each instanceof SubstitutionFilter);
    if (!filter) stream.addFilter((filter = new SubstitutionFilter()));
    filter.substitutions.push(substitution);
  }

  responseBody(stream: FilterContext, next: BodySink): BodySink | null {
    const { response } = stream;
    if (!response || !hasPlainBody(response)) return null;
    const { headers } = response;
    const type = (headers.get('content-type') ?? '').replace(/;.*/, '').trim().toLowerCase();
    const pairs = this.substitutions.filter(({ types }) => types.includes(type) || types.includes('*'));
    if (pairs.length === 0) return null;
    makeChunked(response);
    if (pairs.every(({ keepsValidators }) => keepsValidators)) weakenEtag(headers);
    else for (const name of ['etag', 'last-modified']) headers.delete(name);
    return (this.body = new SubstitutedBody(stream, new Replacer(pairs), next));
  }

  onRelease(): void {
    this.body?.schedule();
  }
}

class SubstitutedBody implements BodySink {
  private readonly stream: FilterContext;
  private readonly replacer: Replacer;
  private readonly next: BodySink;
  private readonly hold: Hold;
  /** The replacer has more output than one turn took. */
  private behind = false;
  private scheduled = false;
  private ending: { trailers: Headers | null } | null = null;

  constructor(stream: FilterContext, replacer: Replacer, next: BodySink) {
    this.stream = stream;
    this.replacer = replacer;
    this.next = next;
    this.hold = new Hold(stream, 'response');
  }

  data(buffer: Buffer, start: number, end: number): void {
    if (this.replacer.finished) return this.next.data(buffer, start, end);
    this.replacer.write(buffer.toString('latin1', start, end));
    if (!this.behind) this.takeTurn();
  }

  end(trailers: Headers | null): void {
    this.ending = { trailers };
    this.replacer.end();
    if (!this.behind) this.takeTurn();
  }

  schedule(): void {
    if (!this.behind || this.scheduled || this.hold.heldByOthers) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      this.stream.guard(() => this.takeTurn());
    });
  }

  private takeTurn(): void {
    const output = Buffer.from(this.replacer.read(TURN), 'latin1');
    this.behind = output.length >= TURN;
    if (output.length > 0) this.next.data(output, 0, output.length);
    if (this.stream.closed) return;
    this.hold.set(this.behind);
    if (this.behind) this.schedule();
    else if (this.ending) this.next.end(this.ending.trailers);
  }
}
