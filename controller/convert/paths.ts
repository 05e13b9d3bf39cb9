/**
 * An Ingress tries a host's paths in one order. Gateway API tries exact paths, then patterns from the longest to the
 * shortest, and then prefixes. This writes each path so that the second order gives the first.
 */
import type { HostEntry } from '../inputs/ingress/host.ts';
import { skipsAuth } from '../inputs/ingress/rule.ts';
import { escapePattern, isUnder, literalLength, pathMatches } from '../model/path.ts';

export interface HttpPath {
  type: 'Exact' | 'PathPrefix' | 'RegularExpression';
  value: string;
}

export interface PlacedPath {
  entry: HostEntry;
  path: HttpPath;
  /** It is too long for the API. `path` then stands for its start, which must be closed. */
  tooLong: boolean;
}

export const ROOT: HttpPath = { type: 'PathPrefix', value: '/' };

const MAX_LENGTH = 1024;
const KEPT_OF_LONG_PATH = 200;
/** It matches nothing, and makes a pattern longer. */
const PADDING = '(?:)';

const encoded = (path: string) => path.replace(/[^\w/.~!$&'()*+,=:@-]+/g, encodeURIComponent);

/** The text that every path of the entry begins with, in lower case. */
function startOf({ match, path }: HostEntry): string {
  const start = match === 'regex' ? (/^[\w/-]*/.exec(path.slice(0, literalLength(path)))?.[0] ?? '') : path;
  return start.toLowerCase();
}

/** The pattern must match a whole path. Where the prefix is rewritten, its one group holds the rest of the path. */
function patternOf({ match, path, rule }: HostEntry): string {
  const prefix = rule.match === 'regex' ? undefined : rule.settings.rewritePrefix;
  const slashes = prefix === '/' ? '/*' : '';
  const rest = prefix ? `${slashes}(.*)` : '.*';
  if (match === 'regex') {
    const text = prefix ? path.replace(/\/$/, '') : path;
    const whole = !prefix && /(?<!\\)(\.\*|\(\.\*\))$/.test(text);
    // A bar outside all brackets leaves a pattern no literal start.
    if (text.includes('|') && literalLength(text) === 0) return `(?i)(?:${text})${rest}`;
    return text === path ? `(?i)${text}${whole ? '' : rest}` : `(?i)${text}${slashes ? '/+(.*)' : '(/.*)'}`;
  }
  if (path === '/') return prefix && !slashes ? '(/.*)' : `/${rest}`;
  if (match === 'begin') return `${escapePattern(path)}${rest}`;
  return `${escapePattern(path)}${slashes ? '(?:/+|$)(.*)' : '(/.*|$)'}`;
}

/** Whether the Gateway would ask for no credentials on a path where the Ingress does. */
const wouldOpen = ({ path, rule, placed }: HostEntry) =>
  placed.rule.service !== undefined && !skipsAuth(rule) && isUnder(path, rule.settings.noAuthPaths);

export function placePaths(entries: readonly HostEntry[]): PlacedPath[] {
  const later: { start: string; entry: HostEntry; path: HttpPath }[] = [];
  const placed = entries.toReversed().map((entry): PlacedPath => {
    const start = startOf(entry);
    const rivals = later.filter((other) => other.start.startsWith(start) || start.startsWith(other.start));
    const longest = Math.max(
      0,
      ...rivals.map(({ path }) => (path.type === 'RegularExpression' ? path.value.length : 0)),
    );
    const hidesPrefix = rivals.some(
      (other) =>
        other.path.type === 'PathPrefix' &&
        other.entry.path !== entry.path &&
        pathMatches('prefix', entry.path, other.entry.path),
    );
    const asPattern = (pattern: string): HttpPath => ({
      type: 'RegularExpression',
      value: pattern + PADDING.repeat(Math.max(0, Math.ceil((longest + 1 - pattern.length) / PADDING.length))),
    });
    let path: HttpPath;
    if (entry.match === 'exact') {
      path = wouldOpen(entry) ? asPattern(escapePattern(entry.path)) : { type: 'Exact', value: encoded(entry.path) };
    } else if (entry.match === 'prefix' && longest === 0 && !hidesPrefix && !wouldOpen(entry)) {
      path = { type: 'PathPrefix', value: encoded(entry.path) };
    } else path = asPattern(patternOf(entry));
    const tooLong = path.value.length > MAX_LENGTH;
    if (tooLong) path = asPattern(`(?i)${escapePattern(start.slice(0, KEPT_OF_LONG_PATH))}.*`);
    if (path.type !== 'Exact') later.push({ start: tooLong ? start.slice(0, KEPT_OF_LONG_PATH) : start, entry, path });
    return { entry, path, tooLong };
  });
  // Where even a stand-in cannot come first, only closing the whole host keeps its requests from a later rule.
  const unplaced = placed.find(({ path }) => path.value.length > MAX_LENGTH);
  return unplaced ? [{ ...unplaced, path: ROOT }] : placed.reverse();
}
