import { loadCrate } from '../crate.ts';

export interface FinishedHandshake {
  suite: string;
  peersSecret: Buffer;
  ownSecret: Buffer;
  tickets: Buffer;
  received: Buffer;
  mostContent: number;
}

/** The functions of `native/src/sockets.rs`. A negative result is an error's number. */
export interface SocketCalls {
  openLoop(arena: Buffer, results: Int32Array): number;
  whenReady(callback: (() => void) | null): void;
  watch(fd: number, before: number, events: number): number;
  receiveAll(count: number, start: number, size: number): number;
  sendAll(count: number): number;
  sendFrom(fd: number, buffer: Buffer, start: number, end: number): number;
  startRecords(fd: number, handshake: FinishedHandshake): number;
  finishRecords(fd: number): number;
  listen(fd: number, backlog: number): number;
  accept(fd: number): number;
  duplicate(fd: number): number;
  openSocket(isV6: boolean): number;
  connect(fd: number, host: string, port: number): number;
  takeError(fd: number): number;
  readAddress(fd: number, ofPeer: boolean): void;
  keepAlive(fd: number, idleSeconds: number): number;
  shutDown(fd: number): number;
  close(fd: number, reset: boolean, drain: boolean): void;
}

const MOST_EVENTS = 1024;
export const MOST_JOBS = 64;
export const READY_COUNT_AT = 2 * MOST_EVENTS;
export const READS_AT = READY_COUNT_AT + 1;
export const SENDS_AT = READS_AT + 3 * MOST_JOBS;
export const ADDRESS_AT = SENDS_AT + 3 * MOST_JOBS;
/** What does not fit in arguments and return values. It begins with the descriptor and the events of each ready socket. */
export const results = new Int32Array(ADDRESS_AT + 18);

const crate = loadCrate();

/** Null if the crate's socket loop can be used. */
export const whyNoSocketLoop = typeof crate === 'string' ? crate : 'openLoop' in crate ? null : 'it needs Linux';

/** Only for use while `whyNoSocketLoop` is null. */
export const calls = crate as SocketCalls;
