import type { ProxyConfig } from '../../config/proxy.ts';
import { clock } from '../../io/clock.ts';
import { doHeavyWork } from '../../io/heavy-work.ts';
import { Response } from '../../protocols/http/message.ts';
import { Verdict } from '../rule.ts';
import { Stage } from '../stage.ts';
import { noteStream } from './busy-frontends.ts';
import { abortsOnClose } from './client-end.ts';
import { attachFilters, filtersFor, runHeadHooks } from './filters.ts';
import { retryOnStatus } from './forward.ts';
import { sendResponse } from './relay.ts';
import { BACKEND_STEPS, beginResponseSteps, endStep, FRONTEND_STEPS, runSteps, stepsFor } from './steps.ts';
import type { PipelineStream } from './stream.ts';
import { continueSwitched, switchToHttp } from './switching.ts';
import { armDeadlines, armTimer } from './timeouts.ts';

/** Of all the 1xx responses to one request. HTTP/2 has no flow control for heads, so only a limit bounds them. */
const MAX_INTERIM_BYTES = 256 * 1024;

/** The request's head has come, or in TCP mode the connection. */
export function start(stream: PipelineStream): void {
  stream.requestAt = clock.now;
  enterFrontend(stream);
  noteStream(stream.frontend);
  stream.steps = stepsFor(stream, FRONTEND_STEPS);
  if (stream.session.switchedFrom !== null) continueSwitched(stream);
  if (stream.runtime.costlyRequests.mayBeNext(stream)) advanceInTurn(stream);
  else advance(stream);
}

function advanceInTurn(stream: PipelineStream): void {
  doHeavyWork(() => stream.guard(() => advance(stream)));
}

/** Counts the stream and attaches the frontend's filters. This also happens for a request that cannot be read. */
export function enterFrontend(stream: PipelineStream): void {
  stream.runtime.counters.streamStarted(stream);
  attachFilters(stream, stream.frontend);
}

/** Runs rules until one waits or takes over, or the stream needs something from a peer. */
export function advance(stream: PipelineStream): void {
  stream.awaitsData = false;
  stream.waitingRule = null;
  while (runSteps(stream)) {
    switch (stream.stage) {
      case Stage.ConnectionRules:
        return stream.client.resume();
      case Stage.FrontendRules:
        if (chooseBackend(stream)) continue;
        return;
      case Stage.BackendRules:
        return stream.filters
          ? runHeadHooks(stream, filtersFor(stream, 'request'), 'requestHead', findServer)
          : findServer(stream);
      case Stage.ResponseRules:
        return sendResponse(stream);
      default:
        return;
    }
  }
  if (!stream.closed) armTimer(stream);
}

function findServer(stream: PipelineStream): void {
  if (stream.clientEnded && !stream.requestEnded) return stream.fail(400, 'C');
  stream.stage = Stage.Assigning;
  stream.routedAt = clock.now;
  if (stream.clientEnded && abortsOnClose(stream)) {
    stream.markEnd('C', 'C');
    return stream.drop('C');
  }
  stream.runtime.dispatcher.assign(stream, null);
}

export function resumeRules(stream: PipelineStream, verdict: Verdict): void {
  if (verdict === Verdict.Done || verdict === Verdict.Wait) return;
  if (verdict === Verdict.Stop) endStep(stream);
  if (verdict === Verdict.Next) stream.ruleIndex++;
  if (verdict !== Verdict.More) stream.waitUntil = -1;
  advance(stream);
}

function chooseBackend(stream: PipelineStream): boolean {
  const { frontend, config } = stream;
  const fallback = frontend.defaultBackend === null ? undefined : config.backends.get(frontend.defaultBackend);
  const backend =
    stream.chosenBackend ??
    (fallback && stream.runtime.dispatcher.isOpenTo(stream, fallback) ? fallback : null) ??
    (frontend.isBackend ? frontend : null);
  if (backend && !backend.disabled) return enterBackend(stream, backend);
  stream.markEnd('S', 'C');
  stream.fail(503, 'S');
  return false;
}

/** False if the stream has ended instead. */
export function enterBackend(stream: PipelineStream, backend: ProxyConfig): boolean {
  if (!stream.isHttp && backend.mode === 'http') {
    switchToHttp(stream, null, backend);
    return false;
  }
  stream.backend = backend;
  stream.hasBackend = true;
  stream.stage = Stage.BackendRules;
  const hasRoom = stream.runtime.dispatcher.enter(stream);
  stream.runtime.counters.backendChosen(stream);
  if (!hasRoom) {
    stream.fail(503, 'R');
    return false;
  }
  if (backend !== stream.frontend) attachFilters(stream, backend);
  if (backend.timeouts.request > 0) armDeadlines(stream);
  stream.emit('backend');
  stream.steps = stepsFor(stream, BACKEND_STEPS);
  return true;
}

export function sendContinue(stream: PipelineStream): void {
  const { request } = stream;
  if (!request || request.version === '1.0' || request.headers.get('expect')?.toLowerCase() !== '100-continue') return;
  request.headers.delete('expect');
  if (!stream.requestEnded) stream.bytesOut += stream.client.sendHead(new Response(100));
}

export function onResponseHead(stream: PipelineStream, response: Response): void {
  stream.serverActiveAt = clock.now;
  if (response.status < 200 && !response.tunnel) {
    stream.bytesOut += stream.client.sendHead(response);
    if (stream.bytesOut > MAX_INTERIM_BYTES) stream.onServerFailure('invalid');
    return;
  }
  stream.serverStatus = response.status;
  stream.responseAt = clock.now;
  if (stream.server && stream.serviceName === null) {
    stream.runtime.dispatcher.observe(stream, 'responded');
    if (retryOnStatus(stream, response.status)) return;
  }
  stream.response = response;
  beginResponseSteps(stream);
  if (stream.frontend.readsResponseBody || stream.backend.readsResponseBody) {
    process.nextTick(() => stream.resume(Verdict.More));
  } else {
    advance(stream);
  }
}
