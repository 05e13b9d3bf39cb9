import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** The named files of `scripts/`, for the `files` of a proxy. */
export function scripts(...names) {
  return Object.fromEntries(names.map((name) => [name, readFileSync(join(import.meta.dirname, 'scripts', name))]));
}

/**
 * A step that has `lua.evaluate` of `evaluate.lua` work out Lua expressions in turn. Takes pairs of an expression and
 * what it must give, as that script prints it; `ERROR` stands for any error.
 */
export function evaluates(pairs, request = {}) {
  const body = pairs.map(([expression]) => expression).join('\n');
  const answer = pairs.map(([expression, value]) => `${expression} => ${value}\n`).join('');
  return { method: 'POST', path: '/evaluate', body, response: { body: answer }, ...request };
}
