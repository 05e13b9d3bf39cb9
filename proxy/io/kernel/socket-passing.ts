// Passes listening sockets to another process, in the format of HAProxy's `_getsocks`, so that either program can take
// over from the other. After their number, they go in batches. The receiver confirms each with any four bytes.
import { constants } from 'node:os';
import { systemError } from '../faults.ts';
import { addressOf, tryCall } from './libc.ts';
import { SOL_SOCKET } from './socket-options.ts';

export interface PassedSocket {
  fd: number;
  /** Empty for none. */
  namespace: string;
  interface: string;
}

/** The kernel takes at most 253 descriptors in a message. */
export const BATCH = 252;
const SCM_RIGHTS = 1;
const MSG_CMSG_CLOEXEC = 0x4000_0000;
const CONTROL_HEAD = 16;
/** After the names of each socket. They once held its options. */
const UNUSED_BYTES = 4;
const LONGEST_ENTRY = 2 * 256 + UNUSED_BYTES;

/** `sendmsg` or `recvmsg` with one piece of data. Both buffers must be outside V8's heap. */
function transfer(name: 'sendmsg' | 'recvmsg', fd: number, data: Buffer, control: Buffer): number {
  const vector = Buffer.allocUnsafeSlow(16);
  vector.writeBigUInt64LE(addressOf(data), 0);
  vector.writeBigUInt64LE(BigInt(data.length), 8);
  const header = BigUint64Array.of(0n, 0n, addressOf(vector), 1n, addressOf(control), BigInt(control.length), 0n);
  return tryCall(name, fd, header, name === 'recvmsg' ? MSG_CMSG_CLOEXEC : 0);
}

const controlFor = (count: number): Buffer => Buffer.allocUnsafeSlow(CONTROL_HEAD + Math.ceil(count / 2) * 8).fill(0);

export function sendBatch(fd: number, sockets: readonly PassedSocket[]): void {
  const counted = (name: string): string => String.fromCharCode(name.length) + name;
  const text = sockets
    .map((each) => counted(each.namespace) + counted(each.interface) + '\0'.repeat(UNUSED_BYTES))
    .join('');
  const data = Buffer.allocUnsafeSlow(text.length);
  data.write(text, 'latin1');
  const control = controlFor(sockets.length);
  control.writeBigUInt64LE(BigInt(CONTROL_HEAD + 4 * sockets.length), 0);
  control.writeInt32LE(SOL_SOCKET, 8);
  control.writeInt32LE(SCM_RIGHTS, 12);
  sockets.forEach((each, index) => control.writeInt32LE(each.fd, CONTROL_HEAD + 4 * index));
  const status = transfer('sendmsg', fd, data, control);
  if (status < 0) throw systemError(status);
}

/** Null if the next batch has not come yet. */
export function receiveBatch(fd: number): PassedSocket[] | null {
  const data = Buffer.allocUnsafeSlow(BATCH * LONGEST_ENTRY).fill(0);
  const control = controlFor(BATCH + 1);
  const status = transfer('recvmsg', fd, data, control);
  if (status === -constants.errno.EAGAIN) return null;
  if (status < 0) throw systemError(status);
  const count = (control.readUInt32LE(0) - CONTROL_HEAD) / 4;
  if (count < 1 || control.readInt32LE(12) !== SCM_RIGHTS) throw new Error('it passed none');
  let at = 0;
  const readName = (): string => data.toString('latin1', at + 1, (at += 1 + data[at]!));
  return Array.from({ length: count }, (_, index) => {
    const socket = { fd: control.readInt32LE(CONTROL_HEAD + 4 * index), namespace: readName(), interface: readName() };
    at += UNUSED_BYTES;
    return socket;
  });
}
