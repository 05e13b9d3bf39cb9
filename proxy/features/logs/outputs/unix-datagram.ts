import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { hasSystemCalls, tryCall } from '../../../io/kernel/libc.ts';
import { encodeAddress } from '../../../io/kernel/socket-address.ts';
import { NO_SETUP, openSocket, SOCK_DGRAM } from '../../../io/kernel/sockets.ts';
import { logSocketPath } from '../../../io/root.ts';
import { DatagramRelay } from './datagram-relay.ts';
import { type Dropped, linesIn, MOST_UNWRITTEN, type Output } from './output.ts';

/** The kernel queues as few as ten datagrams for a reader, so a burst is sent a little at a time. */
const RETRY_DELAY = 1;
const SLOWEST_RETRY = 128;
const CLOSING_PATIENCE = 1000;

/** `/dev/log` and its like. */
export function unixDatagramOutput(path: string, dropped: Dropped): Output {
  return hasSystemCalls() ? new UnixDatagramOutput(path, dropped) : new DatagramRelay(path, dropped);
}

/** Each line is sent to the path anew, so a log daemon that restarts is found again. */
class UnixDatagramOutput implements Output {
  private readonly path: string;
  private readonly dropped: Dropped;
  private readonly fd: number;
  private waiting: Buffer[] = [];
  private waitingSize = 0;
  private sending: Promise<void> | null = null;

  constructor(path: string, dropped: Dropped) {
    this.path = path;
    this.dropped = dropped;
    this.fd = openSocket({ path }, SOCK_DGRAM, NO_SETUP, null);
  }

  write(bytes: Buffer, lines: number): void {
    if (this.waitingSize > MOST_UNWRITTEN) return this.dropped(lines);
    for (const line of linesIn(bytes)) this.waiting.push(line);
    this.waitingSize += bytes.length;
    if (this.sending) return;
    this.sendSome();
    if (this.waiting.length > 0) this.sending = this.sendRest();
  }

  async close(): Promise<void> {
    if (this.sending) await Promise.race([this.sending, delay(CLOSING_PATIENCE)]);
    this.dropped(this.waiting.length);
    this.waiting = [];
    closeSync(this.fd);
  }

  private async sendRest(): Promise<void> {
    for (let pause = RETRY_DELAY; this.waiting.length > 0;) {
      await delay(pause);
      pause = this.sendSome() > 0 ? RETRY_DELAY : Math.min(pause * 2, SLOWEST_RETRY);
    }
    this.sending = null;
  }

  /** Sends until the reader's queue is full, and returns how many lines have left or were lost. */
  private sendSome(): number {
    const address = encodeAddress({ path: logSocketPath(this.path) });
    let count = 0;
    for (const line of this.waiting) {
      const status = tryCall('sendto', this.fd, line, line.length, 0, address, address.length);
      if (status === -constants.errno.EAGAIN) break;
      if (status < 0) this.dropped(1);
      this.waitingSize -= line.length;
      count++;
    }
    this.waiting.splice(0, count);
    return count;
  }
}
