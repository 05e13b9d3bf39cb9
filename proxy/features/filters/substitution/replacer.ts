export interface Pair {
  /** Not empty. Like all text here, it holds one byte a character. */
  search: string;
  replacement: string;
  /** Only the first occurrence is replaced. */
  once: boolean;
}

/** `toLowerCase` would also change the bytes of UTF-8 sequences. */
function lowerAscii(text: string): string {
  if (!/[\x80-\xff]/.test(text)) return text.toLowerCase();
  const bytes = Buffer.from(text, 'latin1');
  bytes.forEach((byte, at) => (bytes[at] = byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte));
  return bytes.toString('latin1');
}

interface Candidate extends Pair {
  /** Where in the input it next occurs, or may turn out to once more has come. Out of date when that is passed. */
  next: number;
}

/**
 * Replaces texts in a body that comes in pieces, whatever their case. The leftmost occurrence wins, and at one place the
 * earliest pair. What has been put in is not searched again.
 */
export class Replacer {
  private candidates: Candidate[];
  private input = '';
  private lowered = '';
  private at = 0;
  private ended = false;

  constructor(pairs: readonly Pair[]) {
    this.candidates = pairs.map((pair) => ({ ...pair, search: lowerAscii(pair.search), next: -1 }));
  }

  /** No more will be replaced, and nothing is held back. */
  get finished(): boolean {
    return this.candidates.length === 0 && this.at === this.input.length;
  }

  write(text: string): void {
    this.input = this.input.slice(this.at) + text;
    this.lowered = this.lowered.slice(this.at) + lowerAscii(text);
    this.at = 0;
    for (const candidate of this.candidates) candidate.next = -1;
  }

  end(): void {
    this.ended = true;
    this.write('');
  }

  /** The output that is certain by now. It stops soon after `enough` characters, so a shorter result is all there is. */
  read(enough: number): string {
    let output = '';
    while (output.length < enough) {
      const first = this.firstCandidate();
      const stop = first?.next ?? this.input.length;
      output += this.input.slice(this.at, stop);
      this.at = stop;
      if (!first || stop + first.search.length > this.input.length) break;
      output += first.replacement;
      this.at += first.search.length;
      if (first.once) this.candidates = this.candidates.filter((candidate) => candidate !== first);
    }
    return output;
  }

  private firstCandidate(): Candidate | undefined {
    let first: Candidate | undefined;
    for (const candidate of this.candidates) {
      if (candidate.next < this.at) candidate.next = this.find(candidate.search);
      if (candidate.next < (first?.next ?? Infinity)) first = candidate;
    }
    return first;
  }

  /** The next occurrence, or else the place from which the rest of the input is the start of one. */
  private find(search: string): number {
    const { lowered } = this;
    const whole = lowered.indexOf(search, this.at);
    if (whole >= 0) return whole;
    if (this.ended) return Infinity;
    for (let at = Math.max(this.at, lowered.length - search.length + 1); at < lowered.length; at++) {
      if (lowered[at] === search[0] && lowered.slice(at) === search.slice(0, lowered.length - at)) return at;
    }
    return Infinity;
  }
}
