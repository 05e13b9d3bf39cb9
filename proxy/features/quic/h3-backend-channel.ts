import type { ServerExchange } from '../../core/server-protocol.ts';
import type { Carrier, ServerSide } from '../../core/sides.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import { CLOSING_PATIENCE, type Transport } from '../../io/transport.ts';
import type { DecodedBlock } from '../../protocols/http/h2/fields.ts';
import { asksForTunnel, encodeRequest, settleResponse } from '../../protocols/http/h2/heads.ts';
import { readResponse } from '../../protocols/http/h2/messages.ts';
import { Channel, type Loss } from '../../protocols/http/h3/channel.ts';
import { ErrorCode } from '../../protocols/http/h3/frames.ts';
import { encoder } from '../../protocols/http/h3/qpack.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import { hasNoBody, type Request } from '../../protocols/http/message.ts';
import { responseHeadSize } from '../http/head-size.ts';
import type { Http3BackendConnection } from './h3-backend.ts';

/** One request to an HTTP/3 server. */
export class BackendChannel extends Channel implements ServerSide {
  readonly protocol = 'h3';
  readonly transport: Transport;
  readonly reused: boolean;
  headBytesSent = 0;
  headBytesReceived = 0;
  private readonly server: Http3BackendConnection;
  private stream: ServerExchange | null;
  private sentHead = false;
  /** The response can have no body, and any that the server sends is dropped. */
  private bodiless = false;
  /** The request asks for a tunnel, so its end is not the end of what we send. */
  private awaitsTunnel = false;

  constructor(server: Http3BackendConnection, id: number, stream: ServerExchange) {
    super(server, id, responseHeadSize(stream));
    this.server = server;
    this.transport = server.transport;
    this.reused = server.lease.uses > 1;
    this.stream = stream;
  }

  get carrier(): Carrier {
    return this.server;
  }

  // From the stream.

  sendHead(request: Request): void {
    this.awaitsTunnel = asksForTunnel(request);
    if (!request.upgrade) return this.writeHead(request);
    this.server.askForTunnel((allowed) => {
      if (allowed) this.writeHead(request);
      else this.stream?.onServerFailure('invalid');
    });
  }

  private writeHead(request: Request): void {
    this.sentHead = true;
    // A request must name a host, and one from HTTP/1.0, such as a health check, may have none.
    if (!request.authority && !request.headers.has('host')) request.headers.set('host', this.server.authority);
    encoder.begin();
    // HTTP/3 servers commonly look for the host in `:authority` alone, and refuse a request that has none.
    encodeRequest(encoder, request, true, true);
    this.headBytesSent = this.sendBlock();
  }

  override data(buffer: Buffer, start: number, end: number): void {
    if (this.sentHead) super.data(buffer, start, end);
    else this.stream?.onServerFailure('invalid');
  }

  override end(trailers: Headers | null): void {
    if (!this.awaitsTunnel) super.end(trailers);
  }

  close(): void {
    const { stream } = this;
    this.stream = null;
    if (this.gone) return;
    if (!this.ending || !this.receivedEnd) return this.reset(ErrorCode.RequestCancelled);
    // The last bytes of an upload or a tunnel still wait for window, which may never come.
    const patience = stream?.backend.timeouts.server || CLOSING_PATIENCE;
    new Timer({ onTimer: () => this.reset(ErrorCode.RequestCancelled) }).ensure(clock.now + patience);
  }

  // From the connection.

  protected onHead(block: DecodedBlock, ends: boolean): void {
    const request = this.stream?.request;
    const response = readResponse(block, '3.0');
    for (const text of block.list) this.headBytesReceived += text.length + 2;
    if (!request || !response || (response.status < 200 && ends)) return this.refuse(ErrorCode.Message);
    if (response.status >= 200) {
      this.hasHead = true;
      this.expected = settleResponse(request, response, ends);
      if (Number.isNaN(this.expected)) return this.refuse(ErrorCode.Message);
      if (response.tunnel) this.awaitsTunnel = false;
      this.bodiless = !response.tunnel && hasNoBody(request.method, response.status);
      if (this.bodiless) this.expected = -1;
    }
    this.stream?.onResponseHead(response);
  }

  protected onBody(buffer: Buffer, start: number, end: number): void {
    if (!this.bodiless) this.stream?.onResponseData(buffer, start, end);
  }

  protected onBodyEnd(trailers: Headers | null): void {
    this.stream?.onResponseEnd(trailers);
  }

  /** The server wants no more of the request. Its response still counts, and a reset follows if there is none. */
  onStopped(): void {
    this.ending = true;
    this.onSent(0);
  }

  protected onCongestion(congested: boolean): void {
    this.stream?.onServerCongestion(congested);
  }

  protected onLost(why: Loss): void {
    this.stream?.noteReset(this.resetCode);
    this.stream?.onServerFailure(why === 'reset' ? 'closed' : why);
  }
}
