/** `proxy_cache` and its options. Those of the FastCGI module mean the same. */
import { BadValue, NOWHERE, NotNeeded, expected, integer, size } from '../values.ts';
import { parseExpiry } from './messages.ts';
import {
  type DirectiveRule,
  type DirectiveRules,
  SERVER_AND_BELOW,
  harmless,
  onOneLine,
  onOrOff,
  plain,
} from './reader.ts';

/** nginx keeps its cache on disk, and the proxy in memory. */
const MAX_MEGABYTES = 64;
const USUAL_STATUSES = [200, 301, 302];
const HEEDED = ['x-accel-expires', 'expires', 'cache-control', 'set-cookie', 'vary'];

const rule = (least: number, most: number, read: DirectiveRule['read']) =>
  harmless(plain(SERVER_AND_BELOW, least, most, read));

const RULES: DirectiveRules = {
  cache_path: harmless(
    plain(['http'], 2, 20, (words, at) => {
      const option = (name: string) => words.find((word) => word.startsWith(`${name}=`))?.slice(name.length + 1);
      const [, name = ''] = /^([\w-]+):/.exec(option('keys_zone') ?? '') ?? expected('a keys_zone', words.join(' '));
      const megabytes = Math.ceil(size.parse(option('max_size') ?? '1g', NOWHERE) / 2 ** 20);
      at.reader.snippet.caches.set(name, Math.max(2, Math.min(megabytes, MAX_MEGABYTES)));
    }),
  ),
  cache: rule(1, 1, ([zone = ''], at) => (at.block.options.cache = zone !== 'off' && { zone, place: at.place })),
  cache_key: rule(1, 1, ([key = ''], at) => (at.block.options.cacheKey = at.phrase(onOneLine(key)))),
  cache_valid: rule(1, 20, (words, at) => {
    const seconds = parseExpiry(words.at(-1) ?? '');
    if (typeof seconds !== 'number' || seconds < 0) expected('a time such as 10m', words.join(' '));
    const listed = words.slice(0, -1).map((word) => (word === 'any' ? word : integer(200, 599).parse(word, NOWHERE)));
    for (const status of listed.length > 0 ? listed : USUAL_STATUSES) at.add('cacheTimes', { status, seconds });
  }),
  cache_bypass: rule(1, 20, (words, at) => at.add('cacheBypasses', ...words.map((word) => at.phrase(onOneLine(word))))),
  no_cache: rule(1, 20, (words, at) => at.add('uncached', ...words.map((word) => at.phrase(onOneLine(word))))),
  ignore_headers: rule(1, 9, (words, at) =>
    at.add('ignoredHeaders', ...HEEDED.filter((name) => words.some((word) => word.toLowerCase() === name))),
  ),
  cache_methods: rule(1, 3, (methods) => {
    if (methods.includes('POST')) throw new BadValue('only GET and HEAD are answered from the cache');
    throw new NotNeeded('GET and HEAD are always answered from the cache');
  }),
  buffering: rule(1, 1, ([text], at) => {
    at.block.options.buffering = onOrOff(text);
    if (!at.reader.snippet.text.includes('_cache')) throw new NotNeeded('responses are streamed');
  }),
};

export const CACHING: DirectiveRules = Object.fromEntries(
  ['proxy', 'fastcgi'].flatMap((module) => Object.entries(RULES).map(([name, each]) => [`${module}_${name}`, each])),
);
