import { clock } from '../../io/clock.ts';
import type { Response } from '../../protocols/http/message.ts';
import { errorReply } from '../error-pages.ts';
import { BACKLOG_FULL, type Cause, PEER_CONGESTED, Stage } from '../stage.ts';
import { AFTER_RESPONSE_STEPS, runSteps, stepsFor } from './steps.ts';
import type { PipelineStream } from './stream.ts';

function stageLetter(stream: PipelineStream, cause: Cause): string {
  switch (stream.stage) {
    case Stage.Assigning:
      return cause === 'S' ? 'C' : 'Q';
    case Stage.Connecting:
      return 'C';
    case Stage.Requesting:
    case Stage.ResponseRules:
      return stream.isHttp || cause === 'P' ? 'H' : 'D';
    case Stage.Forwarding:
      return stream.responseEnded && !stream.tunnel ? 'L' : 'D';
    default:
      return 'R';
  }
}

export function markEnd(stream: PipelineStream, cause: Cause, stage?: string): void {
  if (stream.cause !== '-') return;
  stream.cause = cause;
  stream.causeStage = stage ?? stageLetter(stream, cause);
}

/**
 * Runs `http-after-response`. False if a rule has ended the stream; the error page for that does not run these rules
 * again.
 */
export function runAfterResponse(stream: PipelineStream): boolean {
  const steps = stepsFor(stream, AFTER_RESPONSE_STEPS);
  // No rule runs for a request that could not be read.
  if (steps === 0 || stream.request === null || (stream.steps & AFTER_RESPONSE_STEPS) !== 0) return true;
  stream.steps = steps;
  stream.ruleIndex = 0;
  return runSteps(stream);
}

export function reply(stream: PipelineStream, response: Response, body: Buffer | string, cause: Cause): void {
  if (stream.closed) return;
  if (stream.headSent || !stream.isHttp) return drop(stream, cause, false);
  markEnd(stream, cause);
  if (stream.backend.interceptor?.(stream, response)) return;
  leaveServer(stream);
  response.length = body.length;
  stream.response = response;
  stream.emit('reply');
  if (!runAfterResponse(stream)) return;
  const { client } = stream;
  stream.headSent = stream.responseEnded = stream.responseSent = true;
  stream.bytesOut += client.sendHead(response);
  if (body.length > 0 && stream.request?.method !== 'HEAD') {
    stream.bytesOut += body.length;
    stream.bodyBytesOut += body.length;
    client.data(typeof body === 'string' ? Buffer.from(body, 'latin1') : body, 0, body.length);
  }
  client.end(null);
  closeStream(stream);
}

export function fail(stream: PipelineStream, status: number, cause: Cause): void {
  if (stream.closed) return;
  markEnd(stream, cause);
  const page = stream.isHttp && !stream.headSent ? errorReply(stream, status) : null;
  if (page) reply(stream, page.response, page.body, cause);
  else drop(stream, cause, false);
}

export function drop(stream: PipelineStream, cause: Cause, reset: boolean): void {
  if (stream.closed) return;
  markEnd(stream, cause);
  closeStream(stream, true, () => stream.client.abort(reset));
}

/** Releases the connection to the server, or gives up connecting. The stream keeps its `maxconn` slot. */
export function leaveServer(stream: PipelineStream): void {
  const { upstream, cancelAttempt } = stream;
  stream.upstream = stream.cancelAttempt = null;
  if (stream.stage !== Stage.ResponseRules) stream.alarm = null;
  cancelAttempt?.();
  if (upstream) (stream.formerUpstream = upstream).close();
  stream.responseHolds &= ~BACKLOG_FULL;
  if (stream.requestHolds & PEER_CONGESTED) stream.setRequestHolds(stream.requestHolds & ~PEER_CONGESTED);
}

/** The one way out of a stream. Whatever fails on the way, its server slot and its client are released. */
export function closeStream(stream: PipelineStream, logged = true, abort?: () => void): void {
  if (stream.closed) return;
  const { runtime } = stream;
  const isRequest = stream.stage !== Stage.ConnectionRules;
  stream.stage = Stage.Closed;
  stream.closedAt = clock.now;
  try {
    stream.emit('close');
    if (isRequest && logged && stream.parent === null) runtime.accessLog.streamClosed(stream);
    if (isRequest) runtime.counters.streamClosed(stream);
  } finally {
    runtime.tracking.streamClosed(stream);
    leaveServer(stream);
    if (stream.routedAt >= 0) runtime.dispatcher.release(stream);
    if (stream.hasBackend) runtime.dispatcher.exit(stream);
    abort?.();
    stream.client.close();
  }
}

export function abandonResponse(stream: PipelineStream): void {
  leaveServer(stream);
  stream.runtime.dispatcher.release(stream);
  // A rule that is still waiting may resume later. It must then find no rules left to run and no server to go to.
  stream.stage = Stage.Requesting;
  stream.steps = 0;
  stream.awaitsData = false;
}
