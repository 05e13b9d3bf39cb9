import type { Stream } from '../../core/stream.ts';

/** The largest response head that this stream takes. A subrequest takes what the backend that made it does. */
export function responseHeadSize({ backend, parent, config }: Stream): number {
  return Math.max(
    config.global.http.bufferSize,
    backend.http.responseHeadSize,
    parent?.backend.http.responseHeadSize ?? 0,
  );
}
