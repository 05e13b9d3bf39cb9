import type { ProxyConfig } from '../config/proxy.ts';
import { Backlog } from '../protocols/http/backlog.ts';
import type { Headers } from '../protocols/http/headers.ts';
import type { Request, Response } from '../protocols/http/message.ts';
import type { ClientExchange } from './client-protocol.ts';
import { NoClient } from './detached.ts';
import { Overrides } from './overrides.ts';
import { enterBackend } from './pipeline/phases.ts';
import { PipelineStream } from './pipeline/stream.ts';
import type { Speaker } from './server-protocol.ts';
import type { Stream } from './stream.ts';

export interface SubrequestResult {
  /** A backend that cannot answer gives its error page (502, 503, 504), and then `stream.serverStatus` is 0. */
  response: Response;
  body: Buffer;
  trailers: Headers | null;
  stream: Stream;
}

/** Of a subrequest's response. A longer one counts as a failure. */
const MAX_BODY = 1024 * 1024;
const MAX_DEPTH = 4;

class Collector extends NoClient {
  stream!: PipelineStream;
  private readonly body = new Backlog();
  private readonly done: (result: SubrequestResult | null) => void;

  constructor(done: (result: SubrequestResult | null) => void) {
    super();
    this.done = done;
  }

  override onTimer(): void {
    this.stream.onTimer();
  }

  override data(buffer: Buffer, start: number, end: number): void {
    if (this.body.size + end - start > MAX_BODY) this.stream.drop('P');
    else this.body.data(buffer, start, end);
  }

  override end(trailers?: Headers | null): void {
    this.body.end(trailers ?? null);
  }

  override close(): void {
    super.close();
    const { stream, body } = this;
    const whole = body.ended && stream.response !== null;
    process.nextTick(
      this.done,
      whole ? { response: stream.response, body: body.bytes, trailers: body.trailers, stream } : null,
    );
  }
}

/**
 * Sends a request of our own through a backend's rules, balancing and pools. `done` comes later, never at once, with
 * null if no whole response came; it comes even if `parent` has closed, so use `parent.guard`. To give up, `drop` the
 * result. With `body` null and a `request.length` other than 0, feed it through `onRequestData` and `onRequestEnd`.
 */
export function subrequest(
  parent: Stream,
  backend: ProxyConfig,
  request: Request,
  body: Buffer | null,
  done: (result: SubrequestResult | null) => void,
  speaker?: Speaker,
): ClientExchange {
  const collector = new Collector(done);
  const stream = (collector.stream = new PipelineStream(parent.session, collector, true, request));
  stream.parent = parent;
  stream.requestAt = stream.idleSince = stream.startedAt;
  stream.overrides = new Overrides();
  stream.overrides.speaker = speaker;
  stream.overrides.source = parent.source;
  stream.overrides.destination = parent.destination;
  if (body) request.length = body.length;
  if (body?.length) stream.onRequestData(body, 0, body.length);
  if (body || request.length === 0) stream.onRequestEnd(null);
  let depth = 0;
  for (let each: Stream | null = parent; each; each = each.parent) depth++;
  if (depth > MAX_DEPTH) stream.fail(500, 'P');
  else if (enterBackend(stream, backend)) stream.advance();
  return stream;
}
