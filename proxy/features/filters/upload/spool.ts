import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { describeFileError } from '../../../config/files.ts';
import { Backlog } from '../../../protocols/http/backlog.ts';
import type { BufferSpace } from './space.ts';

/** Bytes go to the disk and come back in pieces of about this size. */
const PIECE = 128 * 1024;

/** A queue of bytes: the oldest in a file, if there are many, and the rest in memory. */
export class Spool {
  /** The disk takes no more, so whatever is added stays in memory. */
  full = false;
  private readonly space: BufferSpace;
  private readonly memorySize: number;
  private readonly onStored: () => void;
  private tail = new Backlog();
  private file: FileHandle | null = null;
  private stored = 0;
  private readAt = 0;
  private reservedDisk = 0;
  private reservedMemory = 0;
  private storing: Promise<void> | null = null;

  /** Up to `memorySize` bytes need no file. `onStored` is called whenever `behind` may have become false. */
  constructor(space: BufferSpace, memorySize: number, onStored: () => void) {
    this.space = space;
    this.memorySize = memorySize;
    this.onStored = onStored;
  }

  /** Bytes come faster than the disk takes them. */
  get behind(): boolean {
    return this.storing !== null && this.tail.size > 2 * PIECE;
  }

  get empty(): boolean {
    return this.readAt === this.stored && this.tail.size === 0;
  }

  add(buffer: Buffer, start: number, end: number): void {
    this.tail.data(buffer, start, end);
    if (this.full || this.storing || this.tail.size < PIECE) return;
    const wanted = this.tail.size - this.reservedMemory;
    if (!this.file && this.tail.size <= this.memorySize && this.space.takeMemory(wanted)) this.reservedMemory += wanted;
    else this.startStoring();
  }

  /** The oldest bytes. Call it again only once it has answered. */
  async take(): Promise<Buffer> {
    this.full = true;
    await this.storing;
    if (!this.file || this.readAt === this.stored) {
      const piece = this.tail.bytes.subarray(0, PIECE);
      this.tail.skip(piece.length);
      return piece;
    }
    const piece = Buffer.allocUnsafe(Math.min(PIECE, this.stored - this.readAt));
    const { bytesRead } = await this.file.read(piece, 0, piece.length, this.readAt);
    if (bytesRead === 0) throw new Error('the file of a buffered request has been cut short');
    this.readAt += bytesRead;
    return piece.subarray(0, bytesRead);
  }

  async close(): Promise<void> {
    this.full = true;
    await this.storing;
    const { file, reservedDisk } = this;
    this.file = null;
    this.reservedDisk = 0;
    this.tail = new Backlog();
    this.releaseMemory();
    await file?.close().catch((error: unknown) => this.space.warn(describeFileError(error)));
    this.space.releaseDisk(reservedDisk);
  }

  private startStoring(): void {
    this.storing = this.store()
      .catch((error: unknown) => {
        this.full = true;
        this.space.warn(describeFileError(error));
      })
      .then(() => {
        this.storing = null;
        this.onStored();
      });
  }

  private async store(): Promise<void> {
    while (!this.full && this.tail.size >= PIECE) {
      const { bytes } = this.tail;
      if (!this.space.takeDisk(bytes.length)) throw new Error("'x-buffer-space' is used up");
      this.reservedDisk += bytes.length;
      const file = this.file ?? (await this.createFile());
      const { bytesWritten } = await file.write(bytes, 0, bytes.length, this.stored);
      this.stored += bytesWritten;
      this.tail.skip(bytesWritten);
      this.releaseMemory();
    }
  }

  /** The file loses its name at once, so that not even a crash leaves it behind. */
  private async createFile(): Promise<FileHandle> {
    const path = join(this.space.folder, `fairlead-${randomUUID()}`);
    const file = (this.file = await open(path, 'wx+', 0o600));
    await unlink(path);
    return file;
  }

  private releaseMemory(): void {
    this.space.releaseMemory(this.reservedMemory);
    this.reservedMemory = 0;
  }
}
