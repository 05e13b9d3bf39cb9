import { Stage } from '../stage.ts';
import type { PipelineStream } from './stream.ts';

/**
 * Whether a client's half-close counts as giving up. Where the config does not say, it does for as long as an HTTP
 * request waits for a server or its response. Rules and services still answer such a client.
 */
export function abortsOnClose({ backend, isHttp, stage, serviceName, responseEnded }: PipelineStream): boolean {
  return backend.forward.abortOnClose ?? (isHttp && stage >= Stage.Assigning && serviceName === null && !responseEnded);
}

/** The client will send no more. It may still be reading. */
export function onClientEnd(stream: PipelineStream): void {
  if (stream.closed) return;
  stream.clientEnded = true;
  if (!stream.requestEnded) {
    // The rules go on with what has come, so that the log names the backend that the request was for.
    if (stream.awaitsData) stream.advance();
    stream.fail(400, 'C');
  } else if (abortsOnClose(stream)) {
    onClientLost(stream);
  }
}

export function onClientLost(stream: PipelineStream): void {
  if (stream.stage === Stage.Requesting && stream.isHttp) stream.fail(400, 'C');
  else stream.drop('C');
}
