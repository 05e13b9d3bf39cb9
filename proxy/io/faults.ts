import { getSystemErrorMap } from 'node:util';
import { say } from './console.ts';

/** A bug of ours that surfaced while serving one connection. It ends that connection and nothing else. */
export class InternalError extends Error {}

const MAX_REPORTS_A_SECOND = 5;
let second = 0;
let reports = 0;

export function reportFault(cause: unknown): InternalError {
  const now = Math.floor(Date.now() / 1000);
  reports = now === second ? reports + 1 : 1;
  second = now;
  if (reports <= MAX_REPORTS_A_SECOND) {
    const text = cause instanceof Error ? (cause.stack ?? cause.message) : String(cause);
    say('alert', `internal error, please report it: ${text}`);
  }
  return new InternalError('internal error', { cause });
}

export function systemError(errno: number): NodeJS.ErrnoException {
  const [code, message] = getSystemErrorMap().get(errno) ?? ['UNKNOWN', `error ${errno}`];
  return Object.assign(new Error(message), { code, errno });
}
