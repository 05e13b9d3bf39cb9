import type { ObjectRef } from '../../source/store.ts';

/** The object that a `refKey` stands for. Undefined for the key of a whole kind or of an index. */
export function refOfKey(key: string): ObjectRef | undefined {
  const [, kind, namespace = '', name = ''] = /^(\w+)\/([^/]*)\/(.*)$/s.exec(key) ?? [];
  return kind ? { kind: kind as ObjectRef['kind'], namespace, name } : undefined;
}

/** Which readers depend on which keys. Most keys have one reader, which is kept without a set around it. */
export class Dependencies {
  private readonly readers = new Map<string, string | Set<string>>();
  private readonly reads = new Map<string, string[]>();

  set(reader: string, keys: Iterable<string>): void {
    for (const key of this.reads.get(reader) ?? []) {
      const current = this.readers.get(key);
      if (typeof current === 'object' && current.size > 1) current.delete(reader);
      else this.readers.delete(key);
    }
    const list = [...keys];
    for (const key of list) {
      const current = this.readers.get(key);
      if (typeof current === 'object') current.add(reader);
      else this.readers.set(key, current === undefined ? reader : new Set([current, reader]));
    }
    if (list.length > 0) this.reads.set(reader, list);
    else this.reads.delete(reader);
  }

  /** The keys that this reader depends on. */
  of(reader: string): readonly string[] {
    return this.reads.get(reader) ?? [];
  }

  readersOf(keys: Iterable<string>): Set<string> {
    const found = new Set<string>();
    for (const key of keys) {
      const current = this.readers.get(key);
      if (typeof current === 'string') found.add(current);
      else for (const reader of current ?? []) found.add(reader);
    }
    return found;
  }
}
