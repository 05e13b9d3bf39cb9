import { clock } from '../../io/clock.ts';
import { Backlog } from '../../protocols/http/backlog.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import type { BodySink, Direction } from '../../protocols/http/message.ts';
import { applyReroutedStatus } from '../rerouted-status.ts';
import type { ServerSide } from '../sides.ts';
import { BACKLOG_FULL, Stage } from '../stage.ts';
import { closeStream, leaveServer, runAfterResponse } from './ending.ts';
import { filtersFor, runHeadHooks } from './filters.ts';
import { LEAST_SPLICED, noteBodyRead } from './splicing.ts';
import type { PipelineStream } from './stream.ts';
import { armTimer } from './timeouts.ts';

/** Whether a small body is kept for sending again. An HTTP/2 server may refuse any request, as when it closes down. */
export function keepsRequest(stream: PipelineStream, upstream: ServerSide): boolean {
  return stream.backend.forward.replaysRequests || upstream.protocol === 'h2' || upstream.protocol === 'h3';
}

/** Sends the head and what has come of the body. The rest follows as it arrives. */
export function sendRequest(stream: PipelineStream, upstream: ServerSide): void {
  const { request, requestBody } = stream;
  stream.upstream = upstream;
  stream.stage = Stage.Requesting;
  stream.serverActiveAt = clock.now;
  stream.requestSent = false;
  if (stream.filters && !stream.requestFiltered) {
    stream.requestFiltered = true;
    stream.requestSink = chain(stream, 'requestBody');
    if (stream.requestSink && request?.length && keepsRequest(stream, upstream)) stream.filteredBody = new Backlog();
  }
  if (stream.upstream !== upstream) return;
  if (request) upstream.sendHead(request);
  armTimer(stream);
  if (stream.filteredBody) resendFiltered(stream, stream.filteredBody);
  if (requestBody) {
    if (stream.requestSink || !keepsRequest(stream, upstream) || isFull(stream, requestBody)) stream.requestBody = null;
    passRequestData(stream, requestBody.bytes, 0, requestBody.size);
    stream.setRequestHolds(stream.requestHolds & ~BACKLOG_FULL);
  }
  if (stream.requestEnded && stream.upstream === upstream) passRequestEnd(stream, requestBody?.trailers ?? null);
}

/** Filters see a body once, so what is sent again is what came out of them. */
function resendFiltered(stream: PipelineStream, body: Backlog): void {
  if (isFull(stream, body)) stream.filteredBody = null;
  if (body.size > 0) stream.upstream?.data(body.bytes, 0, body.size);
  if (body.ended) endToServer(stream, body.trailers);
  if (stream.requestBody === null) stream.setRequestHolds(stream.requestHolds & ~BACKLOG_FULL);
}

function keepFiltered(stream: PipelineStream, body: Backlog, buffer: Buffer, start: number, end: number): void {
  const fits = body.size + end - start <= stream.config.global.http.bufferSize;
  if (!fits && stream.upstream !== null) return void (stream.filteredBody = null);
  // Between two attempts a filter may still hand on what it has, and none of that may be lost.
  body.data(buffer, start, end);
  if (!fits) stream.setRequestHolds(stream.requestHolds | BACKLOG_FULL);
}

/** Sends the head and what has come of the body; in TCP mode, opens the way for the server's bytes. */
export function sendResponse(stream: PipelineStream): void {
  const { response } = stream;
  if (stream.overrides !== null) applyReroutedStatus(stream);
  if (response && (stream.backend.interceptor?.(stream, response) || !runAfterResponse(stream))) return;
  if (stream.filters) runHeadHooks(stream, filtersFor(stream, 'response'), 'responseHead', beginForwarding);
  else beginForwarding(stream);
}

