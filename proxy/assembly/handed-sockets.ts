// `-x`: asks the process that this one replaces for its listening sockets.
import { closeSync, readSync, writeSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { type Address, formatAddress } from '../io/address.ts';
import { say } from '../io/console.ts';
import { IpAddress } from '../io/ip.ts';
import { call } from '../io/kernel/libc.ts';
import { AF_UNIX, boundAddress, decodeAddress, encodeAddress, familyOf } from '../io/kernel/socket-address.ts';
import { readNumber } from '../io/kernel/socket-options.ts';
import { type PassedSocket, receiveBatch } from '../io/kernel/socket-passing.ts';
import { networkName, NO_SETUP, openSocket, SOCK_DGRAM, SOCK_STREAM } from '../io/kernel/sockets.ts';
import { literalHost } from '../io/listening.ts';

const PATIENCE = 10_000;
const POLL_INTERVAL = 2;

/** The same text for a `bind` line's address and for the socket that it would make. */
export function identify(address: Address): string {
  if (address.kind !== 'inet') return formatAddress(address);
  return formatAddress({ ...address, host: IpAddress.parse(literalHost(address))?.text ?? address.host });
}

function addressOfSocket(socket: PassedSocket): Address {
  const bound = boundAddress(socket.fd);
  if (familyOf(bound) === AF_UNIX) return { kind: 'unix', path: bound.toString('utf8', 2), socketType: null };
  const { ip, port } = decodeAddress(bound);
  const socketType = readNumber(socket.fd, 'type') === SOCK_DGRAM ? 'datagram' : null;
  const network = networkName(socket.interface, socket.namespace);
  return { kind: 'inet', host: ip.text, port, lastPort: port, relative: false, family: ip.family, socketType, network };
}

/** Node's sockets would drop the descriptors, so this one is read by hand. */
async function poll<Result>(read: () => Result | null): Promise<Result> {
  for (let waited = 0; waited < PATIENCE; waited += POLL_INTERVAL) {
    const result = read();
    if (result !== null) return result;
    await delay(POLL_INTERVAL);
  }
  throw new Error('it does not answer');
}

function readCount(fd: number): number | null {
  const bytes = Buffer.alloc(4);
  try {
    if (readSync(fd, bytes) === bytes.length) return bytes.readInt32LE();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EAGAIN') return null;
    throw error;
  }
  throw new Error("it refuses; its 'stats socket' line needs 'expose-fd listeners'");
}

/** HAProxy may close without waiting for the last confirmation. */
function confirm(fd: number, isLast: boolean): void {
  try {
    writeSync(fd, Buffer.alloc(4));
  } catch (error) {
    if (!isLast) throw error;
  }
}

async function receiveAll(path: string, take: (socket: PassedSocket) => void): Promise<void> {
  const fd = openSocket({ path }, SOCK_STREAM, NO_SETUP, null);
  try {
    const address = encodeAddress({ path });
    call('connect', fd, address, address.length);
    writeSync(fd, '_getsocks\n');
    let missing = await poll(() => readCount(fd));
    while (missing > 0) {
      const batch = await poll(() => receiveBatch(fd));
      batch.forEach(take);
      missing -= batch.length;
      confirm(fd, missing <= 0);
    }
  } finally {
    closeSync(fd);
  }
}

/** The descriptors, by `identify`. A failure is no error, since the addresses can still be bound anew. */
export async function askForSockets(path: string): Promise<Map<string, number>> {
  const sockets = new Map<string, number>();
  await receiveAll(path, (socket) => {
    const identity = identify(addressOfSocket(socket));
    if (sockets.has(identity)) closeSync(socket.fd);
    else sockets.set(identity, socket.fd);
  }).catch((error: Error) => say('warning', `cannot get the old process's sockets from '${path}': ${error.message}`));
  return sockets;
}
