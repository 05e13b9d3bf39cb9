import { ConfigError } from './diagnostics.ts';
import { didYouMean } from './suggest.ts';
import { parseInteger, parseSize, parseTime, type TimeUnit } from './values.ts';

/** A cursor over the words of one line. Words that a keyword leaves unread are reported as an error. */
export class Args {
  readonly words: readonly string[];
  position: number;
  /** The line began with `no`. */
  negated: boolean;
  /** For `address`. */
  environment: ReadonlyMap<string, string> | null = null;
  /** Where this is set, the slips that HAProxy passes over are only warned of. Elsewhere they are errors. */
  tolerant: { warn(message: string): void } | null = null;

  constructor(words: readonly string[], position = 0) {
    this.words = words;
    this.position = position;
    this.negated = false;
  }

  get done(): boolean {
    return this.position >= this.words.length;
  }

  /** Nothing is left but, at most, an `if` or `unless` condition. */
  get atCondition(): boolean {
    const word = this.peek();
    return word === undefined || word === 'if' || word === 'unless';
  }

  peek(ahead = 0): string | undefined {
    return this.words[this.position + ahead];
  }

  /** The next word. `what` completes "expects …", as in `'a header name'`. */
  next(what: string): string {
    const word = this.words[this.position];
    if (word === undefined) throw new ConfigError(`'${this.words.join(' ')}' is incomplete: it expects ${what}`);
    this.position++;
    return word;
  }

  /** Like `next`. In an address, `$NAME` and `${NAME}` are replaced even without quotes. */
  address(what = 'an address'): string {
    const { environment } = this;
    const word = this.next(what);
    if (environment === null || !word.includes('$')) return word;
    return word.replace(/\$(?:\{(\w*)\}|(\w*))/g, (_, a?: string, b?: string) => environment.get(a ?? b!) ?? '');
  }

  optional(): string | undefined {
    return this.done ? undefined : this.words[this.position++];
  }

  /** Takes the next word if it is this one. */
  accept(word: string): boolean {
    if (this.peek() !== word) return false;
    this.position++;
    return true;
  }

  oneOf<const T extends string>(choices: readonly T[]): T {
    const list = choices.map((choice) => `'${choice}'`).join(', ');
    const word = this.next(`one of ${list}`);
    const choice = choices.find((candidate) => candidate === word);
    if (choice === undefined) throw new ConfigError(`'${word}' is not one of ${list}${didYouMean(word, choices)}`);
    return choice;
  }

  integer(min?: number, max?: number): number {
    return parseInteger(this.next('a number'), min, max);
  }

  /** For the keywords where HAProxy stops reading at the last digit, so that `10k` is 10. */
  leadingInteger(min?: number, max?: number): number {
    return parseInteger(this.withoutTail('a number', /^\d+(?=\D)/), min, max);
  }

  time(unit?: TimeUnit): number {
    return parseTime(this.withoutTail('a time', /^\d+(?:us|ms|m(?!s)|[shd])(?=.)/), unit);
  }

  private withoutTail(what: string, head: RegExp): string {
    const word = this.next(what);
    const read = this.tolerant && head.exec(word)?.[0];
    if (read) this.tolerant?.warn(`'${word}' is read as '${read}'`);
    return read ?? word;
  }

  /** For the keywords after which HAProxy passes over any further words. */
  ignoreRest(): void {
    if (!this.done) this.tolerant?.warn(`'${this.rest().join(' ')}' is ignored at the end of this line`);
  }

  size(): number {
    return parseSize(this.next('a size'));
  }

  onOff(): boolean {
    return this.oneOf(['on', 'off']) === 'on';
  }

  rest(): string[] {
    const rest = this.words.slice(this.position);
    this.position = this.words.length;
    return rest;
  }

  end(): void {
    if (this.done) return;
    throw new ConfigError(`unexpected '${this.peek()}' after '${this.words.slice(0, this.position).join(' ')}'`);
  }
}
