// Moves bytes from one socket to another without copying them into this process. One pipe serves all connections,
// since it is empty again at the end of each read: what the receiving socket does not take at once is read out of it.
import { readSync } from 'node:fs';
import { constants } from 'node:os';
import { tryCall } from './libc.ts';
import { O_CLOEXEC, O_NONBLOCK } from './sockets.ts';

export const MAX_PIPE_SIZE = 1024 * 1024;
export const WOULD_BLOCK = -constants.errno.EAGAIN;
const F_SETPIPE_SZ = 1031;
const MOVE_WITHOUT_BLOCKING = 1 | 2;

/**
 * Stands for the bytes in the pipe, wherever a buffer is passed on. Parsers count through it and transports write it,
 * but it holds only zeros, on pages that are never touched.
 */
export const pipedBytes = Buffer.alloc(MAX_PIPE_SIZE);

const ends = Int32Array.of(-1, -1);
let size = 0;
let held = 0;

/** Makes the pipe, or changes its size. False if the process is out of descriptors. */
export function preparePipe(wanted: number): boolean {
  if (size === 0 && tryCall('pipe2', ends, O_NONBLOCK | O_CLOEXEC) < 0) return false;
  if (size !== wanted) tryCall('fcntl', ends[1]!, F_SETPIPE_SZ, (size = wanted));
  return true;
}

export const hasPipe = (): boolean => size > 0;

/** Like a read: the count, 0 at the end, or a negated error number. */
export function fillPipe(fd: number, most: number): number {
  const count = tryCall('splice', fd, null, ends[1]!, null, Math.min(most, size), MOVE_WITHOUT_BLOCKING);
  if (count > 0) held = count;
  return count;
}

/** Returns how many the socket took. A failure shows again when the rest is written. */
export function sendFromPipe(fd: number, count: number): number {
  const sent = Math.max(0, tryCall('splice', ends[0]!, null, fd, null, count, MOVE_WITHOUT_BLOCKING));
  held -= sent;
  return sent;
}

let spill: Buffer | undefined;

/** The next bytes of the pipe, in a buffer that the next call uses again. */
export function readFromPipe(count: number): Buffer {
  const length = readSync(ends[0]!, (spill ??= Buffer.allocUnsafeSlow(MAX_PIPE_SIZE)), 0, count, null);
  held -= length;
  return spill.subarray(0, length);
}

/** Drops what nobody wanted, so that it cannot reach another connection. */
export function emptyPipe(): void {
  while (held > 0) readFromPipe(held);
}
