import type { Socket } from 'node:net';
import { reportFault, systemError } from '../faults.ts';
import { type Endpoint, UNIX_ENDPOINT } from '../ip.ts';
import { emptyPipe, fillPipe, pipedBytes, sendFromPipe, WOULD_BLOCK } from '../kernel/splice.ts';
import { startAccepted } from '../listening.ts';
import { BLOCK_SIZE, copyToBlock, recycle } from '../spare-blocks.ts';
import { Transport } from '../transport.ts';
import { BATCH_SIZE, batchBuffer, type BulkSender, READ_SIZE, readBuffer } from '../write-batch.ts';
import { calls, READS_AT, results, SENDS_AT } from './calls.ts';
import { BROKEN, closeSocket, endpointOf, ignoreThisTurn, READABLE, watchFor, type Watched, WRITABLE } from './loop.ts';

/** Gives a descriptor to another driver, for what only that one can do. */
export type Adopt = (fd: number) => Transport;

interface Unsent {
  readonly block: Buffer;
  start: number;
  readonly end: number;
}

/** When a socket that is being read joins the epoll set. Joining and leaving cost more than a read. */
const enum Joining {
  AtOnce,
  /** It has just been accepted, and its first bytes are usually there already. */
  AfterFirstRead,
  /** No more bytes are expected, and it will probably be closed by then. */
  Later,
}

/** In milliseconds. A client that leaves right after its only request is noticed so much later. */
const JOIN_DELAY = 10;
let latecomers: LoopTransport[] = [];

function joinLatecomers(): void {
  const due = latecomers;
  latecomers = [];
  for (const transport of due) transport.join();
}

/** A plain TCP socket in the crate's loop. */
export class LoopTransport extends Transport implements Watched {
  watchedFor: number;
  since: number;
  /** Set while the socket is connecting. It gets 0 or an error's number. */
  onConnected: ((status: number) => void) | null;
  /** Negative once it has been closed. */
  private descriptor: number;
  private readonly adopt: Adopt;
  private readonly peer: Endpoint | null;
  private joining: Joining;
  private heir: Transport | null;
  private reading: boolean;
  private readEnded: boolean;
  protected held: Buffer | null;
  private splicing: boolean;
  /** `wanted`: it shuts down after the queue. `done`: it has, or a write has failed. */
  private writeEnd: 'no' | 'wanted' | 'done';
  private queue: Unsent[] | null;
  private queuedBytes: number;
  private onSent: (() => void) | null;

  constructor(fd: number, adopt: Adopt, peer: Endpoint | null) {
    super();
    this.watchedFor = 0;
    this.since = -1;
    this.onConnected = null;
    this.descriptor = fd;
    this.adopt = adopt;
    this.peer = peer;
    this.joining = Joining.AtOnce;
    this.heir = null;
    this.reading = false;
    this.readEnded = false;
    this.held = null;
    this.splicing = false;
    this.writeEnd = 'no';
    this.queue = null;
    this.queuedBytes = 0;
    this.onSent = null;
  }

  get unsent(): number {
    return this.queuedBytes;
  }

  get holdsBytes(): boolean {
    return this.held !== null;
  }

  get fd(): number {
    return this.descriptor;
  }

  remote(): Endpoint {
    return (
      this.peer ?? this.heir?.remote() ?? (this.descriptor < 0 ? UNIX_ENDPOINT : endpointOf(this.descriptor, true))
    );
  }

  local(): Endpoint {
    return this.heir?.local() ?? (this.descriptor < 0 ? UNIX_ENDPOINT : endpointOf(this.descriptor, false));
  }

  /** Lets `accept` take a new connection, and reads it at once if that has resumed it. */
  start(accept: (transport: Transport) => void): void {
    this.joining = Joining.AfterFirstRead;
    startAccepted(this, accept);
    if (this.reading && !this.closed) this.read();
    if (this.joining === Joining.AfterFirstRead) this.join();
  }

