import type { Socket } from 'node:net';
import { drained, type Dropped, linesIn, MOST_UNWRITTEN, type Output, writeOrDrop } from './output.ts';

const RECONNECT_DELAY = 1000;
const CONNECT_TIMEOUT = 5000;

export type Open = (connected: () => void) => Socket;

interface StreamOptions {
  /** A line is led by its length, as in RFC 6587, and has no newline. */
  octetCount: boolean;
  connectTimeout?: number;
  /** How long lines may wait for a server that takes none. */
  sendTimeout?: number;
}

/** A TCP, TLS or Unix stream connection. While it is down, lines are held up to a limit. */
export class StreamOutput implements Output {
  private readonly open: Open;
  private readonly options: StreamOptions;
  private readonly dropped: Dropped;
  private socket: Socket | null = null;
  private connected = false;
  /** Resolves when the last attempt to connect has succeeded or failed. */
  private attempt: Promise<void> | null = null;
  private retry: NodeJS.Timeout | null = null;
  private held: { bytes: Buffer; lines: number }[] = [];
  private heldSize = 0;

  constructor(open: Open, options: StreamOptions, dropped: Dropped) {
    this.open = open;
    this.options = options;
    this.dropped = dropped;
  }

  write(lineBytes: Buffer, lines: number): void {
    const bytes = this.options.octetCount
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
    await this.attempt;
    for (const { lines } of this.held.splice(0)) this.dropped(lines);
    if (this.retry) clearTimeout(this.retry);
    socket?.setTimeout(CONNECT_TIMEOUT);
    if (socket) await drained(socket);
    socket?.destroy();
  }

  private connect(): void {
    const { connectTimeout, sendTimeout = 0 } = this.options;
    let settle = (): void => {};
    this.attempt = new Promise((resolve) => (settle = resolve));
    const socket = (this.socket = this.open(() => {
      socket.setTimeout(sendTimeout).setKeepAlive(true, 60_000);
      this.connected = true;
      this.heldSize = 0;
      for (const { bytes, lines } of this.held.splice(0)) writeOrDrop(socket, bytes, lines, this.dropped);
      settle();
    }));
    socket
      .setTimeout(connectTimeout || CONNECT_TIMEOUT)
      .resume()
      .unref();
    socket
      .on('error', () => {})
      .on('timeout', () => {
        if (!this.connected || socket.writableLength > 0) socket.destroy();
      });
    socket.on('close', () => {
      settle();
      this.socket = null;
      this.connected = false;
      this.retry = setTimeout(() => {
        this.retry = null;
        if (this.held.length > 0) this.connect();
      }, RECONNECT_DELAY).unref();
    });
  }
}
