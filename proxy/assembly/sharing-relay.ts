import { HAND_OVER, IS_AWAKE, OPEN_COUNT } from '../core/process/sharing.ts';
import { PING } from './topics.ts';
import type { WorkerPool } from './worker-pool.ts';

/** The master's side. If the wanted worker is not serving, the connection goes to one that is, or else back. */
export function relaySharing(pool: WorkerPool): void {
  const serving = (): WorkerPool['all'] => pool.all.filter(({ state }) => state === 'serving');
  pool.on(OPEN_COUNT, (report, from) => {
    if (serving().some((worker) => worker === from)) pool.broadcast(OPEN_COUNT, report);
  });
  pool.on(IS_AWAKE, (number) =>
    serving()
      .find((worker) => worker.number === number)
      ?.call(PING, null),
  );
  pool.on(HAND_OVER, (message, from, handle) => {
    const target = serving().find(({ number }) => number === message.number) ?? serving()[0] ?? from;
    const close = (): void => handle?.close();
    return target.call(HAND_OVER, message, handle).then(close, close);
  });
}
