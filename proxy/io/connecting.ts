import { tick } from './clock.ts';
import type { Connected, ConnectOptions, Destination } from './driver.ts';
import { reportFault } from './faults.ts';
import { openSocket, type SocketSetup, withOptions } from './kernel/sockets.ts';
import type { Transport } from './transport.ts';

let sourcePortTurn = 0;

export function nextSourcePort({ port, lastPort }: NonNullable<ConnectOptions['source']>): number {
  return port + (sourcePortTurn++ % (lastPort - port + 1));
}

/** A socket with its options and its source address, ready to be connected. Throws an error with a `code`. */
export function prepareSocket(
  destination: Destination,
  type: number,
  source: ConnectOptions['source'],
  setup: SocketSetup,
): number {
  if (!source || 'path' in destination) return openSocket(destination, type, setup, null);
  const port = nextSourcePort(source);
  const isAnywhere = port === 0 && (source.host === '0.0.0.0' || source.host === '::');
  const binding = withOptions(setup, port === 0 ? { portOnConnect: 1 } : { reuseAddress: 1 });
  return openSocket(destination, type, binding, isAnywhere ? null : { host: source.host, port });
}

/** For a failure before the attempt has begun. The result gives up, as that of `connect` does. */
export function failToConnect(done: Connected, error: unknown): () => void {
  const later = setImmediate(finishConnecting, done, null, error as Error);
  return () => clearImmediate(later);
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
