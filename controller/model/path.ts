import { compileRegex } from '../../proxy/index.ts';

/** `prefix` compares whole segments, `begin` compares characters. A pattern ignores case and is anchored at the start. */
export type PathKind = 'exact' | 'prefix' | 'begin' | 'regex';

export interface PathMatch {
  kind: PathKind;
  /** In comparable form, unless it is a pattern. */
  text: string;
}

/** A path that is the same in comparable form, as nearly all are. Each byte leaves the pattern one way to go on. */
export const USUAL_PATH = '^(?:/(?:[^/.%;#\\x5c][^/%;#\\x5c]*|$))*$';

export const ACME_PATH = '/.well-known/acme-challenge';

/**
 * The form in which paths are compared. It reads a path as the most lenient backend would: escapes decoded,
 * parameters dropped, backslashes and runs of slashes taken as one slash. The listeners' look-up does the same.
 */
export function comparablePath(path: string): string {
  if (/^[\w./-]*$/.test(path) && !path.includes('//')) return path;
  return path
    .replace(/(%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString())
    .replace(/;[^/]*/g, '')
    .replace(/[/\\]+/g, '/')
    .replace(/[\0- ?\x7f]/g, '^');
}

export const DOT_SEGMENT = /\/\.\.?(\/|$)/;

/** The path that the pod gets. Only dot segments and leading slashes change it. */
export function forwardedPath(path: string): string {
  if (!/\/(\.|%2e){1,2}(\/|$)/i.test(path)) return path.replace(/^\/+/, '/');
  const segments = path.replace(/%2e/gi, '.').split(/\/+/).slice(1);
  const kept: string[] = [];
  for (const segment of segments) {
    if (segment === '..') kept.pop();
    else if (segment !== '.') kept.push(segment);
  }
  if (/^\.\.?$/.test(segments.at(-1) ?? '')) kept.push('');
  return `/${kept.join('/')}`;
}

export function decodeUnreserved(path: string): string {
  return path.replace(/%[2-7][\da-f]/gi, (escape) => /[\w.~-]/.exec(decodeURIComponent(escape))?.[0] ?? escape);
}

export function escapePattern(text: string): string {
  return text.replace(/[\\^$.|?*+()[\]{}]/g, '\\$&');
}

/** How much of a pattern's start is plain text, which every path that it matches begins with. */
export function literalLength(pattern: string): number {
  let flat = pattern.replace(/\\./g, '.').replace(/\[\^?\]?[^\]]*\]/g, '.');
  while (/\([^()]*\)/.test(flat)) flat = flat.replace(/\([^()]*\)/g, '.');
  if (flat.includes('|')) return 0;
  const end = flat.search(/[\^$.?*+{]/);
  return end < 0 ? flat.length : /[?*{]/.test(flat.charAt(end)) ? end - 1 : end;
}

/** The proxy matches bytes, not characters. */
const bytes = (text: string) => Buffer.from(text).toString('latin1');

export function pathMatches(match: PathKind, rulePath: string, path: string): boolean {
  if (match === 'regex') return compileRegex(`(*LIMIT_MATCH=1000000)^(?:${bytes(rulePath)})`, true).test(bytes(path));
  if (match === 'exact') return path === rulePath;
  return match === 'begin' ? path.startsWith(rulePath) : `${path}/`.startsWith(rulePath === '/' ? '/' : `${rulePath}/`);
}

/** The pattern of a rule as it applies to a path that is still percent-encoded. */
export function rewritePattern(pattern: string): string {
  return `(?i)^(?:${pattern.replace(/[^\0-\x7f]+/g, encodeURI)})`;
}

export function isUnder(path: string, folders: readonly string[]): boolean {
  return folders.some((folder) => pathMatches('prefix', folder.replace(/(.)\/$/, '$1'), path));
}

/** The hosts whose rules a request may match, in the order in which they are tried. */
export function hostTiers(host: string): string[] {
  return [...new Set([host, host.replace(/^[\w-]+\./, '*.'), '*'])];
}
