import type { ProxyConfig } from '../../config/proxy.ts';
import { Stage } from '../stage.ts';
import { abandonResponse } from './ending.ts';
import { advance, enterBackend } from './phases.ts';
import { stepsFromHttpRequest } from './steps.ts';
import type { PipelineStream } from './stream.ts';

/** Where a stream goes on: at one of its frontend's `http-request` rules, or at the start of a backend. */
export type RerouteTarget = number | ProxyConfig;

export function reroute(stream: PipelineStream, target: RerouteTarget, prepare: (bodyLost: boolean) => void): boolean {
  const { request } = stream;
  const bodyLost = stream.connectedAt >= 0 && request?.length !== 0;
  // The rest of a body that is still on its way would be taken for the start of the next request.
  if (!request || stream.parent !== null || (bodyLost && !stream.requestSent)) return false;
  abandonResponse(stream);
  // The caller is still in the midst of a list of rules, and perhaps of the dispatcher.
  process.nextTick(() =>
    stream.guard(() => {
      if (stream.connectedAt >= 0) stream.requestBody = stream.requestSink = null;
      if (bodyLost) request.length = 0;
      forgetAttempt(stream);
      prepare(bodyLost);
      if (typeof target === 'number') {
        stream.stage = Stage.FrontendRules;
        stream.steps = stepsFromHttpRequest(stream);
        stream.ruleIndex = target;
      } else if (!enterBackend(stream, target)) return;
      advance(stream);
    }),
  );
  return true;
}

function forgetAttempt(stream: PipelineStream): void {
  stream.runtime.dispatcher.exit(stream);
  stream.backend = stream.frontend;
  stream.hasBackend = stream.responseEnded = stream.requestSent = false;
  stream.chosenBackend = stream.firstBackend = stream.server = stream.response = stream.responseBody = null;
  stream.serverStatus = stream.retries = stream.ruleIndex = 0;
  stream.routedAt = stream.assignedAt = stream.connectedAt = stream.responseAt = stream.waitUntil = -1;
  stream.cause = stream.causeStage = '-';
}

export function useServersOf(stream: PipelineStream, backend: ProxyConfig): void {
  const { dispatcher, counters } = stream.runtime;
  stream.firstBackend ??= stream.backend;
  dispatcher.exit(stream);
  stream.backend = backend;
  dispatcher.enter(stream);
  counters.backendChosen(stream);
}
