import { Stage } from '../../core/stage.ts';
import type { Stream } from '../../core/stream.ts';
import { statusSent } from '../../expressions/fetches/stream.ts';
import { clock } from '../../io/clock.ts';

declare module '../../core/slots.ts' {
  interface StreamSlots {
    /** The attempts that were followed by a retry. */
    failedAttempts: FailedAttempt[] | null;
  }
}

/** One try at a server. Its times count from its own start, in milliseconds, and are -1 for a moment not reached. */
export interface Attempt {
  address: string | undefined;
  status: number | undefined;
  connect: number;
  head: number;
  total: number;
  bytes: number;
}

interface FailedAttempt extends Attempt {
  endedAt: number;
}

const CLIENT_LEFT = 499;

/** The status that the client got, or 499 if it left before there was one. */
export function finalStatus(stream: Stream): number {
  const left = stream.cause === 'C' && stream.serverStatus === 0 && stream.causeStage !== 'R';
  return left ? CLIENT_LEFT : (statusSent(stream) ?? CLIENT_LEFT);
}

/** The same for a TCP stream, which has no status of its own. */
export function connectionStatus({ connectedAt, cause }: Stream): number {
  return connectedAt >= 0 ? 200 : cause === 'P' ? 403 : 502;
}

export const triedServer = ({ assignedAt, server }: Stream): boolean => assignedAt >= 0 && server !== null;

function sinceStart(stream: Stream, moment: number): number {
  const start = Math.max(stream.failedAttempts?.at(-1)?.endedAt ?? -1, stream.assignedAt);
  return triedServer(stream) && moment >= start ? moment - start : -1;
}

export const connectTime = (stream: Stream): number =>
  stream.causeStage === 'C' || stream.stage === Stage.Connecting ? -1 : sinceStart(stream, stream.connectedAt);
export const headTime = (stream: Stream): number => sinceStart(stream, stream.responseAt);
export const totalTime = (stream: Stream): number => sinceStart(stream, stream.closed ? stream.closedAt : clock.now);

export function serverAddress(stream: Stream): string | undefined {
  const destination = triedServer(stream) ? stream.runtime.dispatcher.destination(stream) : null;
  if (!destination) return undefined;
  if ('path' in destination) return `unix:${destination.path}`;
  const { host, port } = destination;
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** What the server answered. A failure counts as 502, and a time-out as 504. */
export function serverStatus(stream: Stream): number | undefined {
  if (!triedServer(stream)) return undefined;
  return stream.serverStatus || (stream.cause === 's' ? 504 : stream.cause === 'C' ? undefined : 502);
}

export function noteFailedAttempt(stream: Stream, timedOut: boolean): void {
  const attempt: FailedAttempt = {
    address: serverAddress(stream),
    status: stream.serverStatus || (timedOut ? 504 : 502),
    connect: connectTime(stream),
    head: headTime(stream),
    total: totalTime(stream),
    bytes: 0,
    endedAt: clock.now,
  };
  (stream.failedAttempts ??= []).push(attempt);
}
