import { ConfigError } from '../config/diagnostics.ts';
import type { Scope } from '../config/scope.ts';

// Health checks, the global `set-var` and the command `set var` are evaluated in the master, which has no traffic.

const noted = new WeakMap<Scope, string>();

/** For a keyword that reads what only a worker has, such as counts of connections. */
export function requireWorker(name: string, scope: Scope): void {
  const { phase, proxy } = scope;
  noted.set(scope, name);
  if (phase === 'check') throw new ConfigError(`'${name}' cannot be used in a health check`);
  if (phase === 'config' && !proxy) throw new ConfigError(`'${name}' needs traffic, which is not available here`);
}

/** Also gives a keyword that required a worker meanwhile. An ACL is compiled before it is known where it will run. */
export function notingWorker<T>(scope: Scope, compile: () => T): [T, string | undefined] {
  noted.delete(scope);
  return [compile(), noted.get(scope)];
}
