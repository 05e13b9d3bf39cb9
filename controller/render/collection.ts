import { type Owner, digest } from '../model/names.ts';

/** The object behind a whole text, or one for each of its lines. */
export type Owners = Owner | (Owner | undefined)[] | undefined;

interface Entry<T> {
  value: T;
  owner: Owners;
  holders: number;
}

/** Values under keys, each kept for as long as some part of the model holds it. */
export class Collection<T> {
  readonly entries = new Map<string, Entry<T>>();
  /** Rises with every change of content. */
  version = 0;

  /** Without `same`, a key stands for its value. */
  constructor(private readonly same: (a: T, b: T) => boolean = () => true) {}

  hold(key: string, value: T, owner?: Owners): void {
    const entry = this.entries.get(key);
    if (!entry) {
      this.entries.set(key, { value, owner, holders: 1 });
      return this.changed(key);
    }
    entry.holders++;
    entry.owner = owner;
    if (this.same(entry.value, value)) return;
    entry.value = value;
    this.changed(key);
  }

  release(key: string): void {
    const entry = this.entries.get(key);
    if (!entry || --entry.holders > 0) return;
    this.entries.delete(key);
    this.changed(key);
  }

  sorted(): T[] {
    return [...this.entries.keys()].sort().map((key) => this.entries.get(key)?.value as T);
  }

  toMap(): Map<string, T> {
    const map = new Map<string, T>();
    this.entries.forEach(({ value }, key) => map.set(key, value));
    return map;
  }

  protected changed(_key: string): void {
    this.version++;
  }
}

/** A collection that is also kept as a plain map, for one too large to copy at each change. */
export class MirroredCollection<T> extends Collection<T> {
  readonly map = new Map<string, T>();

  protected override changed(key: string): void {
    super.changed(key);
    const entry = this.entries.get(key);
    if (entry) this.map.set(key, entry.value);
    else this.map.delete(key);
  }
}

/** A collection that tells which of its values changed since it was last asked. */
export class JournalledCollection<T> extends Collection<T> {
  private readonly told = new Map<string, T>();
  private readonly untold = new Set<string>();

  /** `now` is undefined for a value that is gone. `before` is the value itself for one that is new. */
  takeChanges(): { before: T; now: T | undefined }[] {
    const changes = [...this.untold].flatMap((key) => {
      const now = this.entries.get(key)?.value;
      const before = this.told.get(key) ?? now;
      if (now) this.told.set(key, now);
      else this.told.delete(key);
      return before ? [{ before, now }] : [];
    });
    this.untold.clear();
    return changes;
  }

  protected override changed(key: string): void {
    super.changed(key);
    this.untold.add(key);
  }
}

const BUCKETS = 128;

interface Bucket {
  entries: Map<string, Entry<string>>;
  /** Whether those are in the order of their keys. */
  sorted: boolean;
  bytes?: Buffer;
  text?: { content: string; digest: string };
}

/**
 * A large file made of many small texts. They are spread over buckets by key, so a change joins and hashes one bucket
 * again, and the bytes do not depend on the order in which texts arrived.
 */
export class Assembly extends Collection<string> {
  private readonly buckets: Bucket[];
  private joined: ReturnType<Assembly['whole']> | undefined;

  /** With one bucket, the texts are in the order of their keys. */
  constructor(buckets = BUCKETS) {
    super((a, b) => a === b);
    this.buckets = Array.from({ length: buckets }, () => ({ entries: new Map(), sorted: true }));
  }

  pieces(): Buffer[] {
    return this.filled().map((bucket) => (bucket.bytes ??= Buffer.from(this.join(bucket))));
  }

  /** The content is a rope over the buckets' texts, which costs nothing until it is read. */
  whole(): { content: () => string; digest: string } {
    if (this.joined) return this.joined;
    const texts = this.filled().map((bucket) => {
      const content = bucket.text?.content ?? this.join(bucket);
      return (bucket.text ??= { content, digest: digest(content) });
    });
    return (this.joined = {
      content: () => texts.reduce((rope, text) => rope + text.content, ''),
      digest: digest(texts.map((text) => text.digest).join('')),
    });
  }

  /** `line` counts from 1. */
  ownerOfLine(line: number): Owner | undefined {
    let left = line - 1;
    for (const { value, owner } of this.buckets.flatMap(inOrder)) {
      const lines = value.split('\n').length - 1;
      if (left < lines) return Array.isArray(owner) ? owner[left] : owner;
      left -= lines;
    }
    return undefined;
  }

  protected override changed(key: string): void {
    super.changed(key);
    let hash = 0;
    for (let index = 0; index < key.length; index++) hash = (Math.imul(hash, 31) + key.charCodeAt(index)) | 0;
    const bucket = this.buckets[(hash >>> 0) % this.buckets.length] as Bucket;
    const entry = this.entries.get(key);
    bucket.sorted &&= !entry || bucket.entries.has(key);
    if (entry) bucket.entries.set(key, entry);
    else bucket.entries.delete(key);
    bucket.bytes = bucket.text = this.joined = undefined;
  }

  private filled(): Bucket[] {
    return this.buckets.filter((bucket) => bucket.entries.size > 0);
  }

  private join(bucket: Bucket): string {
    return inOrder(bucket)
      .map(({ value }) => value)
      .join('');
  }
}

function inOrder(bucket: Bucket): Entry<string>[] {
  const { entries } = bucket;
  if (!bucket.sorted) {
    bucket.entries = new Map();
    for (const key of [...entries.keys()].sort()) bucket.entries.set(key, entries.get(key) as Entry<string>);
    bucket.sorted = true;
  }
  return [...bucket.entries.values()];
}

/** Remembers a result until its inputs change, so that it keeps its identity. */
export function memo<T>(inputs: () => unknown[], compute: () => T): () => T {
  let last: { inputs: unknown[]; result: T } | undefined;
  return () => {
    const now = inputs();
    if (!last?.inputs.every((input, index) => input === now[index])) last = { inputs: now, result: compute() };
    return last.result;
  };
}