  override expectSilence(): void {
    if (this.joining !== Joining.AfterFirstRead) return;
    this.joining = Joining.Later;
    if (latecomers.push(this) === 1) setTimeout(joinLatecomers, JOIN_DELAY);
  }

  join(): void {
    this.joining = Joining.AtOnce;
    if (!this.closed) this.updateWatch();
  }

  resume(): void {
    if (this.reading || this.readEnded || this.closed) return;
    this.reading = true;
    if (this.held) this.deliverNextTick(this.held);
    this.held = null;
    // Bytes that wait for the next tick, here or with the caller, come first.
    ignoreThisTurn(this);
    this.updateWatch();
  }

  /** The socket leaves the set only if data comes meanwhile, which most pauses are too short for. */
  pause(): void {
    this.reading = false;
  }

  setKeepAlive(idleSeconds: number): void {
    if (this.heir) this.heir.setKeepAlive(idleSeconds);
    else calls.keepAlive(this.descriptor, idleSeconds);
  }

  toSocket(): Socket {
    return this.handOver().toSocket();
  }

  /** Gives the socket and its unsent bytes to the other driver. Only the addresses and `setKeepAlive` still work here. */
  handOver(): Transport {
    return this.bequeath(this.adopt);
  }

  /** Like `handOver`, for any transport that `make` puts on the descriptor. */
  bequeath<Heir extends Transport>(make: (fd: number) => Heir): Heir {
    if (!this.retire()) throw new Error('a closed connection cannot be handed over');
    watchFor(this, 0);
    const heir = (this.heir = make(this.descriptor));
    if (this.held) heir.unread(this.held);
    for (const { block, start, end } of this.queue ?? []) heir.send(block, start, end);
    this.dropQueue();
    return heir;
  }

  onReady(events: number): void {
    if (this.onConnected) return this.onConnected(events & BROKEN ? calls.takeError(this.descriptor) : 0);
    const { since } = this;
    if (this.queue !== null && events & (WRITABLE | BROKEN)) this.sendQueue();
    // Whoever heard that the queue is empty may have closed the socket, or only now resumed it.
    if (this.watchedFor === 0 || this.since !== since) return;
    if (this.reading && events & (READABLE | BROKEN)) this.read();
    else this.updateWatch();
  }

  get readsWithOthers(): boolean {
    return this.reading && !this.splicing;
  }

  private read(): void {
    const most = this.splicing ? (this.receiver.spliceable?.() ?? 0) : 0;
    const count = most > 0 ? fillPipe(this.descriptor, most) : receiveOne(this.descriptor);
    if (most === 0 || count <= 0) return this.onRead(0, count);
    this.deliver(pipedBytes, count);
    emptyPipe();
  }

  onRead(start: number, count: number): void {
    if (count < 0) {
      if (count !== WOULD_BLOCK) this.fail(systemError(count));
    } else if (!this.reading) {
      // The bytes of another socket, which were read by the same call, have paused this one. An end is read again.
      if (count > 0) this.held = Buffer.copyBytesFrom(readBuffer, start, count);
    } else if (count > 0) {
      this.deliver(readBuffer, count, start);
    } else {
      this.readEnded = true;
      this.reading = false;
      this.deliver(readBuffer, 0);
    }
  }

  private updateWatch(): void {
    if (this.joining !== Joining.AtOnce && this.queue === null) return;
    const status = watchFor(this, (this.reading ? READABLE : 0) | (this.queue ? WRITABLE : 0));
    if (status < 0) this.failSoon(status);
  }

  override get canSplice(): boolean {
    return true;
  }

  override allowSplicing(): void {
    this.splicing = true;
  }

  protected override sendPiped(count: number): void {
    const sent = !this.canSplice || this.writeEnd !== 'no' || this.queue ? 0 : sendFromPipe(this.descriptor, count);
    if (sent < count) super.sendPiped(count - sent);
  }

  override get bulkSender(): BulkSender | null {
    return this.writeEnd === 'no' && this.queue === null ? sendTogether : null;
  }

