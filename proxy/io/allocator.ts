import { createRequire } from 'node:module';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

interface Koffi {
  load(library: string): { func(prototype: string): (padding: number) => number };
}

let trim: ((padding: number) => number) | null | undefined;
let collect: (() => void) | undefined;

function findTrim(): typeof trim {
  try {
    const koffi = createRequire(import.meta.url)('koffi') as Koffi;
    return koffi.load('libc.so.6').func('int malloc_trim(size_t)');
  } catch {
    return null;
  }
}

/** False without glibc, or without the optional package `koffi`. */
export function canReturnMemory(): boolean {
  return (trim === undefined ? (trim = findTrim()) : trim) !== null;
}

/** glibc keeps freed memory that lies below anything in use, which after a burst of connections is nearly all of it. */
export function returnFreeMemory(): void {
  if (canReturnMemory()) trim?.(0);
}

/** V8 does not know how little memory is left, and frees buffers only when it collects their objects. */
export function collectGarbage(): void {
  if (!collect) setFlagsFromString('--expose-gc');
  (collect ??= runInNewContext('gc') as () => void)();
}
