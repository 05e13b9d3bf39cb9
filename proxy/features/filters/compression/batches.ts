/** As many as Node has threads for. More would only hold zlib's memory while they wait. */
const MOST_AT_ONCE = 4;
/** What may be compressed on the event loop in one turn: a few milliseconds' worth. */
const INLINE_BYTES_A_TURN = 256 * 1024;

/** Lets a worker's compressors use the thread pool in turn. */
export class BatchQueue {
  private readonly waiting = new Set<() => void>();
  private running = 0;
  private inlineBytes = 0;

  /** Whether this turn still has time to compress a small body on the spot. */
  allowsInline(size: number): boolean {
    if (this.inlineBytes === 0) setImmediate(() => (this.inlineBytes = 0));
    return (this.inlineBytes += size + 1) <= INLINE_BYTES_A_TURN;
  }

  /** `start` must lead to `finish`, unless it is withdrawn before it is called. */
  add(start: () => void): void {
    this.waiting.add(start);
    this.startNext();
  }

  withdraw(start: () => void): void {
    this.waiting.delete(start);
  }

  finish(): void {
    this.running--;
    this.startNext();
  }

  private startNext(): void {
    const [start] = this.waiting;
    if (!start || this.running >= MOST_AT_ONCE) return;
    this.waiting.delete(start);
    this.running++;
    process.nextTick(start);
  }
}
