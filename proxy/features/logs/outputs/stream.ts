import { connect, type Socket } from 'node:net';
import type { SocketAddress } from '../settings.ts';
import { drained, type Dropped, linesIn, MOST_UNWRITTEN, type Output, writeOrDrop } from './output.ts';

const RECONNECT_DELAY = 1000;
const CONNECT_TIMEOUT = 5000;

/** A TCP or Unix stream connection. While it is down, lines are held up to a limit. */
export class StreamOutput implements Output {
  private readonly address: SocketAddress;
  private readonly octetCount: boolean;
  private readonly dropped: Dropped;
  private socket: Socket | null = null;
  private connected = false;
  private retry: NodeJS.Timeout | null = null;
  private held: { bytes: Buffer; lines: number }[] = [];
  private heldSize = 0;

  /** With `octetCount` a line is led by its length, as in RFC 6587, and has no newline. */
  constructor(address: SocketAddress, octetCount: boolean, dropped: Dropped) {
    this.address = address;
    this.octetCount = octetCount;
    this.dropped = dropped;
  }

  write(lineBytes: Buffer, lines: number): void {
    const bytes = this.octetCount
      ? Buffer.concat(
          [...linesIn(lineBytes)].flatMap((line) => [Buffer.from(`${line.length - 1} `), line.subarray(0, -1)]),
        )
      : lineBytes;
    if (this.connected) return writeOrDrop(this.socket!, bytes, lines, this.dropped);
    if (this.heldSize > MOST_UNWRITTEN) return this.dropped(lines);
    this.held.push({ bytes, lines });
    this.heldSize += bytes.length;
    if (!this.socket && !this.retry) this.connect();
  }

  async close(): Promise<void> {
    const { socket } = this;
    if (socket?.connecting) await new Promise((resolve) => socket.once('connect', resolve).once('close', resolve));
    for (const { lines } of this.held.splice(0)) this.dropped(lines);
    if (this.retry) clearTimeout(this.retry);
    socket?.setTimeout(CONNECT_TIMEOUT);
    if (socket) await drained(socket);
    socket?.destroy();
  }

  private connect(): void {
    const socket = (this.socket = connect({ ...this.address, timeout: CONNECT_TIMEOUT })
      .resume()
      .unref());
    socket.on('error', () => {}).on('timeout', () => socket.destroy());
    socket.on('connect', () => {
      socket.setTimeout(0).setKeepAlive(true, 60_000);
      this.connected = true;
      this.heldSize = 0;
      for (const { bytes, lines } of this.held.splice(0)) writeOrDrop(socket, bytes, lines, this.dropped);
    });
    socket.on('close', () => {
      this.socket = null;
      this.connected = false;
      this.retry = setTimeout(() => {
        this.retry = null;
        if (this.held.length > 0) this.connect();
      }, RECONNECT_DELAY).unref();
    });
  }
}
