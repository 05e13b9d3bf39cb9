import { whyNoSystemCalls } from '../io/kernel/libc.ts';
import { ConfigError } from './diagnostics.ts';
import type { Scope } from './scope.ts';

/** For a keyword that traffic or safety depends on. */
export function requireSystemCalls(keyword: string): void {
  const reason = whyNoSystemCalls();
  if (reason !== null) throw new ConfigError(`'${keyword}' needs system calls, but ${reason}`);
}

/** For a keyword that only tunes. False, with a warning, if it can have no effect. */
export function tunesWithSystemCalls(keyword: string, scope: Pick<Scope, 'warn'>): boolean {
  const reason = whyNoSystemCalls();
  if (reason !== null) scope.warn(`'${keyword}' is a tuning hint that has no effect without system calls: ${reason}`);
  return reason === null;
}
