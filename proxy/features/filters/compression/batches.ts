/** As many as Node has threads for. More would only hold zlib's memory while they wait. */
const MOST_AT_ONCE = 4;

/** Lets a worker's compressors use the thread pool in turn. */
export class BatchQueue {
  private readonly waiting = new Set<() => void>();
  private running = 0;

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
