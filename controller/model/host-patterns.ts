import { escapePattern } from './path.ts';

/**
 * Besides names and one-label wildcards, a host can be `**.example.com` for any number of labels, `www.example.*` for
 * any ending, or `~` and a regular expression. Such hosts have no certificates of their own.
 */
export function isHostPattern(name: string): boolean {
  return name.startsWith('**.') || name.startsWith('~') || name.endsWith('.*');
}

export function hostPatternOf(name: string): string {
  if (name.startsWith('~')) return `(?i)${name.slice(1)}`;
  return name.startsWith('**.') ? `.${escapePattern(name.slice(2))}$` : `^${escapePattern(name.slice(0, -1))}.`;
}

/** Sorts them as nginx tries them: the longest with a wildcard at the start, the longest with one at the end, and then expressions. */
export function hostPatternRank(name: string): string {
  return name.startsWith('~') ? `3 ${name}` : `${name.startsWith('**.') ? 1 : 2} ${999 - name.length} ${name}`;
}
