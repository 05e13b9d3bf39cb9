import type { Args } from '../../../config/args.ts';
import type { GlobalConfig } from '../../../config/global.ts';
import type { Keyword, ProxyKeyword } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import { declareFilter, type FilterFactory, isLeftOut } from '../../../core/filter.ts';
import type { Stream } from '../../../core/stream.ts';
import { fetchOf } from '../../../expressions/rows.ts';
import type { Direction } from '../../../protocols/http/message.ts';
import {
  ALGORITHMS,
  type BrotliSettings,
  type CompressionSettings,
  type FilterGlobals,
  type FilterSettings,
} from '../settings.ts';
import { CompressionFilter } from './filter.ts';

/** A frontend and its backend share one filter. */
const createFilter: FilterFactory = (stream) =>
  stream.request && !CompressionFilter.of(stream) ? new CompressionFilter() : null;

function declareCompression(proxy: ProxyConfig): void {
  if (!proxy.filters.includes(createFilter)) declareFilter(proxy, createFilter, 'comp-req', 'comp-res');
}

/** `filter comp-req` and `filter comp-res` overrule `compression direction`, and `filter-sequence` can undo either. */
function directionsOf(proxy: ProxyConfig): FilterSettings['compresses'] {
  const { compressionLines: lines, compresses: stated } = proxy.filterSettings;
  const followsStated = lines.length === 0 || lines.includes('compression');
  const isOn = (direction: Direction, name: string): boolean =>
    (lines.includes(name) || (followsStated && (stated === direction || stated === 'both'))) &&
    !isLeftOut(proxy, name, direction);
  const [request, response] = [isOn('request', 'comp-req'), isOn('response', 'comp-res')];
  return request ? (response ? 'both' : 'request') : response ? 'response' : 'none';
}

/** The filter stands at its first `filter` line, or else last. */
export function addCompressionFilter(proxy: ProxyConfig, scope: Scope): void {
  const settings = proxy.filterSettings;
  const { request, response } = settings.compression;
  if (!settings.brotli && request.algorithms.length + response.algorithms.length === 0) return;
  if (proxy.mode === 'http' || proxy.switchesMode) declareCompression(proxy);
  else if (settings !== proxy.defaults?.filterSettings)
    scope.warn(`'compression' is ignored in '${proxy.name}': it needs 'mode http'`);
  const directions = directionsOf(proxy);
  if (directions !== settings.compresses) proxy.filterSettings = { ...settings, compresses: directions };
}

function repeat<T>(args: Args, read: () => T): T[] {
  const items = [read()];
  while (!args.done) items.push(read());
  return items;
}

type Change = (old: CompressionSettings, args: Args) => Partial<CompressionSettings>;

const addAlgorithms: Change = (old, args) => ({
  algorithms: [...old.algorithms, ...repeat(args, () => args.oneOf(ALGORITHMS))],
});
const addTypes: Change = (old, args) => ({
  types: [...old.types, ...repeat(args, () => args.next('a MIME type').toLowerCase())],
});
const setMinSize: Change = (_old, args) => ({ minSize: args.size() });

function setting(word: string, usage: string, change: Change, doc: string): ProxyKeyword {
  const direction = word.endsWith('-req') ? 'request' : 'response';
  return {
    name: `compression ${word}`,
    args: usage,
    where: 'dfb',
    doc,
    parse(proxy, args) {
      const { compression } = proxy.filterSettings;
      const changed = { ...compression[direction], ...change(compression[direction], args) };
      proxy.filterSettings = { ...proxy.filterSettings, compression: { ...compression, [direction]: changed } };
    },
  };
}

const NAMES = ALGORITHMS.join('|');

