import * as fs from 'node:fs';
import { constants } from 'node:os';
import { fromConfigText } from '../../../config/diagnostics.ts';
import { print } from '../../../io/console.ts';
import type { Pointer } from './c-api.ts';
import type { Machine, SystemCalls } from './wasm.ts';

/** How the C library numbers errors, which is not how the system does. */
// oxfmt-ignore
const ERROR_NUMBERS = {
  EACCES: 2, EAGAIN: 6, EBADF: 8, EEXIST: 20, EINVAL: 28, EIO: 29, EISDIR: 31, ELOOP: 32, EMFILE: 33, ENAMETOOLONG: 37,
  ENOENT: 44, ENOSPC: 51, ENOSYS: 52, ENOTDIR: 54, ENOTEMPTY: 55, EPERM: 63, EPIPE: 64, EROFS: 69, ESPIPE: 70, EXDEV: 75,
};
type ErrorName = keyof typeof ERROR_NUMBERS;

/** The system's number for each of the library's, since scripts compare the third result of `io.open`. */
export function systemErrorNumbers(): Map<number, number> {
  return new Map(Object.entries(ERROR_NUMBERS).map(([name, own]) => [own, constants.errno[name as ErrorName]]));
}

const OPEN_FLAGS = [
  [0o1, fs.constants.O_WRONLY],
  [0o2, fs.constants.O_RDWR],
  [0o100, fs.constants.O_CREAT],
  [0o200, fs.constants.O_EXCL],
  [0o1000, fs.constants.O_TRUNC],
  [0o2000, fs.constants.O_APPEND],
] as const;
const [STDOUT, STDERR] = [1, 2];

export interface FileAccess {
  /** The absolute path for a name. */
  resolve(name: string): string;
  readonly isLoading: boolean;
  /** While loading: what a file that is opened for reading holds, if that is not to come from the disk. */
  contentOf(path: string): Uint8Array | undefined;
  /** Whether stdout and stderr are written. */
  readonly prints: boolean;
}

interface OpenFile {
  /** A descriptor of the system's, or the whole content. */
  source: number | Uint8Array;
  /** Null for a pipe or a device. */
  position: number | null;
  appends: boolean;
}

function failure(code: ErrorName): Error {
  return Object.assign(new Error(code), { code });
}

function errorNumberOf(work: () => void): number {
  try {
    work();
    return 0;
  } catch (error) {
    return ERROR_NUMBERS[(error as { code: ErrorName }).code] ?? ERROR_NUMBERS.EIO;
  }
}

/** The real files behind Lua's `io`, `os` and `require`. As in HAProxy, using them blocks. */
export class Files {
  private readonly machine: Machine;
  private readonly access: FileAccess;
  private readonly open = new Map<number, OpenFile>();
  /** Once a script has written a file, it reads it from the disk. */
  private readonly written = new Set<string>();
  private lastNumber = STDERR;

  constructor(machine: Machine, access: FileAccess) {
    this.machine = machine;
    this.access = access;
  }

  systemCalls(): SystemCalls {
    const path = (text: Pointer): string => this.access.resolve(fromConfigText(this.machine.textAt(text)));
    return {
      __syscall_openat: (_folder: number, name: Pointer, flags: number) =>
        -errorNumberOf(() => this.openFile(path(name), flags)) || this.lastNumber,
      __syscall_unlinkat: (_folder: number, name: Pointer) => -errorNumberOf(() => fs.unlinkSync(path(name))),
      __syscall_rmdir: (name: Pointer) => -errorNumberOf(() => fs.rmdirSync(path(name))),
      __syscall_renameat: (_from: number, old: Pointer, _to: number, name: Pointer) =>
        -errorNumberOf(() => fs.renameSync(path(old), path(name))),
      // Only `os.tmpname` asks, to learn whether a name is free.
      __syscall_readlinkat: (_folder: number, name: Pointer) =>
        -(errorNumberOf(() => fs.lstatSync(path(name))) || ERROR_NUMBERS.EINVAL),
      __syscall_dup3: (from: number, to: number) => -errorNumberOf(() => this.renumber(from, to)) || to,
      __syscall_fcntl64: () => 0,
      __syscall_ioctl: (number: number) => (number <= STDERR ? 0 : -ERROR_NUMBERS.EINVAL),
      fd_close: (number: number) => errorNumberOf(() => this.close(number)),
      fd_read: (number: number, vectors: Pointer, count: number, result: Pointer) =>
        this.transfer(vectors, count, result, (bytes) => this.read(number, bytes)),
      fd_write: (number: number, vectors: Pointer, count: number, result: Pointer) =>
        this.transfer(vectors, count, result, (bytes) => this.write(number, bytes)),
      fd_seek: (number: number, offset: bigint, whence: number, result: Pointer) =>
        errorNumberOf(() => this.machine.bytes.writeBigInt64LE(BigInt(this.seek(number, offset, whence)), result)),
    };
  }

