import { closest } from '../../proxy/index.ts';
import type { ObjectRef } from '../source/store.ts';
import type { Dialect, Row } from './dialects/dialect.ts';
import { FAIRLEAD } from './dialects/fairlead.ts';
import { HAPROXY_INGRESS } from './dialects/haproxy-ingress.ts';
import { HAPROXY } from './dialects/haproxy.ts';
import { NGINX } from './dialects/nginx.ts';
import { SETTINGS } from './table/index.ts';

/** From the lowest precedence to the highest. */
export const DIALECTS = [HAPROXY_INGRESS, HAPROXY, NGINX, FAIRLEAD];

/** One key that someone wrote, with the rows that may give it a meaning. The first that accepts the value does. */
export interface Entry {
  object: ObjectRef;
  key: string;
  text: string;
  rows: Row[];
  rank: number;
}

const SOUNDS_PROTECTIVE =
  /auth|allow-?list|deny|white-?list|black-?list|source-range|jwt|oauth|waf|modsec|client-c|snippet/;

function protects(row: Row | undefined): boolean {
  if (!row || 'notNeeded' in row) return false;
  return 'sets' in row ? row.sets.some((name) => SETTINGS[name].protects) : row.restricts !== undefined;
}

function unknown(name: string, known: ReadonlyMap<string, Row>, prefix: string, hint = ''): Row {
  const meant = closest(name, known.keys());
  const restricts = protects(known.get(meant ?? '')) || (prefix !== '' && SOUNDS_PROTECTIVE.test(name.toLowerCase()));
  return {
    unsupported: `no such key${hint || (meant ? `; did you mean ${prefix}${meant}?` : '')}`,
    restricts: () => restricts,
  };
}

function misplaced(name: string, dialect: Dialect, prefix: string): Row {
  if (dialect.configKeys.has(name)) {
    return { unsupported: 'it only works in the ConfigMap', restricts: () => protects(dialect.configKeys.get(name)) };
  }
  const other = DIALECTS.find((candidate) => !candidate.otherwise && candidate.annotations.has(name));
  if (other) return unknown(name, other.annotations, prefix, `; did you mean ${other.prefixes.at(-1)}${name}?`);
  return unknown(name, dialect.annotations, prefix);
}

const ORDER = new Map(
  DIALECTS.flatMap((dialect) => [...dialect.annotations.values(), ...dialect.configKeys.values()]).map((row, index) => [
    row,
    index,
  ]),
);

function inOrder(entries: Entry[]): Entry[] {
  const place = (entry: Entry) => ORDER.get(entry.rows[0] as Row) ?? 0;
  return entries.sort((a, b) => a.rank - b.rank || place(a) - place(b) || (a.key < b.key ? -1 : 1));
}

const PREFIXES = new Map(
  DIALECTS.flatMap((dialect, rank) => dialect.prefixes.map((prefix) => [prefix, { dialect, rank }] as const)),
);

/** The annotations under a known prefix, from the lowest precedence to the highest. */
export function annotationEntries(object: ObjectRef, annotations: Record<string, unknown> | undefined): Entry[] {
  const entries: Entry[] = [];
  for (const [key, value] of Object.entries(annotations ?? {})) {
    const prefix = key.slice(0, key.indexOf('/') + 1);
    const owner = PREFIXES.get(prefix);
    if (!owner) continue;
    const name = key.slice(prefix.length);
    let row =
      owner.dialect.annotations.get(name) ??
      owner.dialect.ignored?.get(name) ??
      owner.dialect.otherwise?.(name) ??
      misplaced(name, owner.dialect, prefix);
    if (object.kind === 'Service' && (owner.dialect === NGINX || ('sets' in row && !SETTINGS[row.sets[0]].service))) {
      const restricts = protects(row);
      row = { unsupported: 'it has no effect on a Service; move it to the Ingress', restricts: () => restricts };
    }
    entries.push({ object, key, text: textOf(value), rows: [row], rank: owner.rank });
  }
  return inOrder(entries);
}

const ALL_CONFIG_KEYS = new Map(DIALECTS.flatMap((dialect) => [...dialect.configKeys]));

/** ConfigMap keys have no prefix, so a key that several dialects know is tried in each. */
export function configEntries(object: ObjectRef, data: Record<string, unknown> | undefined): Entry[] {
  return inOrder(
    Object.entries(data ?? {}).map(([key, value]) => {
      const rows = DIALECTS.flatMap((dialect) => dialect.configKeys.get(key) ?? []).reverse();
      const rank = DIALECTS.findLastIndex((dialect) => dialect.configKeys.has(key));
      return { object, key, text: textOf(value), rows: rank < 0 ? [unknown(key, ALL_CONFIG_KEYS, '')] : rows, rank };
    }),
  );
}

const POLICY_FIELDS = new Map(
  [...FAIRLEAD.annotations.values()].flatMap((row) => ('sets' in row ? [[row.sets[0] as string, row] as const] : [])),
);

export function policyEntries(object: ObjectRef, spec: object): Entry[] {
  return inOrder(
    Object.entries(spec).flatMap(([field, value]) => {
      if (field === 'ingresses' || field === 'targetRefs') return [];
      const row = POLICY_FIELDS.get(field) ?? unknown(field, POLICY_FIELDS, 'spec.');
      return { object, key: `spec.${field}`, text: textOf(value), rows: [row], rank: 0 };
    }),
  );
}

/** Typed values take the same path as text. Folding line breaks keeps one item from posing as two. */
function textOf(value: unknown): string {
  const line = (item: unknown) =>
    (typeof item === 'string' ? item : JSON.stringify(item)).trim().replaceAll('\n', '\0');
  if (typeof value === 'string') return value.replaceAll('\r\n', '\n').trim();
  if (Array.isArray(value)) return value.map(line).join('\n');
  if (value === null || value === undefined) return '';
  if (typeof value !== 'object') return line(value);
  return Object.entries(value)
    .map(([name, item]) => `${name}: ${line(item)}`)
    .sort()
    .join('\n');
}