function beginForwarding(stream: PipelineStream): void {
  const { response, responseBody } = stream;
  stream.filteredBody = null;
  if (response?.tunnel) {
    stream.tunnel = true;
    stream.requestEnded = stream.requestSent = false;
    stream.requestSink = stream.requestBody = null;
  }
  if (stream.filters && !response?.tunnel) stream.responseSink = chain(stream, 'responseBody');
  if (stream.closed) return;
  stream.stage = Stage.Forwarding;
  stream.headSent = true;
  if (response) stream.bytesOut += stream.client.sendHead(response);
  if (stream.parent === null) stream.runtime.accessLog.responseStarted(stream);
  if (stream.tunnel) armTimer(stream);
  if (responseBody) {
    stream.responseBody = null;
    passResponseData(stream, responseBody.bytes, 0, responseBody.size);
    stream.setResponseHolds(stream.responseHolds & ~BACKLOG_FULL);
  }
  if (stream.responseEnded && !stream.closed) passResponseEnd(stream, responseBody?.trailers ?? null);
}

/** The filters that want a body, the first attached seeing it first. Null if none does. */
function chain(stream: PipelineStream, hook: 'requestBody' | 'responseBody'): BodySink | null {
  const [data, end] = hook === 'requestBody' ? [toServer, endToServer] : [toClient, endToClient];
  const last: BodySink = {
    data: (buffer, from, to) => data(stream, buffer, from, to),
    end: (trailers) => end(stream, trailers),
  };
  // Filters must be called in order, since each may edit the head. So each gets a link, which is pointed at the next
  // filter's sink once that exists.
  let first: BodySink | null = null;
  let open: Link | null = null;
  for (const filter of filtersFor(stream, hook === 'requestBody' ? 'request' : 'response')) {
    if (!filter[hook]) continue;
    const link = new Link(last);
    const sink = filter[hook](stream, link);
    if (!sink) continue;
    if (open) open.next = sink;
    first ??= sink;
    open = link;
  }
  return first;
}

class Link implements BodySink {
  next: BodySink;

  constructor(next: BodySink) {
    this.next = next;
  }

  data(buffer: Buffer, start: number, end: number): void {
    this.next.data(buffer, start, end);
  }

  end(trailers: Headers | null): void {
    this.next.end(trailers);
  }
}

function isFull(stream: PipelineStream, backlog: Backlog): boolean {
  return backlog.size >= stream.backlogLimit;
}

function onBacklog(stream: PipelineStream): void {
  if (stream.filters) for (const filter of stream.filters) filter.onBacklog?.();
  if (stream.awaitsData) stream.advance();
}

export function replaceBacklog(stream: PipelineStream, direction: Direction, bytes: Buffer): void {
  const backlog =
    direction === 'request' ? (stream.requestBody ??= new Backlog()) : (stream.responseBody ??= new Backlog());
  backlog.size = 0;
  backlog.data(bytes, 0, bytes.length);
  if (isFull(stream, backlog)) return;
  if (direction === 'request') stream.setRequestHolds(stream.requestHolds & ~BACKLOG_FULL);
  else stream.setResponseHolds(stream.responseHolds & ~BACKLOG_FULL);
}

export function onRequestData(stream: PipelineStream, buffer: Buffer, start: number, end: number): void {
  if (stream.closed) return;
  stream.bytesIn += end - start;
  if (end - start >= LEAST_SPLICED || stream.splicing !== 0) noteBodyRead(stream, 'request', buffer, end - start);
  stream.clientActiveAt = clock.now;
  if (stream.upstream === null) {
    (stream.requestBody ??= new Backlog()).data(buffer, start, end);
    if (isFull(stream, stream.requestBody)) stream.setRequestHolds(stream.requestHolds | BACKLOG_FULL);
    onBacklog(stream);
    return;
  }
  // A body is kept for a retry only while it is small, and only from its first byte.
  if (stream.requestBody) {
    if (stream.requestBody.size + end - start > stream.config.global.http.bufferSize) stream.requestBody = null;
    else stream.requestBody.data(buffer, start, end);
  }
  passRequestData(stream, buffer, start, end);
}

export function divertRequestBacklog(stream: PipelineStream, kept: number, take: (bytes: Buffer) => void): void {
  const backlog = stream.requestBody;
  if (backlog && backlog.size > kept) {
    take(backlog.bytes.subarray(kept));
    backlog.size = kept;
  }
  stream.setRequestHolds(stream.requestHolds & ~BACKLOG_FULL);
}

