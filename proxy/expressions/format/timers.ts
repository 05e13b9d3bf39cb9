import type { Stream } from '../../core/stream.ts';
import { clock } from '../../io/clock.ts';

// HAProxy's timers in milliseconds, each -1 where its phase never ended.

const between = (from: number, to: number): number => (from < 0 || to < 0 ? -1 : Math.max(to - from, 0));
const end = ({ closedAt }: Stream): number => (closedAt < 0 ? clock.now : closedAt);

/** A response that a rule refused, like a request that one rejected, counts as never received. */
const acceptedResponseAt = ({ isHttp, causeStage, responseAt }: Stream): number =>
  isHttp && causeStage !== 'H' ? responseAt : -1;
const acceptedRequestAt = ({ cause, causeStage, response, requestAt }: Stream): number =>
  cause === 'P' && causeStage === 'R' && response === null ? -1 : requestAt;

/** The accept; for a later request on a connection, the end of the one before. */
export const acceptedAt = (stream: Stream): number => (stream.isFirst ? stream.session.acceptedAt : stream.idleSince);
export const handshakeTime = (stream: Stream): number => (stream.isFirst ? stream.session.handshakeTime : 0);
export const idleTime = (stream: Stream): number => (stream.isHttp ? between(stream.idleSince, stream.startedAt) : 0);
export const headTime = (stream: Stream): number => between(stream.startedAt, acceptedRequestAt(stream));
export const requestTime = (stream: Stream): number => between(acceptedAt(stream), acceptedRequestAt(stream));
export const queueTime = (stream: Stream): number =>
  between(stream.requestAt, stream.causeStage === 'Q' && stream.assignedAt < 0 ? end(stream) : stream.assignedAt);
export const connectTime = (stream: Stream): number => between(stream.assignedAt, stream.connectedAt);
export const responseTime = (stream: Stream): number => between(stream.connectedAt, acceptedResponseAt(stream));
export const dataTime = (stream: Stream): number =>
  between(stream.isHttp ? acceptedResponseAt(stream) : stream.connectedAt, end(stream));
export const activeTime = (stream: Stream): number => between(stream.startedAt, end(stream));
export const totalTime = (stream: Stream): number => between(acceptedAt(stream), end(stream));
export const userTime = (stream: Stream): number => Math.max(totalTime(stream) - Math.max(idleTime(stream), 0), 0);