  closeAll(): void {
    for (const number of this.open.keys()) errorNumberOf(() => this.close(number));
  }

  private openFile(path: string, flags: number): void {
    const mode = OPEN_FLAGS.reduce((sum, [own, system]) => (flags & own ? sum | system : sum), 0);
    const content =
      mode === 0 && this.access.isLoading && !this.written.has(path) ? this.access.contentOf(path) : undefined;
    if (mode !== 0 && this.access.isLoading) this.written.add(path);
    const source = content ?? fs.openSync(path, mode, 0o666);
    const seeks = typeof source !== 'number' || fs.fstatSync(source).isFile();
    const appends = (mode & fs.constants.O_APPEND) !== 0;
    this.open.set(++this.lastNumber, { source, position: seeks ? 0 : null, appends });
  }

  private get(number: number): OpenFile {
    const file = this.open.get(number);
    if (!file) throw failure('EBADF');
    return file;
  }

  private renumber(from: number, to: number): void {
    const file = this.get(from);
    this.close(to);
    this.open.delete(from);
    this.open.set(to, file);
  }

  private close(number: number): void {
    const source = this.open.get(number)?.source;
    this.open.delete(number);
    if (typeof source === 'number') fs.closeSync(source);
  }

  private transfer(vectors: Pointer, count: number, result: Pointer, move: (bytes: Buffer) => number): number {
    const { bytes } = this.machine;
    return errorNumberOf(() => {
      let total = 0;
      for (let at = vectors; at < vectors + count * 8; at += 8) {
        const [start, length] = [bytes.readUInt32LE(at), bytes.readUInt32LE(at + 4)];
        const moved = length > 0 ? move(bytes.subarray(start, start + length)) : 0;
        total += moved;
        if (moved < length) break;
      }
      bytes.writeUInt32LE(total, result);
    });
  }

  private read(number: number, into: Buffer): number {
    if (number === 0) return 0;
    const file = this.get(number);
    const { source, position } = file;
    let count: number;
    if (typeof source === 'number') count = fs.readSync(source, into, 0, into.length, position);
    else {
      const part = source.subarray(position!, position! + into.length);
      into.set(part);
      count = part.length;
    }
    if (position !== null) file.position = position + count;
    return count;
  }

  private write(number: number, bytes: Buffer): number {
    if (number === STDOUT || number === STDERR) {
      if (this.access.prints) print(number === STDOUT ? process.stdout : process.stderr, Buffer.from(bytes));
      return bytes.length;
    }
    const file = this.get(number);
    const { source, position, appends } = file;
    if (typeof source !== 'number') throw failure('EBADF');
    const count = fs.writeSync(source, bytes, 0, bytes.length, appends ? null : position);
    if (position !== null) file.position = appends ? fs.fstatSync(source).size : position + count;
    return count;
  }

  private seek(number: number, offset: bigint, whence: number): number {
    const file = this.open.get(number);
    if (!file || file.position === null) throw failure('ESPIPE');
    const { source, position } = file;
    const size = (): number => (typeof source === 'number' ? fs.fstatSync(source).size : source.length);
    const target = Number(offset) + (whence === 0 ? 0 : whence === 1 ? position : size());
    if (target < 0) throw failure('EINVAL');
    return (file.position = target);
  }
}
