import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';

export const NO_SUCH_CERTIFICATE = "Can't display the certificate: Not found or the certificate is a bundle!";

/** The next word; `usage` is the whole answer if there is none. */
export function expectWord(args: Args, usage: string): string {
  if (args.done) throw new ConfigError(usage);
  return args.next('a word');
}

/** Runs `work`, and passes the message of a ConfigError through `wrap`, which adds HAProxy's wording around it. */
export function explained<T>(wrap: (reason: string) => string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(wrap(error.message)) : error;
  }
}
