import type { Stream } from '../../core/stream.ts';

/** The largest response head that this stream takes. A subrequest takes what the backend that made it does. */
export function responseHeadSize({ backend, parent, config }: Pick<Stream, 'backend' | 'parent' | 'config'>): number {
  return Math.max(
    config.global.http.bufferSize,
    backend.http.responseHeadSize,
    parent?.backend.http.responseHeadSize ?? 0,
  );
}
