import type { Socket } from 'node:dgram';
import { clock } from '../../io/clock.ts';
import { isBackedUp } from '../../io/datagrams.ts';
import type { PipelineStream } from '../pipeline/stream.ts';
import type { ServerSide } from '../sides.ts';

export interface Replies {
  onReply(datagram: Buffer): void;
  onDropped(): void;
}

/** The errors that say nothing of the server, only of one datagram. */
const PASSING_ERRORS = new Set(['EMSGSIZE', 'ENOBUFS', 'ECANCELED']);

/** A flow's own socket to its server. The stream only holds and closes it: no body passes through the stream. */
export class UdpServerSide implements ServerSide {
  readonly transport = null;
  readonly protocol = 'tcp';
  readonly reused = false;
  readonly unsent = 0;
  private readonly socket: Socket;
  private readonly destination: { host: string; port: number };
  private readonly stream: PipelineStream;
  private readonly replies: Replies;
  private hasReplied = false;

  constructor(socket: Socket, destination: { host: string; port: number }, stream: PipelineStream, replies: Replies) {
    this.socket = socket;
    this.destination = destination;
    this.stream = stream;
    this.replies = replies;
    socket.on('message', (datagram) => stream.guard(() => this.receive(datagram)));
    socket.on('error', (error) => this.onError(error));
  }

  /** The server has left the config, is down, or has another address by now. */
  get isLost(): boolean {
    const { stream, destination } = this;
    const { dispatcher } = stream.runtime;
    const now = dispatcher.hasLostServer(stream) ? null : dispatcher.destination(stream);
    return !now || !('host' in now) || now.host !== destination.host || now.port !== destination.port;
  }

  send(datagram: Buffer): void {
    this.stream.bytesIn += datagram.length;
    this.stream.clientActiveAt = clock.now;
    if (isBackedUp(this.socket)) this.replies.onDropped();
    else this.socket.send(datagram, this.onSent);
  }

  close(): void {
    this.socket.close();
  }

  sendHead(): void {}
  data(): void {}
  end(): void {}
  pause(): void {}
  resume(): void {}

  private receive(datagram: Buffer): void {
    const { stream } = this;
    if (!this.hasReplied) stream.runtime.dispatcher.observe(stream, 'connected');
    this.hasReplied = true;
    stream.serverActiveAt = clock.now;
    stream.bytesOut += datagram.length;
    stream.bodyBytesOut += datagram.length;
    stream.serverBodyBytes += datagram.length;
    this.replies.onReply(datagram);
  }

  private readonly onSent = (error: Error | null): void => {
    if (!error) return;
    this.replies.onDropped();
    this.onError(error);
  };

  /** As when ICMP says that the port is closed. The client's next datagram begins a new flow. */
  private onError({ code = '' }: NodeJS.ErrnoException): void {
    const { stream } = this;
    if (PASSING_ERRORS.has(code)) return;
    stream.guard(() => {
      stream.runtime.dispatcher.observe(stream, 'connect-failed');
      stream.markEnd('S', this.hasReplied ? 'D' : 'C');
      stream.drop('S');
    });
  }
}
