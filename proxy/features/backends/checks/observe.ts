import type { Outcome } from '../../../core/dispatcher.ts';
import type { Stream } from '../../../core/stream.ts';
import type { Server } from '../server.ts';
import { OBSERVED } from '../topics.ts';

/** Tells the master of each error, and of the first success after one. */
export function observe(stream: Stream, server: Server, outcome: Outcome): void {
  const error = errorOf(stream, server.config.check.observe === 'layer7', outcome);
  if (error === undefined || (error === null && !server.suspect)) return;
  server.suspect = error !== null;
  stream.runtime.master.send(OBSERVED, { backend: server.backend.name, server: server.name, error });
}

/** Null for a success, undefined for what says nothing at this layer. */
function errorOf({ serverStatus }: Stream, layer7: boolean, outcome: Outcome): string | null | undefined {
  if (outcome === 'connect-failed') return 'L4 unsuccessful connection';
  if (!layer7) return outcome === 'response-failed' ? undefined : null;
  if (outcome === 'connected') return undefined;
  if (outcome === 'response-failed') return 'Read error (http)';
  return serverStatus < 500 || serverStatus === 501 || serverStatus === 505 ? null : 'Wrong http response';
}
