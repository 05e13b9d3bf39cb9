import type { Socket } from 'node:net';
import { reportFault } from '../faults.ts';
import { descriptorOf } from '../handles.ts';
import { type Endpoint, systemEndpoint } from '../ip.ts';
import { Transport } from '../transport.ts';

/** TLS writes always finish later, so a little unsent data is not congestion. It must exceed Node's high-water mark. */
const CONGESTED_ABOVE = 96 * 1024;
const NOTHING = Buffer.alloc(0);

function ignore(): void {}

/** A transport over one of Node's sockets: TLS, or a plain one where handles cannot be driven directly. */
export class SocketTransport extends Transport {
  readonly socket: Socket;
  private readonly onSocketData = (chunk: Buffer): void => {
    if (chunk.length > 0) this.deliver(chunk, chunk.length);
  };

  /** It starts paused. */
  constructor(socket: Socket) {
    super();
    this.socket = socket;
    socket.allowHalfOpen = true;
    socket.pause();
    socket.on('data', this.onSocketData);
    socket.on('end', () => this.deliver(NOTHING, 0));
    socket.on('error', (error) => this.fail(error));
    socket.on('drain', () => {
      try {
        this.setCongested(false);
      } catch (error) {
        this.fail(reportFault(error));
      }
    });
  }

  get unsent(): number {
    return this.socket.writableLength;
  }

  get fd(): number {
    return descriptorOf(this.socket);
  }

  remote(): Endpoint {
    return systemEndpoint(this.socket.remoteAddress, this.socket.remotePort);
  }

  local(): Endpoint {
    return systemEndpoint(this.socket.localAddress, this.socket.localPort);
  }

  resume(): void {
    this.socket.resume();
  }

  pause(): void {
    this.socket.pause();
  }

  setKeepAlive(idleSeconds: number): void {
    this.socket.setKeepAlive(true, idleSeconds * 1000);
  }

  toSocket(): Socket {
    this.retire();
    this.socket.off('data', this.onSocketData).pause();
    return this.socket;
  }

  send(buffer: Buffer, start: number, end: number): void {
    const { socket } = this;
    if (!socket.writable) return;
    const copy = Buffer.allocUnsafe(end - start);
    buffer.copy(copy, 0, start, end);
    socket.write(copy);
    if (socket.writableLength > CONGESTED_ABOVE) this.setCongested(true);
  }

  protected shutDown(): void {
    this.socket.end();
  }

  protected whenSent(callback: () => void): void {
    const { socket } = this;
    if (socket.destroyed || socket.writableFinished) return callback();
    socket.once('finish', callback).once('close', callback).end();
  }

  protected release(reset: boolean): void {
    const { socket } = this;
    // What was written just now, such as the part of a response that did arrive, gets one turn to leave.
    setImmediate(() => {
      if (socket.destroyed) return;
      socket.on('error', ignore);
      if (reset && !('encrypted' in socket) && socket.remotePort && !socket.writableEnded) socket.resetAndDestroy();
      else socket.destroy();
    });
  }
}
