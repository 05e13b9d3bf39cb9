import type { Workers } from '../../core/process/channel.ts';
import { INVALIDATE } from './cache/report.ts';

/** Passes on to the other workers what one has learnt is out of date in a cache. */
export function relayInvalidations(workers: Workers): void {
  workers.on(INVALIDATE, (message, from) => {
    for (const worker of workers.all) if (worker !== from) worker.send(INVALIDATE, message);
  });
}
