import type { Request } from '../protocols/http/message.ts';
import type { ClientExchange } from './client-protocol.ts';
import { PipelineStream } from './pipeline/stream.ts';
import type { Session } from './session.ts';
import type { ClientSide } from './sides.ts';

/**
 * Begins an HTTP stream for a client protocol. `request` is null if it could not be read. `idleSince` is the end of the
 * previous response, and `startedAt` the first byte of this request.
 */
export function openStream(
  session: Session,
  client: ClientSide,
  request: Request | null,
  idleSince: number,
  startedAt: number,
): ClientExchange {
  const stream = new PipelineStream(session, client, true, request);
  session.streamCount++;
  stream.idleSince = idleSince;
  stream.startedAt = startedAt;
  return stream;
}
