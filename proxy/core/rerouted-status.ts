import { hasNoBody, reasonFor } from '../protocols/http/message.ts';
import type { Stream } from './stream.ts';

/** Gives the response the status that `x-reroute` named, unless that would change whether it has a body. */
export function applyReroutedStatus({ overrides, response }: Stream): void {
  const status = overrides?.status;
  if (status === undefined || !response || hasNoBody('GET', response.status) || hasNoBody('GET', status)) return;
  response.status = status;
  response.reason = reasonFor(status);
}
