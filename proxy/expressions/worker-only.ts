import { ConfigError } from '../config/diagnostics.ts';
import type { Scope } from '../config/scope.ts';
import type { AclTest } from './sample.ts';

// Health checks, the global `set-var` and the command `set var` are evaluated in the master, which has no traffic.

/** For a keyword that reads what only a worker has, such as counts of connections. */
export function requireWorker(name: string, scope: Scope): void {
  scope.workerOnly = name;
  if (scope.phase === 'check') refuseInCheck(name);
  requireProxies(name, scope);
}

/** For a keyword that reads the state of servers, which a health check can do too. */
export function requireProxies(name: string, { phase, proxy }: Scope): void {
  if (phase === 'config' && !proxy) throw new ConfigError(`'${name}' needs traffic, which is not available here`);
}

/** For the use of a named ACL, to which later lines may still add. */
export function requireWorkerFor(tests: readonly AclTest[], scope: Scope): void {
  for (const { needsWorker } of tests) if (needsWorker) requireWorker(needsWorker, scope);
  if (scope.phase !== 'check') return;
  scope.link(() => {
    for (const { needsWorker } of tests) if (needsWorker) refuseInCheck(needsWorker);
  });
}

function refuseInCheck(name: string): never {
  throw new ConfigError(`'${name}' cannot be used in a health check`);
}

/**
 * Runs `compile`, and also returns a keyword in it that only a worker can evaluate, if there was one. An ACL needs this
 * because it is compiled before it is known where it will run.
 */
export function notingWorker<T>(scope: Scope, compile: () => T): [T, string | undefined] {
  scope.workerOnly = undefined;
  return [compile(), scope.workerOnly];
}
