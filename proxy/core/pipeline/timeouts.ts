import { clock } from '../../io/clock.ts';
import { PEER_CONGESTED, Stage } from '../stage.ts';
import type { PipelineStream } from './stream.ts';

function tunnelTimeout(stream: PipelineStream): number {
  return stream.tunnel ? (stream.overrides?.tunnelTimeout ?? stream.backend.timeouts.tunnel) : 0;
}

function clientTimeout(stream: PipelineStream): number {
  const { client, clientFin } = stream.frontend.timeouts;
  if (stream.tunnel && stream.responseEnded && clientFin > 0) return clientFin;
  return tunnelTimeout(stream) || (stream.overrides?.clientTimeout ?? client) || Infinity;
}

function serverTimeout(stream: PipelineStream): number {
  const { server, serverFin } = stream.backend.timeouts;
  if (stream.tunnel && stream.requestEnded && serverFin > 0) return serverFin;
  return tunnelTimeout(stream) || (stream.overrides?.serverTimeout ?? server) || Infinity;
}

/** A side's timeout runs only while the stream is waiting for that side. */
function waitsForClient(stream: PipelineStream): boolean {
  if (stream.responseHolds & PEER_CONGESTED) return true;
  return !stream.requestEnded && stream.requestHolds === 0 && (stream.upstream !== null || stream.awaitsData);
}

/** A server need not answer a request that is still coming, unless the client waits for its `100 Continue`. */
function awaitsUpload(stream: PipelineStream): boolean {
  if (stream.stage !== Stage.Requesting || stream.tunnel || stream.parent !== null) return false;
  if (!waitsForClient(stream) || clientTimeout(stream) === Infinity) return false;
  return stream.bodyBytesToServer > 0 || stream.request?.headers.has('expect') === false;
}

function waitsForServer(stream: PipelineStream): boolean {
  if (stream.upstream === null) return false;
  if (stream.requestHolds & PEER_CONGESTED) return true;
  return !stream.responseEnded && stream.responseHolds === 0 && !awaitsUpload(stream);
}

/** Traffic in either direction shows that both sides are alive, unless `option independent-streams` says otherwise. */
function deadline(stream: PipelineStream, ofClient: boolean): number {
  const { clientActiveAt, serverActiveAt } = stream;
  const independent = (ofClient ? stream.frontend : stream.backend).forward.independentStreams;
  const active = independent ? (ofClient ? clientActiveAt : serverActiveAt) : Math.max(clientActiveAt, serverActiveAt);
  return active + (ofClient ? clientTimeout(stream) : serverTimeout(stream));
}

/**
 * Makes sure that the timer fires before any timeout could pass. `onTimer` then works out the real deadline, so traffic
 * never has to move the timer.
 */
export function armTimer(stream: PipelineStream): void {
  stream.client.timer.ensure(clock.now + Math.min(clientTimeout(stream), serverTimeout(stream)));
}

/** An upgrade is the end of its response, and a stream that has already failed may still fetch its error page. */
function hasDeadlines(stream: PipelineStream): boolean {
  return stream.isHttp && !stream.tunnel && stream.cause === '-';
}

function requestDeadline(stream: PipelineStream): number {
  const { request } = stream.backend.timeouts;
  const runs = request > 0 && stream.hasBackend && hasDeadlines(stream) && !stream.responseSent;
  return runs ? Math.max(stream.startedAt, stream.requestAt) + request : Infinity;
}

function attemptDeadline(stream: PipelineStream): number {
  const { attempt } = stream.backend.timeouts;
  const runs = attempt > 0 && stream.upstream !== null && hasDeadlines(stream) && !stream.responseEnded;
  return runs ? stream.connectedAt + attempt : Infinity;
}

/** Unlike the timeouts, `x-request` and `x-attempt` are not put off by traffic. */
export function armDeadlines(stream: PipelineStream): void {
  stream.client.timer.ensure(Math.min(requestDeadline(stream), attemptDeadline(stream)));
}

function onServerTimeout(stream: PipelineStream): void {
  if (stream.stage === Stage.Requesting) stream.onServerFailure('timeout');
  else stream.fail(504, 's');
}

export function onTimer(stream: PipelineStream): void {
  const { now } = clock;
  const { alarm } = stream;
  if (requestDeadline(stream) <= now) {
    stream.fail(504, 's');
  } else if (attemptDeadline(stream) <= now) {
    onServerTimeout(stream);
  } else if (alarm && alarm.at <= now) {
    stream.alarm = null;
    alarm.callback();
  } else if (stream.awaitsData && [stream.waitUntil, stream.inspectUntil].some((at) => at >= 0 && at <= now)) {
    stream.advance();
  } else {
    checkPeers(stream);
  }
  if (stream.closed) return;
  armDeadlines(stream);
  const due = [stream.alarm?.at ?? -1, ...(stream.awaitsData ? [stream.waitUntil, stream.inspectUntil] : [])];
  if (waitsForClient(stream)) due.push(deadline(stream, true));
  if (waitsForServer(stream)) due.push(deadline(stream, false));
  for (const at of due) if (at >= 0) stream.client.timer.ensure(Math.max(at, now + 1));
}

function checkPeers(stream: PipelineStream): void {
  const unsent = stream.client.unsent + (stream.upstream?.unsent ?? 0);
  const congested = (stream.requestHolds | stream.responseHolds) & PEER_CONGESTED;
  if (congested && unsent !== stream.unsentSeen) stream.clientActiveAt = stream.serverActiveAt = clock.now;
  stream.unsentSeen = unsent;
  if (waitsForClient(stream) && deadline(stream, true) <= clock.now) {
    if (stream.responseHolds & PEER_CONGESTED) stream.drop('c', true);
    else stream.fail(408, 'c');
  } else if (waitsForServer(stream) && deadline(stream, false) <= clock.now) {
    onServerTimeout(stream);
  }
}
