import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Keyword, SectionType } from '../../../config/keywords.ts';
import { parseName } from '../../../config/values.ts';

export interface CacheConfig {
  name: string;
  /** In bytes, like `maxObjectSize`. */
  totalSize: number;
  maxObjectSize: number;
  /** In seconds. */
  maxAge: number;
  processVary: boolean;
  maxVariants: number;
}

function setting<Field extends keyof CacheConfig>(
  name: string,
  usage: string,
  field: Field,
  read: (args: Args) => CacheConfig[Field],
  doc: string,
): Keyword<CacheConfig> {
  return { name, args: usage, doc, parse: (cache, args) => void (cache[field] = read(args)) };
}

export const CACHE: SectionType<CacheConfig> = {
  name: 'cache',
  args: '<name>',
  doc: 'A cache in memory for small responses.',
  open: (args) => ({
    name: parseName(args.next('a name')),
    totalSize: 0,
    maxObjectSize: 0,
    maxAge: 60,
    processVary: false,
    maxVariants: 10,
  }),
  nameOf: ({ name }) => name,
  keywords: [
    setting(
      'total-max-size',
      '<megabytes>',
      'totalSize',
      (args) => args.integer(1, 4095) * 2 ** 20,
      'The size of the cache.',
    ),
    setting(
      'max-object-size',
      '<bytes>',
      'maxObjectSize',
      (args) => args.size(),
      'The largest response, head included (default 1/256 of the cache).',
    ),
    setting(
      'max-age',
      '<seconds>',
      'maxAge',
      (args) => args.time('s') / 1000,
      'The longest that a response is kept (default 60).',
    ),
    setting(
      'process-vary',
      'on|off',
      'processVary',
      (args) => args.onOff(),
      'Also keeps responses that vary on Accept-Encoding, Referer or Origin.',
    ),
    setting(
      'max-secondary-entries',
      '<number>',
      'maxVariants',
      (args) => args.integer(1),
      'The most variants of one URL (default 10).',
    ),
  ],
  finish(cache) {
    if (cache.totalSize === 0) throw new ConfigError(`cache '${cache.name}' needs a 'total-max-size'`);
    if (cache.maxObjectSize > cache.totalSize / 2)
      throw new ConfigError(`the 'max-object-size' of cache '${cache.name}' is more than half its 'total-max-size'`);
    cache.maxObjectSize ||= cache.totalSize / 256;
  },
};