  send(buffer: Buffer, start: number, end: number): void {
    if (this.writeEnd !== 'no') return;
    this.sendRest(buffer, start, end, this.queue === null ? calls.sendFrom(this.descriptor, buffer, start, end) : 0);
  }

  /** `sent` is the result of a try to send all of it. */
  sendRest(buffer: Buffer, start: number, end: number, sent: number): void {
    if (sent === end - start) return;
    if (sent < 0 && sent !== WOULD_BLOCK) return this.failSoon(sent);
    start += Math.max(sent, 0);
    const queue = (this.queue ??= []);
    this.queuedBytes += end - start;
    for (; start < end; start += BLOCK_SIZE) {
      const length = Math.min(end - start, BLOCK_SIZE);
      queue.push({ block: copyToBlock(buffer, start, start + length), start: 0, end: length });
    }
    this.updateWatch();
    if (this.queue) this.setCongested(true);
  }

  private sendQueue(): void {
    const queue = this.queue!;
    for (let next = queue[0]; next; next = queue[0]) {
      const sent = calls.sendFrom(this.descriptor, next.block, next.start, next.end);
      if (sent === WOULD_BLOCK) return;
      if (sent < 0) return this.failSoon(sent);
      this.queuedBytes -= sent;
      if ((next.start += sent) < next.end) return;
      recycle(queue.shift()!.block);
    }
    if (this.writeEnd === 'wanted' && !this.sayGoodbye()) return;
    this.queue = null;
    this.updateWatch();
    if (this.writeEnd === 'wanted') this.shutDown();
    try {
      if (this.onSent) this.onSent();
      else this.setCongested(false);
    } catch (error) {
      this.fail(reportFault(error));
    }
  }

  private dropQueue(): void {
    for (const { block } of this.queue ?? []) recycle(block);
    this.queue = null;
    this.queuedBytes = 0;
  }

  private failSoon(status: number): void {
    this.writeEnd = 'done';
    this.dropQueue();
    if (this.onSent) this.onSent();
    else this.afterLastRead(() => this.fail(systemError(status)));
  }

  protected shutDown(): void {
    if (this.writeEnd === 'done') return;
    if (!this.queue && !this.sayGoodbye()) {
      this.queue = [];
      this.updateWatch();
    }
    this.writeEnd = this.queue ? 'wanted' : 'done';
    if (!this.queue) calls.shutDown(this.descriptor);
  }

  /** Sends what must come before the shutdown. False if there was no room, so that it is to be tried again. */
  protected sayGoodbye(): boolean {
    return true;
  }

  protected override get canCloseAtOnce(): boolean {
    return this.queue === null;
  }

  protected whenSent(callback: () => void): void {
    if (this.queue) this.onSent = callback;
    else callback();
  }

  protected release(reset: boolean): void {
    // After a shutdown that has left, a reset could overtake what the peer has yet to read.
    closeSocket(this, reset && this.writeEnd !== 'done', this.joining === Joining.Later);
    this.dropQueue();
    this.descriptor = -1;
    this.onSent = null;
  }
}

function receiveOne(fd: number): number {
  results[READS_AT] = fd;
  calls.receiveAll(1, BATCH_SIZE, READ_SIZE);
  return results[READS_AT + 2]!;
}

const sendTogether: BulkSender = (senders, bounds, first, end, passOver) => {
  for (let index = first, job = SENDS_AT; index < end; index++, job += 3) {
    results[job] = (senders[index] as LoopTransport).fd;
    results[job + 1] = bounds[index]!;
    results[job + 2] = bounds[index + 1]!;
  }
  const whole = calls.sendAll(end - first);
  const next = first + whole;
  if (next === end) return passOver(end);
  const short = senders[next] as LoopTransport;
  passOver(next + 1);
  short.sendRest(batchBuffer, bounds[next]!, bounds[next + 1]!, results[SENDS_AT + 3 * whole + 2]!);
};
