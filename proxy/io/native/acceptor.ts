import { constants } from 'node:os';
import type { Acceptor } from '../driver.ts';
import { systemError } from '../faults.ts';
import type { ListenHandle } from '../handles.ts';
import { reportAcceptFailure } from '../listening.ts';
import { calls } from './calls.ts';
import { READABLE, watchFor, type Watched } from './loop.ts';

const { EAGAIN, ECONNABORTED, EMFILE, ENFILE } = constants.errno;
/** In one turn, so that open connections are served meanwhile and other workers get their share. */
const LARGEST_BURST = 16;
const MOST_TURNED_AWAY = 1024;

/** Held only to be closed when there is no other descriptor. */
let spare = -1;

/** A listening socket in the crate's loop. */
export class LoopAcceptor implements Acceptor, Watched {
  readonly fd: number;
  watchedFor = 0;
  since = -1;
  readonly isListener = true;
  readonly readsWithOthers = false;
  private readonly handle: ListenHandle;
  private readonly take: (fd: number) => void;
  /** It grows while connections keep waiting: a try that finds none costs a system call. */
  private burst = 1;
  private lastReadyAt = -Infinity;

  constructor(handle: ListenHandle, backlog: number, take: (fd: number) => void) {
    this.fd = handle.fd;
    this.handle = handle;
    this.take = take;
    const status = calls.listen(this.fd, backlog) || watchFor(this, READABLE);
    if (status !== 0) throw systemError(status);
    if (spare < 0) spare = calls.openSocket(false);
  }

  onReady(_events: number, turn: number): void {
    this.burst = turn === this.lastReadyAt + 1 ? Math.min(this.burst * 2, LARGEST_BURST) : 1;
    this.lastReadyAt = turn;
    for (let count = 0; count < this.burst && this.watchedFor !== 0; count++) {
      const fd = calls.accept(this.fd);
      if (fd < 0) return this.onFailure(fd);
      this.take(fd);
    }
  }

  close(): void {
    watchFor(this, 0);
    this.handle.close();
  }

  private onFailure(status: number): void {
    this.burst = Math.max(this.burst >> 2, 1);
    if (status === -EAGAIN || status === -ECONNABORTED) return;
    reportAcceptFailure(status);
    if (status !== -EMFILE && status !== -ENFILE) return;
    // Left in the queue, they would keep the loop spinning and their clients waiting.
    if (spare >= 0) calls.close(spare, false, false);
    for (let count = 0, fd = 0; count < MOST_TURNED_AWAY && fd >= 0; count++) {
      fd = calls.accept(this.fd);
      if (fd >= 0) calls.close(fd, false, false);
    }
    spare = calls.openSocket(false);
  }
}
