// Small writes gather here and leave together at the end of the event loop's turn. A head and its body, or a burst of
// chunks, make one packet; and with the system calls back to back, the kernel's code stays in the processor's cache and
// each peer is woken once.
import { reportFault } from './faults.ts';

export interface Sender {
  readonly closed: boolean;
  /** True while some of its bytes are in the batch. */
  batched: boolean;
  send(buffer: Buffer, start: number, end: number): void;
  /** Set while its bytes can leave in one call with those of its neighbours in the batch. */
  readonly bulkSender: BulkSender | null;
}

/** Sends for the senders from `first` up to `end`, or some of the first. Before it calls any, it says how far it came. */
export type BulkSender = (
  senders: readonly (Sender | null)[],
  bounds: Int32Array,
  first: number,
  end: number,
  passOver: (end: number) => void,
) => void;

export const BATCH_SIZE = 128 * 1024;
const MAX_SENDERS = 64;
/** The most that one read takes. */
export const READ_SIZE = 256 * 1024;
/** Sockets are read in one call until they have given so much, so that their bytes are still in the cache when used. */
const READ_TOGETHER = 64 * 1024;

// The batch and the read buffer are one allocation, so that copying between them needs no view of either.
export const arena = Buffer.allocUnsafeSlow(BATCH_SIZE + 2 * READ_SIZE + READ_TOGETHER);
export const batchBuffer = arena.subarray(0, BATCH_SIZE);
/** Every connection reads into this, and has finished with the bytes when its receiver returns. */
export const readBuffer = arena.subarray(BATCH_SIZE);
/** Its start, for reading one socket. Several are read behind it, since TLS may use it while their bytes wait. */
export const singleRead = readBuffer.subarray(0, READ_SIZE);

const senders = Array.from<Sender | null>({ length: MAX_SENDERS }).fill(null);
/** Where each sender's bytes begin, and after the last where they end. */
const bounds = new Int32Array(MAX_SENDERS + 1);
let count = 0;
let sent = 0;
let flushIsDue = false;
const lastWriters: (() => void)[] = [];

function passOver(end: number): void {
  for (; sent < end; sent++) {
    senders[sent]!.batched = false;
    senders[sent] = null;
  }
}

export function flush(): void {
  // Sending can report congestion, and whoever hears of it may write again.
  while (sent < count) {
    const index = sent;
    const sender = senders[index]!;
    const bulk = sender.closed ? null : sender.bulkSender;
    try {
      if (bulk !== null) {
        let end = index + 1;
        while (end < count && !senders[end]!.closed && senders[end]!.bulkSender === bulk) end++;
        bulk(senders, bounds, index, end, passOver);
      } else {
        passOver(index + 1);
        if (!sender.closed) sender.send(batchBuffer, bounds[index]!, bounds[index + 1]!);
      }
    } catch (error) {
      reportFault(error);
    }
  }
  count = sent = 0;
}

/** For a driver that calls `work` for a whole turn's reads. What they write leaves at its end, which spares a `setImmediate`. */
export function flushAfter(work: () => void): void {
  flushIsDue = true;
  try {
    work();
  } finally {
    endTurn();
  }
}

/** Calls back after this turn's reads, so that what it writes still leaves with the batch. */
export function beforeTurnEnds(callback: () => void): void {
  lastWriters.push(callback);
  scheduleFlush();
}

function scheduleFlush(): void {
  if (!flushIsDue) setImmediate(endTurn);
  flushIsDue = true;
}

function endTurn(): void {
  flushIsDue = true;
  do {
    for (let next = lastWriters.shift(); next; next = lastWriters.shift()) {
      try {
        next();
      } catch (error) {
        reportFault(error);
      }
    }
    flush();
  } while (lastWriters.length > 0);
  flushIsDue = false;
}

/** Makes room, and returns where it begins. */
function reserve(sender: Sender, length: number): number {
  if (bounds[count]! + length > BATCH_SIZE) flush();
  if (count === 0 || senders[count - 1] !== sender) {
    if (count === MAX_SENDERS) flush();
    scheduleFlush();
    sender.batched = true;
    senders[count] = sender;
    bounds[count + 1] = bounds[count]!;
    count++;
  }
  const at = bounds[count]!;
  bounds[count] = at + length;
  return at;
}

/** Writes from `at` on, and returns where it stopped. It must not write to a transport meanwhile. */
export type Fill = (bytes: Buffer, at: number) => number;

/** `most` is at most BATCH_SIZE. Returns how much was written. */
export function batchFrom(sender: Sender, most: number, fill: Fill): number {
  const at = reserve(sender, most);
  bounds[count] = at;
  return (bounds[count] = fill(batchBuffer, at)) - at;
}

export function batchBytes(sender: Sender, buffer: Buffer, start: number, end: number): void {
  const at = reserve(sender, end - start);
  if (buffer === readBuffer) arena.copyWithin(at, BATCH_SIZE + start, BATCH_SIZE + end);
  else batchBuffer.set(new Uint8Array(buffer.buffer, buffer.byteOffset + start, end - start), at);
}
