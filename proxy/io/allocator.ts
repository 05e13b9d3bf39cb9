import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { hasCall, tryCall } from './kernel/libc.ts';

let collect: (() => void) | undefined;

/** False without glibc, or without the optional package `koffi`. */
export function canReturnMemory(): boolean {
  return hasCall('malloc_trim');
}

/** glibc keeps freed memory that lies below anything in use, which after a burst of connections is nearly all of it. */
export function returnFreeMemory(): void {
  if (canReturnMemory()) tryCall('malloc_trim', 0);
}

/** V8 does not know how little memory is left, and frees buffers only when it collects their objects. */
export function collectGarbage({ compact = false } = {}): void {
  if (!collect) setFlagsFromString('--expose-gc');
  if (compact) setFlagsFromString('--compact-on-every-full-gc');
  (collect ??= runInNewContext('gc') as () => void)();
  if (compact) setFlagsFromString('--no-compact-on-every-full-gc');
}
