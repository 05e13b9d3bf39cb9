import type { ProxyConfig } from '../../config/proxy.ts';
import type { HttpVersion } from '../client-protocol.ts';
import { closeStream } from './ending.ts';
import { CONTENT_STEP, SWITCHING_STEP } from './steps.ts';
import type { PipelineStream } from './stream.ts';

/** Reads a TCP stream's connection again as HTTP, for `switch-mode` or because the `backend` of its choice needs that. */
export function switchToHttp(stream: PipelineStream, protocol: HttpVersion | null, backend: ProxyConfig | null): void {
  const { session } = stream;
  if (session.listener.bind.rawOnly) return stream.drop('I');
  if (backend) session.httpTimeouts = backend.timeouts;
  session.switchedFrom = { stream, backend };
  // The HTTP streams count these bytes.
  stream.bytesIn = 0;
  session.runtime.tracking.streamClosed(stream);
  stream.client.switchToHttp?.(stream.requestBody?.bytes ?? null, protocol);
  closeStream(stream, false);
}

/** An HTTP/1 request goes on where the TCP stream stopped. Each HTTP/2 request starts afresh. */
export function continueSwitched(heir: PipelineStream): void {
  const { session } = heir;
  const switched = session.switchedFrom;
  session.switchedFrom = null;
  // After a reload the request must meet the new rules.
  if (!switched || session.protocol !== 'h1' || switched.stream.config !== heir.config) return;
  heir.config.language.initSlots.inherit(heir, switched.stream);
  heir.overrides = switched.stream.overrides;
  heir.chosenBackend = switched.backend;
  heir.steps &= ~(switched.backend ? CONTENT_STEP | SWITCHING_STEP : CONTENT_STEP);
}
