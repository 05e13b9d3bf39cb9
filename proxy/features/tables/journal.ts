// With the crate, workers tell each other of their changes through the shared journal, so no request waits for the master.
// That reads the journal too, a moment later, and has idle workers catch up.
import { randomInt } from 'node:crypto';
import { type MasterLink, topic, type WorkerLink, type Workers } from '../../core/process/channel.ts';
import { INHERITED_JOURNAL, type JournalLock, SharedJournal } from '../../io/shared-journal.ts';
import type { Batch, Change } from './changes.ts';
import { EntryCursor, sizeOf } from './journal-entries.ts';

export interface JournalPlace {
  /** Where the tables that the master has sent a new worker stand in the journal. */
  position: number;
  mark: number;
  /** The worker's own id. */
  author: number;
  /** The number of its config. An entry that was written under a later one is read only under that. */
  generation: number;
}

export const JOIN_JOURNAL = topic<JournalPlace>('tables.journal.join');
/** How far a worker has read, which is at least as far as it has written. */
const PROGRESS = topic<number>('tables.journal.progress');
/** It follows each new config, also to a worker that has to keep its old one. */
const GENERATION = topic<number>('tables.journal.generation');
const CATCH_UP = topic<null>('tables.journal.catch-up');

/** How soon the master hears that there is something to read, in milliseconds. */
const REPORT_DELAY = 40;
/** A busy worker has reported by then, and need not be told to read. */
const REMINDER_DELAY = 2 * REPORT_DELAY;
const TRIM_STEP = 1 << 20;

export class JournalWorker {
  private readonly master: MasterLink;
  private readonly receive: (batches: Batch<Change>[]) => void;
  private readonly journal: SharedJournal;
  private readonly author: number;
  private generation: number;
  private reportIsDue = false;

  constructor(master: MasterLink, place: JournalPlace, receive: (batches: Batch<Change>[]) => void) {
    this.master = master;
    this.receive = receive;
    this.journal = new SharedJournal(INHERITED_JOURNAL, place.mark, place.position);
    this.author = place.author;
    this.generation = place.generation;
    master.on(CATCH_UP, () => this.report());
    master.on(GENERATION, (generation) => void (this.generation = generation));
  }

  openLock(): JournalLock {
    return this.journal.openLock();
  }

  append(batches: Batch<Change>[]): void {
    this.journal.append(sizeOf(batches), (room, at) => {
      const entry = new EntryCursor(room, at);
      entry.putNumber(this.author);
      entry.putNumber(this.generation);
      entry.putBatches(batches);
    });
    if (!this.reportIsDue) setTimeout(() => this.report(), REPORT_DELAY).unref();
    this.reportIsDue = true;
  }

  /** False if it has stopped at an entry for which it does not have the config yet. */
  catchUp(): boolean {
    return this.journal.read((room, at) => {
      const entry = new EntryCursor(room, at);
      if (entry.number() === this.author) return true;
      if (entry.number() > this.generation) return false;
      this.receive(entry.batches());
      return true;
    });
  }

  private report(): void {
    this.reportIsDue = false;
    this.catchUp();
    this.master.send(PROGRESS, this.journal.position);
  }
}

interface Reader {
  readonly worker: WorkerLink;
  position: number;
  /** It has been told to catch up, and has not reported since. */
  isReminded: boolean;
}

export class JournalMaster {
  private readonly journal: SharedJournal;
  private readonly take: (batches: Batch<Change>[], from: WorkerLink) => void;
  /** By the workers' ids. */
  private readonly readers = new Map<number, Reader>();
  private generation = 0;
  private trimmedTo = 0;
  private reminderIsDue = false;

  constructor(workers: Workers, fd: number, take: (batches: Batch<Change>[], from: WorkerLink) => void) {
    this.journal = new SharedJournal(fd, randomInt(1, 2 ** 48));
    this.take = take;
    workers.on(PROGRESS, (position, { id }) => {
      const reader = this.readers.get(id);
      if (reader) Object.assign(reader, { position, isReminded: false });
      this.catchUp();
    });
  }

  /** Call it right after the worker has been sent the tables as they are. */
  admit(worker: WorkerLink): void {
    const { position, mark } = this.journal;
    this.readers.set(worker.id, { worker, position, isReminded: false });
    worker.send(JOIN_JOURNAL, { position, mark, author: worker.id, generation: this.generation });
  }

  /** Takes in its last changes. */
  dismiss(worker: WorkerLink): void {
    this.catchUp();
    this.readers.delete(worker.id);
  }

  nextGeneration(): void {
    this.catchUp();
    this.generation++;
    for (const { worker } of this.readers.values()) worker.send(GENERATION, this.generation);
  }

  catchUp(): void {
    this.journal.read((room, at) => {
      const entry = new EntryCursor(room, at);
      const from = this.readers.get(entry.number());
      // The master's config is never older than a worker's.
      entry.number();
      if (from) this.take(entry.batches(), from.worker);
      return true;
    });
    this.followReaders();
  }

  /** Frees what all have read, and soon reminds those that are still behind where the master is now. */
  private followReaders(): void {
    const { position } = this.journal;
    const behind = [...this.readers.values()].filter((reader) => reader.position < position);
    const end = Math.min(position, ...behind.map((reader) => reader.position));
    if (end >= this.trimmedTo + TRIM_STEP) this.journal.trim((this.trimmedTo = end));
    if (this.reminderIsDue || behind.every(({ isReminded }) => isReminded)) return;
    this.reminderIsDue = true;
    setTimeout(() => {
      this.reminderIsDue = false;
      for (const reader of this.readers.values()) {
        if (reader.position >= position || reader.isReminded) continue;
        reader.isReminded = true;
        reader.worker.send(CATCH_UP, null);
      }
      this.followReaders();
    }, REMINDER_DELAY).unref();
  }
}
