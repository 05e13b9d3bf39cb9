import { InternalError } from '../../io/faults.ts';
import type { Receiver, Transport } from '../../io/transport.ts';
import type { Request } from '../../protocols/http/message.ts';
import type { ServerSide } from '../sides.ts';
import type { PipelineStream } from './stream.ts';

/** What the two ends of a TCP stream have in common: bytes out, as they are. */
export abstract class RawSide {
  readonly transport: Transport;
  protected inputEnded = false;

  constructor(transport: Transport) {
    this.transport = transport;
  }

  get wire(): Transport {
    return this.transport;
  }

  get unsent(): number {
    return this.transport.unsent;
  }

  data(buffer: Buffer, start: number, end: number): void {
    this.transport.write(buffer, start, end);
  }

  end(): void {
    // If the peer has ended its half too, the connection is about to close, so no shutdown is needed.
    if (!this.inputEnded) this.transport.end();
  }

  pause(): void {
    this.transport.pause();
  }

  resume(): void {
    this.transport.resume();
  }
}

/** A connection to a server in TCP mode. */
export class TcpBackendConnection extends RawSide implements Receiver, ServerSide {
  readonly protocol = 'tcp';
  readonly reused = false;
  private readonly stream: PipelineStream;

  constructor(transport: Transport, stream: PipelineStream) {
    super(transport);
    this.stream = stream;
    transport.receiver = this;
    transport.resume();
  }

  sendHead(_request: Request): void {}

  close(): void {
    if (this.stream.backend.forward.noLinger) this.transport.destroy(true);
    else this.transport.close();
  }

  onData(buffer: Buffer, start: number, end: number): void {
    this.stream.onResponseData(buffer, start, end);
  }

  spliceable(): number {
    return this.stream.maySplice('response') ? Infinity : 0;
  }

  onEnd(): void {
    this.inputEnded = true;
    this.stream.onResponseEnd(null);
  }

  onError(error: Error): void {
    this.stream.onServerFailure(error instanceof InternalError ? 'internal' : 'closed');
  }

  onCongestion(congested: boolean): void {
    this.stream.onServerCongestion(congested);
  }
}
