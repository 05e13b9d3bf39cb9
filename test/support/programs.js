import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const FAIRLEAD = fileURLToPath(new URL('../../bin/fairlead.js', import.meta.url));
export const FAIRLEAD_PROXY = fileURLToPath(new URL('../../bin/fairlead-proxy.js', import.meta.url));

/**
 * The path of an outside program, or undefined. Debian keeps haproxy and nginx in sbin, off a user's PATH.
 * `HAPROXY_PROGRAM` names another haproxy to compare with.
 */
export function findProgram(name) {
  if (name === 'haproxy' && process.env.HAPROXY_PROGRAM) return process.env.HAPROXY_PROGRAM;
  for (const folder of [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin']) {
    try {
      accessSync(join(folder, name), constants.X_OK);
      return join(folder, name);
    } catch {
      continue;
    }
  }
  return undefined;
}

/** For `test.skipIf(lacks('haproxy'))`. In CI nothing may skip, so there a missing program is an error. */
export function lacks(...names) {
  const missing = names.filter((name) => !findProgram(name));
  if (missing.length > 0 && process.env.CI) throw new Error(`CI needs these programs: ${missing.join(', ')}`);
  return missing.length > 0;
}
