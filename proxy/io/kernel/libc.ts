// The system calls that Node lacks, through the optional package koffi. Nothing is loaded until one is needed.
import { createRequire } from 'node:module';
import { systemError } from '../faults.ts';

const PROTOTYPES = {
  socket: 'int socket(int, int, int)',
  bind: 'int bind(int, const void *, unsigned int)',
  connect: 'int connect(int, const void *, unsigned int)',
  getsockname: 'int getsockname(int, void *, void *)',
  getsockopt: 'int getsockopt(int, int, int, void *, void *)',
  setsockopt: 'int setsockopt(int, int, int, const void *, unsigned int)',
  sendto: 'long sendto(int, const void *, size_t, int, const void *, unsigned int)',
  sendmsg: 'long sendmsg(int, const void *, int)',
  recvmsg: 'long recvmsg(int, void *, int)',
  pipe2: 'int pipe2(void *, int)',
  fcntl: 'int fcntl(int, int, long)',
  splice: 'long splice(int, void *, int, void *, size_t, unsigned int)',
  setns: 'int setns(int, int)',
  chroot: 'int chroot(const char *)',
  prctl: 'int prctl(int, unsigned long, unsigned long, unsigned long, unsigned long)',
  capget: 'int capget(void *, void *)',
  capset: 'int capset(void *, const void *)',
  prlimit: 'int prlimit(int, int, const void *, void *)',
  sched_setaffinity: 'int sched_setaffinity(int, size_t, const void *)',
  syscall: 'long syscall(long, long, long, long)',
  malloc_trim: 'int malloc_trim(size_t)',
} as const;

export type Call = keyof typeof PROTOTYPES;
type Argument = number | string | ArrayBufferView | null;
type Native = (...args: Argument[]) => number;

interface Koffi {
  version: string;
  load(library: null): { func(prototype: string): Native };
  errno(): number;
  address(bytes: ArrayBufferView): bigint;
}

/** The numbers and the layouts of structures in this folder are those that these have in common. */
const ARCHITECTURES = ['x64', 'arm64', 'riscv64', 'loong64'];

let loaded: { koffi: Koffi; libc: ReturnType<Koffi['load']> } | string | undefined;
const functions = new Map<Call, Native>();

function load(): NonNullable<typeof loaded> {
  if (process.env.FAIRLEAD_NO_SYSTEM_CALLS) return 'FAIRLEAD_NO_SYSTEM_CALLS is set';
  if (process.platform !== 'linux' || !ARCHITECTURES.includes(process.arch)) {
    return `they are written for 64-bit Linux, and this is ${process.platform} on ${process.arch}`;
  }
  try {
    const koffi = createRequire(import.meta.url)('koffi') as Koffi;
    return { koffi, libc: koffi.load(null) };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    return `the optional package koffi ${code === 'MODULE_NOT_FOUND' ? 'is not installed' : `does not load (${message})`}`;
  }
}

/** Null if system calls can be made. */
export function whyNoSystemCalls(): string | null {
  loaded ??= load();
  return typeof loaded === 'string' ? loaded : null;
}

export const hasSystemCalls = (): boolean => whyNoSystemCalls() === null;

function library(): Exclude<typeof loaded, string | undefined> {
  loaded ??= load();
  if (typeof loaded === 'string') throw new Error(`this needs system calls, but ${loaded}`);
  return loaded;
}

/** For `-vv` and the start-up log. */
export function describeSystemCalls(): string {
  return hasSystemCalls() ? `yes (koffi ${library().koffi.version})` : `no (${whyNoSystemCalls()})`;
}

function find(name: Call): Native {
  let native = functions.get(name);
  if (!native) functions.set(name, (native = library().libc.func(PROTOTYPES[name])));
  return native;
}

/** For a function that not every C library has. */
export function hasCall(name: Call): boolean {
  try {
    return find(name) !== undefined;
  } catch {
    return false;
  }
}

/** The result, or for a failure the negated error number, as libuv gives it. */
export function tryCall(name: Call, ...args: Argument[]): number {
  const result = find(name)(...args);
  return result < 0 ? -library().koffi.errno() : result;
}

/** Throws an error with a `code` if the call fails. */
export function call(name: Call, ...args: Argument[]): number {
  const result = tryCall(name, ...args);
  if (result < 0) throw systemError(result);
  return result;
}

/** For a pointer inside a structure. The bytes must be outside V8's heap, as those of `Buffer.allocUnsafeSlow` are. */
export function addressOf(bytes: Buffer): bigint {
  return library().koffi.address(bytes);
}
