import { tick } from './clock.ts';
import type { Connected, ConnectOptions } from './driver.ts';
import { reportFault } from './faults.ts';
import type { Transport } from './transport.ts';

let sourcePortTurn = 0;

export function nextSourcePort({ port, lastPort }: NonNullable<ConnectOptions['source']>): number {
  return port + (sourcePortTurn++ % (lastPort - port + 1));
}

/** A bug in `done` ends that connection only. */
export function finishConnecting(done: Connected, transport: Transport | null, error: Error | null): void {
  tick();
  try {
    done(transport, error);
  } catch (fault) {
    reportFault(fault);
    transport?.destroy();
  }
}
