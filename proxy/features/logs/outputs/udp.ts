import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns';
import { isIP } from 'node:net';
import { clock } from '../../../io/clock.ts';
import { say } from '../../../io/console.ts';
import { type Dropped, linesIn, MOST_UNWRITTEN, type Output } from './output.ts';

const LOOKUP_INTERVAL = 30_000;
const LOOKUP_RETRY = 2000;

/** One datagram a line. A host name is looked up again from time to time. */
export class UdpOutput implements Output {
  private readonly host: string;
  private readonly port: number;
  private readonly dropped: Dropped;
  private peer: { socket: Socket; address: string } | null = null;
  /** Held during the first look-up; null after it. */
  private waiting: Buffer[] | null = [];
  private unsent = 0;
  private nextLookup = 0;
  private onIdle: (() => void) | null = null;

  constructor(host: string, port: number, dropped: Dropped) {
    this.host = host;
    this.port = port;
    this.dropped = dropped;
  }

  write(bytes: Buffer, lines: number): void {
    if (clock.now >= this.nextLookup) this.resolve();
    if (this.unsent > MOST_UNWRITTEN) return this.dropped(lines);
    this.unsent += bytes.length;
    if (this.waiting) this.waiting.push(bytes);
    else this.send(bytes);
  }

  async close(): Promise<void> {
    if (this.unsent > 0) await new Promise<void>((resolve) => (this.onIdle = resolve));
    this.peer?.socket.close();
  }

  private resolve(): void {
    this.nextLookup = Infinity;
    lookup(this.host, { family: this.peer ? isIP(this.peer.address) : 0 }, (error, address, family) => {
      if (!isIP(this.host)) this.nextLookup = clock.now + (error ? LOOKUP_RETRY : LOOKUP_INTERVAL);
      if (!error)
        this.peer = {
          address,
          socket:
            this.peer?.socket ??
            createSocket(family === 6 ? 'udp6' : 'udp4')
              .on('error', () => {})
              .unref(),
        };
      else if (this.waiting) say('warning', `cannot find the log server '${this.host}': ${error.code}`);
      for (const bytes of this.waiting ?? []) this.send(bytes);
      this.waiting = null;
    });
  }

  private send(bytes: Buffer): void {
    for (const line of linesIn(bytes)) {
      if (this.peer) this.peer.socket.send(line, this.port, this.peer.address, (error) => this.sent(line, !error));
      else this.sent(line, false);
    }
  }

  private sent(line: Buffer, arrived: boolean): void {
    if (!arrived) this.dropped(1);
    this.unsent -= line.length;
    if (this.unsent === 0) this.onIdle?.();
  }
}
