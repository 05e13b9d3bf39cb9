import { topic } from '../../core/process/channel.ts';
import type { CookieOverride } from './backend.ts';
import type { Phase } from './claim.ts';
import type { ServerStatus } from './status.ts';

export interface ServerName {
  backend: string;
  server: string;
}

/** The streams that were on a server when its status changed, for the log message. */
export interface AffectedStreams {
  active: number;
  requeued: number;
  /** Still in the server's own queue. */
  queued: number;
}

export interface Load {
  active: number;
  peak: number;
  queued: number;
  peakQueued: number;
  selections: number;
  /** Idle connections. */
  idle: number;
}

export interface BackendLoad extends Load {
  name: string;
  servers: (Load & { name: string })[];
}

/** A claim as the master needs it. With `holds`, it has a slot there already. */
export interface ClaimMessage {
  ticket: number;
  backend: string;
  holds: string | null;
  target: string | null;
  preferred: string | null;
  avoid: string | null;
  forced: boolean;
  key: number;
  priorityClass: number;
  priorityOffset: number;
}

export interface ClaimAnswer {
  ticket: number;
  /** Null if the master no longer has the backend. */
  phase: Phase | null;
  server: string | null;
  /** The server is the claim's target. */
  direct: boolean;
  serverPosition: number;
  backendPosition: number;
}

// From the master.
export const STATUS = topic<ServerName & { status: ServerStatus }, AffectedStreams>('backend.status');
export const SHUT_STREAMS = topic<ServerName & { cause: 'D' | 'U' | 'K' }>('backend.shut');
export const SUSPECT = topic<ServerName>('backend.suspect');
export const COOKIES = topic<{ backend: string; override: CookieOverride }>('backend.cookies');
export const PUBLISH = topic<{ backend: string; published: boolean }>('backend.publish');
/** Null asks for every backend. */
export const LOAD = topic<readonly string[] | null, BackendLoad[]>('backend.load');
export const CLEAR_COUNTERS = topic<{ all: boolean }>('backend.clear');
export const CLAIM_ANSWER = topic<ClaimAnswer>('backend.answer');
export const READ_GAUGES = topic<readonly string[], number[]>('backend.gauges');

// From a worker.
export const CLAIM = topic<ClaimMessage>('backend.claim');
export const WITHDRAW = topic<number>('backend.withdraw');
/** `error` is null for a success. */
export const OBSERVED = topic<ServerName & { error: string | null }>('backend.observed');
export const GAUGES_ELSEWHERE = topic<readonly string[], number[]>('backend.elsewhere');