export function onRequestEnd(stream: PipelineStream, trailers: Headers | null): void {
  // The server's time to answer begins here.
  if (stream.stage === Stage.Requesting) stream.serverActiveAt = clock.now;
  if (stream.closed || stream.requestEnded) return;
  stream.requestEnded = true;
  stream.clientActiveAt = clock.now;
  if (trailers && stream.upstream === null) stream.requestBody ??= new Backlog();
  stream.requestBody?.end(trailers);
  if (stream.tunnel) armTimer(stream);
  if (stream.upstream !== null) passRequestEnd(stream, trailers);
  else onBacklog(stream);
}

function passRequestData(stream: PipelineStream, buffer: Buffer, start: number, end: number): void {
  if (start === end) return;
  if (stream.requestSink) stream.requestSink.data(buffer, start, end);
  else toServer(stream, buffer, start, end);
}

function passRequestEnd(stream: PipelineStream, trailers: Headers | null): void {
  const { requestSink } = stream;
  if (!requestSink) return endToServer(stream, trailers);
  if (stream.requestSinkEnded) return;
  stream.requestSinkEnded = true;
  requestSink.end(trailers);
}

function toServer(stream: PipelineStream, buffer: Buffer, start: number, end: number): void {
  if (stream.filteredBody) keepFiltered(stream, stream.filteredBody, buffer, start, end);
  stream.bodyBytesToServer += end - start;
  stream.upstream?.data(buffer, start, end);
}

function endToServer(stream: PipelineStream, trailers: Headers | null): void {
  stream.filteredBody?.end(trailers);
  const { upstream } = stream;
  if (upstream === null) return;
  stream.requestSent = true;
  upstream.end(trailers && stream.backend.http.dropRequestTrailers ? null : trailers);
  if (stream.responseSent) closeStream(stream);
}

export function onResponseData(stream: PipelineStream, buffer: Buffer, start: number, end: number): void {
  stream.serverActiveAt = clock.now;
  stream.serverBodyBytes += end - start;
  if (end - start >= LEAST_SPLICED || stream.splicing !== 0) noteBodyRead(stream, 'response', buffer, end - start);
  if (stream.stage === Stage.Forwarding) return passResponseData(stream, buffer, start, end);
  (stream.responseBody ??= new Backlog()).data(buffer, start, end);
  if (isFull(stream, stream.responseBody)) stream.setResponseHolds(stream.responseHolds | BACKLOG_FULL);
  onBacklog(stream);
}

export function onResponseEnd(stream: PipelineStream, trailers: Headers | null): void {
  stream.responseEnded = true;
  stream.serverActiveAt = clock.now;
  if (stream.stage === Stage.Forwarding) {
    if (stream.tunnel) armTimer(stream);
    return passResponseEnd(stream, trailers);
  }
  (stream.responseBody ??= new Backlog()).end(trailers);
  onBacklog(stream);
}

export function endResponseEarly(stream: PipelineStream): void {
  leaveServer(stream);
  stream.responseEnded = true;
  if (stream.response && stream.response.length > (stream.responseBody?.size ?? 0)) stream.fail(502, 'P');
}

function passResponseData(stream: PipelineStream, buffer: Buffer, start: number, end: number): void {
  if (start === end) return;
  if (stream.responseSink) stream.responseSink.data(buffer, start, end);
  else toClient(stream, buffer, start, end);
}

function passResponseEnd(stream: PipelineStream, trailers: Headers | null): void {
  if (stream.responseSink) stream.responseSink.end(trailers);
  else endToClient(stream, trailers);
}

function toClient(stream: PipelineStream, buffer: Buffer, start: number, end: number): void {
  if (stream.closed) return;
  stream.bytesOut += end - start;
  stream.bodyBytesOut += end - start;
  stream.client.data(buffer, start, end);
}

function endToClient(stream: PipelineStream, trailers: Headers | null): void {
  if (stream.closed) return;
  stream.responseSent = true;
  stream.client.end(trailers && stream.frontend.http.dropResponseTrailers ? null : trailers);
  // A server may answer before it has read the request; the upload then goes on for as long as the server takes it.
  if (stream.requestSent || stream.upstream === null) closeStream(stream);
}
