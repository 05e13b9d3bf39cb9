// One epoll set for all of this driver's sockets. Node's loop watches the set, and calls `turn` when any is ready.
import { clock, tick } from '../clock.ts';
import { reportFault, systemError } from '../faults.ts';
import { type Endpoint, IpAddress, UNIX_ENDPOINT } from '../ip.ts';
import { arena, BATCH_SIZE, flushAfter, READ_SIZE } from '../write-batch.ts';
import { ADDRESS_AT, calls, MOST_JOBS, READS_AT, READY_COUNT_AT, results } from './calls.ts';

export const [READABLE, WRITABLE] = [1, 4];
/** An error or a hang-up, which is reported whatever was asked for. */
export const BROKEN = 8 | 16;

/** A socket that can be in the set. */
export interface Watched {
  readonly fd: number;
  readonly isListener?: true;
  /** The events for which it is in the set. Only this file changes it. */
  watchedFor: number;
  /** What was found before this turn is not reported to it. See `ignoreThisTurn`. */
  since: number;
  /** `turn` counts the turns in which any socket was ready. */
  onReady(events: number, turn: number): void;
  /** While this holds and the socket is merely readable, the loop reads it and calls `onRead`, not `onReady`. */
  readonly readsWithOthers: boolean;
  /** `start` is a place in `readBuffer`, and `count` the result of the read. */
  onRead?(start: number, count: number): void;
}

const sockets: (Watched | undefined)[] = [];
const listeners: Watched[] = [];
let watchedCount = 0;
let turns = 0;
let isOpen = false;

const turn = (): void => flushAfter(serveReady);

function serveReady(): void {
  turns = (turns + 1) & 0xfffffff;
  const end = 2 * results[READY_COUNT_AT]!;
  for (let at = 0; at < end; at += 2) {
    const socket = sockets[results[at]!];
    const events = results[at + 1]!;
    if (socket === undefined || socket.since === turns || (events === READABLE && socket.readsWithOthers)) continue;
    results[at + 1] = 0;
    if (socket.isListener) listeners.push(socket);
    else report(socket, events);
  }
  for (let at = 0; at < end;) at = readSome(at, end);
  // A new client's request is read at once, and must not be sent on a connection whose end has come with it.
  while (listeners.length > 0) report(listeners.pop()!, READABLE);
}

function report(socket: Watched, events: number): void {
  try {
    socket.onReady(events, turns);
  } catch (error) {
    reportFault(error);
  }
}

const readers = Array.from<Watched | null>({ length: MOST_JOBS }).fill(null);
const eventOfReader = new Int32Array(MOST_JOBS);

/** Reads the sockets of the events from `at` on, as many as one call takes, and returns where to go on. */
function readSome(at: number, end: number): number {
  let count = 0;
  for (; at < end && count < MOST_JOBS; at += 2) {
    const socket = results[at + 1] === 0 ? undefined : sockets[results[at]!];
    if (socket === undefined || socket.since === turns || !socket.readsWithOthers) continue;
    readers[count] = socket;
    eventOfReader[count] = at;
    results[READS_AT + 3 * count++] = socket.fd;
  }
  const done = count === 0 ? 0 : calls.receiveAll(count, BATCH_SIZE + READ_SIZE, READ_SIZE);
  tick();
  clock.isHeld = true;
  for (let index = 0, job = READS_AT; index < count; index++, job += 3) {
    const socket = readers[index]!;
    readers[index] = null;
    try {
      if (index < done) socket.onRead!(results[job + 1]! - BATCH_SIZE, results[job + 2]!);
    } catch (error) {
      reportFault(error);
    }
  }
  clock.isHeld = false;
  return done < count ? eventOfReader[done]! : at;
}

/** Call it before any other function of the crate's loop. Throws if the process is out of descriptors. */
export function openLoop(): void {
  if (isOpen) return;
  const status = calls.openLoop(arena, results);
  if (status < 0) throw systemError(status);
  isOpen = true;
}

/** The events of this turn may be those of a closed socket with the same number. Real ones are reported again. */
export function ignoreThisTurn(socket: Watched): void {
  socket.since = turns;
}

/** Returns 0, or an error's number. */
export function watchFor(socket: Watched, events: number): number {
  const { fd, watchedFor } = socket;
  if (events === watchedFor) return 0;
  const status = calls.watch(fd, watchedFor, events);
  if (events === 0) forget(socket);
  if (events === 0 || status < 0) return status;
  socket.watchedFor = events;
  if (watchedFor !== 0) return 0;
  while (sockets.length < fd) sockets.push(undefined);
  sockets[fd] = socket;
  ignoreThisTurn(socket);
  if (watchedCount++ === 0) calls.whenReady(turn);
  return 0;
}

/** The kernel takes a socket out of the set when its last descriptor closes. One that is shared needs `watchFor(…, 0)`. */
export function closeSocket(socket: Watched, reset: boolean, drain: boolean): void {
  if (socket.watchedFor !== 0) forget(socket);
  calls.close(socket.fd, reset, drain);
}

function forget(socket: Watched): void {
  socket.watchedFor = 0;
  sockets[socket.fd] = undefined;
  if (--watchedCount === 0) calls.whenReady(null);
}

export function endpointOf(fd: number, ofPeer: boolean): Endpoint {
  calls.readAddress(fd, ofPeer);
  return lastEndpoint();
}

/** The address that the last `accept` or `readAddress` found. */
export function lastEndpoint(): Endpoint {
  const length = results[ADDRESS_AT]!;
  const port = results[ADDRESS_AT + 1]!;
  const at = ADDRESS_AT + 2;
  if (length === 4)
    return {
      ip: IpAddress.fromV4Bits(
        (results[at]! << 24) | (results[at + 1]! << 16) | (results[at + 2]! << 8) | results[at + 3]!,
      ),
      port,
    };
  if (length !== 16) return UNIX_ENDPOINT;
  return { ip: IpAddress.fromBytes(Uint8Array.from(results.subarray(at, at + length))), port };
}
