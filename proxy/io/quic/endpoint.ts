import { clock, tick } from '../clock.ts';
import { reportFault } from '../faults.ts';
import { Timer } from '../timer.ts';
import type { QuicConnection } from './connection.ts';
import { Event, type NativeEndpoint } from './native.ts';

const RECORD_WORDS = 4;
/** What one turn delivers, so that large uploads leave time for the worker's other sockets. */
const BATCHES_A_TURN = 8;

/** All endpoints read into this, and have finished with the bytes before the next batch. */
let records: { bytes: Buffer; words: Int32Array } | null = null;

function allocateRecords(): NonNullable<typeof records> {
  const bytes = Buffer.allocUnsafeSlow(192 * 1024);
  return { bytes, words: new Int32Array(bytes.buffer, 0, bytes.length / 4) };
}

/** One UDP socket with its connections. What they write in one turn of the event loop leaves together at its end. */
export class QuicEndpoint {
  readonly native: NativeEndpoint;
  readonly connections = new Map<number, QuicConnection>();
  /** A new client's first packet has come. It waits for `accept` or `decline`. */
  onIncoming: (id: number, proven: boolean, mayRetry: boolean) => void = () => {};
  /** Called after `closeWhenEmpty`, once it has closed. */
  private onClosed: (() => void) | null = null;
  private readonly timer = new Timer(this);
  private turnIsDue = false;

  constructor(native: NativeEndpoint) {
    this.native = native;
    native.watch(() => this.onReadable());
  }

  /** For whoever has given the native part something to do. */
  wake(): void {
    if (this.turnIsDue) return;
    this.turnIsDue = true;
    setImmediate(this.endTurn);
  }

  /** Its last connection's last packet is sent first. */
  closeWhenEmpty(done: () => void = () => {}): void {
    this.onClosed = done;
    this.wake();
  }

  onTimer(): void {
    this.native.expire();
    this.wake();
  }

  private onReadable(): void {
    try {
      this.native.receive();
      this.deliver();
    } catch (error) {
      reportFault(error);
    }
    this.wake();
  }

  private readonly endTurn = (): void => {
    let delay: number;
    try {
      this.deliver();
      delay = this.native.send();
    } finally {
      this.turnIsDue = false;
    }
    if (this.onClosed && this.connections.size === 0) return this.close(this.onClosed);
    if (delay === 0) setImmediate(() => this.onTimer());
    else if (delay > 0) this.timer.ensure(clock.now + delay);
  };

  private close(done: () => void): void {
    this.onClosed = null;
    this.timer.cancel();
    this.native.close();
    done();
  }

  private deliver(): void {
    const { bytes, words } = (records ??= allocateRecords());
    tick();
    for (let batch = 0; batch < BATCHES_A_TURN; batch++) {
      const end = this.native.take(bytes) / 4;
      if (end === 0) return;
      for (let at = 0; at < end;) {
        const event: Event = words[at]!;
        const id = words[at + 1]!;
        const stream = words[at + 2]!;
        const value = words[at + 3]!;
        at += RECORD_WORDS;
        if (event === Event.Incoming) this.welcome(id, value);
        else this.connections.get(id)?.handle(event, stream, value, bytes, at * 4);
        if (event === Event.Data || event === Event.LastData) at += (value + 3) >> 2;
      }
    }
  }

  private welcome(id: number, flags: number): void {
    try {
      this.onIncoming(id, (flags & 1) !== 0, (flags & 2) !== 0);
    } catch (error) {
      reportFault(error);
      this.native.decline(id, 'drop');
    }
  }
}
