import { formatPointer } from '../../core/commands/text.ts';
import type { Versions } from '../master.ts';
import type { CatalogItem } from './catalog.ts';
import type { Matcher } from './list.ts';

// The answers of `show` and `get`, in HAProxy's formats.

export type Kind = 'acl' | 'map';

export function isOfKind({ list, uses }: CatalogItem, kind: Kind): boolean {
  return uses.some(({ keyword }) => (keyword === null) === (kind === 'map')) || (kind === 'map' && list.isMap);
}

export function describeList({ id, list, uses }: CatalogItem, { current, next, drafts }: Versions): string {
  const users = uses.map(
    ({ keyword, place }) => `by ${keyword === null ? 'map' : 'acl'} at file '${place.file}' line ${place.line}`,
  );
  const { keyword, place } = uses[0]!;
  const origin =
    list.name === null
      ? `acl '${keyword}' file '${place.file}' line ${place.line}`
      : `pattern loaded from file '${list.name}' used ${users.join(', ')}`;
  const count = [...drafts.values()].reduce((sum, pairs) => sum + pairs.length, list.size);
  return `${id} (${list.name ?? ''}) ${origin}. curr_ver=${current} next_ver=${next} entry_cnt=${count}\n`;
}

export function describeEntry(order: number, key: string, value: string, isMap: boolean): string {
  return `${formatPointer(order)} ${key}${isMap ? ` ${value}` : ''}\n`;
}

export function describeLookup(matcher: Matcher, subject: string, kind: Kind, valueType: string): string {
  const { method, ignoreCase } = matcher;
  const entry = matcher.find(subject);
  const head = `type=${method === 'method' ? 'str' : method}, case=${ignoreCase ? 'insensitive' : 'sensitive'}, ${kind === 'map' ? 'found' : 'match'}=`;
  if (!entry) return `${head}no\n`;
  const index = method === 'ip' || (!ignoreCase && (method === 'str' || method === 'beg')) ? 'tree' : 'list';
  const found =
    kind === 'map' ? `key="${entry.key}", value="${entry.value}", type="${valueType}"` : `pattern="${entry.key}"`;
  return `${head}yes, idx=${index}, ${found}\n`;
}
