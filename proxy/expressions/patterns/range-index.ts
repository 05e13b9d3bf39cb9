import { ConfigError } from '../../config/diagnostics.ts';
import { leadingInteger, MAX_INTEGER, MIN_INTEGER } from '../integer.ts';
import type { Integer } from '../sample.ts';
import type { Entry, Index } from './entry.ts';

export type Range = readonly [low: Integer, high: Integer];

function parseBounds(text: string, shape: RegExp, read: (bound: string) => Integer): Range {
  const match = shape.exec(text);
  if (!match || text === '') throw new ConfigError(`'${text}' is neither a number nor a range`);
  const [, low, separator, high] = match;
  const from = low ? read(low) : MIN_INTEGER;
  return [from, separator ? (high ? read(high) : MAX_INTEGER) : from];
}

/** `5`, `1:9`, `1-9`, `1024:` or `:1023`. */
export function parseRange(text: string): Range {
  return parseBounds(text, /^(-?\d+)?(?:([:-])(-?\d+)?)?$/, leadingInteger);
}

/** The same with versions: `3.1` is 3 × 65536 + 1. */
export function parseVersionRange(text: string): Range {
  return parseBounds(text, /^(\d+(?:\.\d*)?)?(?:([:-])(\d+(?:\.\d*)?)?)?$/, (bound) => {
    const [major, minor = 0] = bound.split('.').map(Number);
    return major! * 65536 + minor;
  });
}

/** How many of the sorted bounds are not above the value. */
function rank(bounds: readonly Integer[], value: Integer): number {
  let low = 0;
  for (let high = bounds.length; low < high;) {
    const middle = (low + high) >> 1;
    if (bounds[middle]! <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * Cuts the number line at every bound, and gives each piece to the first range that covers it. Piece 2i + 1 is the
 * bound i itself, and piece 2i the gap below it.
 */
export function rangeIndex(entries: readonly Entry[], parse: (text: string) => Range): Index<Integer> {
  const ranges = entries.map(({ key }) => parse(key));
  const bounds = [...new Set(ranges.flat())].sort((a, b) => (a < b ? -1 : 1));
  const pieceOf = (value: Integer): number => {
    const count = rank(bounds, value);
    return count > 0 && bounds[count - 1] === value ? 2 * count - 1 : 2 * count;
  };
  const owners = Array.from<Entry | undefined>({ length: 2 * bounds.length + 1 });
  // For each piece that a range already has, the next piece to try, so that none is visited twice.
  const skip = new Int32Array(owners.length);
  for (const [index, [low, high]] of ranges.entries()) {
    const last = pieceOf(high);
    for (let piece = pieceOf(low); piece <= last;) {
      const next = skip[piece] || piece + 1;
      owners[piece] ??= entries[index];
      skip[piece] = Math.max(next, last + 1);
      piece = next;
    }
  }
  return { find: (value) => owners[pieceOf(value)] };
}