export const COMPRESSION_KEYWORDS: readonly ProxyKeyword[] = [
  setting('algo', `${NAMES}…`, addAlgorithms, 'Compresses responses with whichever of these the client prefers.'),
  setting('algo-res', `${NAMES}…`, addAlgorithms, 'The same as `compression algo`.'),
  setting('algo-req', NAMES, addAlgorithms, 'Chooses the algorithm for request bodies.'),
  setting('type', '<type>…', addTypes, 'Compresses only responses whose Content-Type begins with one of these.'),
  setting('type-res', '<type>…', addTypes, 'The same as `compression type`.'),
  setting('type-req', '<type>…', addTypes, 'Compresses only requests whose Content-Type begins with one of these.'),
  setting('minsize-res', '<size>', setMinSize, 'Leaves alone responses that are known to be smaller.'),
  setting('minsize-req', '<size>', setMinSize, 'Leaves alone requests that are known to be smaller.'),
  {
    name: 'compression x-brotli',
    args: '[level <number>] [minsize <size>] [type <type>…]',
    where: 'dfb',
    doc: 'Compresses responses with Brotli for the clients that take it, with a level (default 4) and limits of its own.',
    parse(proxy, args) {
      const brotli: BrotliSettings = { level: 4, minSize: 0, types: [] };
      while (!args.done) {
        const option = args.oneOf(['level', 'minsize', 'type']);
        if (option === 'level') brotli.level = args.integer(0, 11);
        else if (option === 'minsize') brotli.minSize = args.size();
        else brotli.types = repeat(args, () => args.next('a MIME type').toLowerCase());
      }
      proxy.filterSettings = { ...proxy.filterSettings, brotli };
    },
  },
  {
    name: 'compression direction',
    args: 'request|response|both',
    where: 'dfb',
    doc: 'Chooses which bodies are compressed; by default responses.',
    parse(proxy, args) {
      proxy.filterSettings = { ...proxy.filterSettings, compresses: args.oneOf(['request', 'response', 'both']) };
    },
  },
  {
    name: 'compression offload',
    args: '',
    where: 'dfb',
    doc: 'Hides Accept-Encoding from servers, so that only the proxy compresses.',
    parse(proxy, _args, scope) {
      if (proxy.kind === 'defaults') scope.warn("'compression offload' is ignored in a 'defaults' section");
      else proxy.filterSettings = { ...proxy.filterSettings, offload: true };
    },
  },
  ...['compression', 'comp-req', 'comp-res'].map((name): ProxyKeyword => ({
    name: `filter ${name}`,
    args: '',
    where: 'fb',
    doc: 'Places compression among the other filters; without such a line it comes last.',
    parse(proxy) {
      const settings = proxy.filterSettings;
      proxy.filterSettings = { ...settings, compressionLines: [...settings.compressionLines, name] };
      declareCompression(proxy);
    },
  })),
];

function tuning(
  name: string,
  min: number,
  max: number,
  set: (filters: FilterGlobals, value: number) => unknown,
  doc: string,
): Keyword<GlobalConfig> {
  return { name, args: '<number>', doc, parse: (global, args) => void set(global.filters, args.integer(min, max)) };
}

export const COMPRESSION_GLOBALS: readonly Keyword<GlobalConfig>[] = [
  tuning('tune.comp.maxlevel', 1, 9, ({ zlib }, value) => (zlib.level = value), 'The compression level (default 1).'),
  tuning('tune.zlib.memlevel', 1, 9, ({ zlib }, value) => (zlib.memLevel = value), "zlib's memory level (default 8)."),
  tuning(
    'tune.zlib.windowsize',
    8,
    15,
    ({ zlib }, value) => (zlib.windowBits = Math.max(9, value)),
    "zlib's window, in bits (default 15).",
  ),
  tuning(
    'maxcomprate',
    0,
    2 ** 31 - 1,
    (filters, value) => (filters.maxCompressionRate = value * 1024),
    'Starts no new compression while more kilobytes a second than this go in.',
  ),
  tuning(
    'maxcompcpuusage',
    1,
    100,
    (filters, value) => (filters.maxCompressionCpu = value % 100),
    'Starts no new compression while a worker uses more than this percentage of a core.',
  ),
];

/** The response's compression algorithm. Before the head is sent, it is the one that will be used. */
function algorithmOf(stream: Stream): string | undefined {
  if (stream.headSent) return stream.filterState?.compression?.algorithm;
  return CompressionFilter.of(stream)?.responseAlgorithm(stream) ?? undefined;
}

export const COMPRESSION_FETCHES = [
  fetchOf(
    'res.comp',
    'bool',
    'response',
    'Whether the proxy compresses the response.',
    (stream) => algorithmOf(stream) !== undefined,
  ),
  fetchOf(
    'res.comp_algo',
    'str',
    'response',
    'The algorithm that the proxy compresses the response with.',
    algorithmOf,
  ),
  fetchOf(
    'x-res.comp_ratio',
    'str',
    'end',
    'How many times smaller compression made the body, such as `3.25`.',
    (stream) => {
      const compression = stream.filterState?.compression;
      return compression?.bytesOut ? (compression.bytesIn / compression.bytesOut).toFixed(2) : undefined;
    },
  ),
];
