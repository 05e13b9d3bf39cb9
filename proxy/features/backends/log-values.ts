import type { Stream } from '../../core/stream.ts';
import type { Backend } from './backend.ts';
import { Phase } from './claim.ts';
import type { Server } from './server.ts';

// What log lines say about connections and cookies.

/** The last two letters of the termination code. */
export function cookieLetters({ backendState, backend, hasBackend, isHttp }: Stream): string {
  if (!isHttp || !hasBackend || !backend.backend.cookie?.reportsInLogs) return '--';
  return (backendState?.cookieIn ?? '-').replace('-', 'N') + (backendState?.cookieOut ?? '-').replace('-', 'N');
}

export function processConnections({ runtime }: Stream): number {
  return runtime.backends.gauges.read('connections');
}

export function frontendConnections({ runtime, frontend }: Stream): number {
  return runtime.backends.gauges.read('frontendConnections', frontend.name);
}

/**
 * 1 if this stream has ended but the backend still counts it, as while its log line is written. The line subtracts it.
 */
export function lingersIn(backend: Backend, { backendState: claim, closedAt }: Stream): number {
  return closedAt >= 0 && claim?.counted && claim.backend === backend ? 1 : 0;
}

export function lingersOn(server: Server, { backendState: claim, closedAt }: Stream): number {
  return closedAt >= 0 && claim?.phase === Phase.Holding && claim.server === server ? 1 : 0;
}

/**
 * This and `serverConnections` count this worker only, since polling every backend that has traffic would cost too
 * much.
 */
export function backendConnections(stream: Stream): number {
  const backend = stream.backendState?.backend;
  return backend ? backend.streams - lingersIn(backend, stream) : 0;
}

export function serverConnections(stream: Stream): number {
  const { server } = stream;
  return server === null ? 0 : server.active - lingersOn(server, stream);
}
