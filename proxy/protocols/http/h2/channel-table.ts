/**
 * The open streams of a connection, which are added in the order of their ids. It is no Map, because V8 links each table
 * that a Map has outgrown to the next. Once one of them is old, every stream that passes through lives until a full collection.
 */
export class ChannelTable<Entry extends { readonly id: number }> {
  private readonly entries: Entry[] = [];

  get size(): number {
    return this.entries.length;
  }

  add(entry: Entry): void {
    this.entries.push(entry);
  }

  get(id: number): Entry | undefined {
    const index = this.indexOf(id);
    return index < 0 ? undefined : this.entries[index];
  }

  delete(id: number): void {
    const { entries } = this;
    const index = this.indexOf(id);
    if (index < 0) return;
    for (let next = index + 1; next < entries.length; next++) entries[next - 1] = entries[next]!;
    entries.pop();
  }

  /** Leaves out those that are deleted meanwhile. */
  *values(): Iterable<Entry> {
    for (const entry of this.entries.slice()) if (this.indexOf(entry.id) >= 0) yield entry;
  }

  private indexOf(id: number): number {
    const { entries } = this;
    for (let low = 0, high = entries.length; low < high;) {
      const middle = (low + high) >> 1;
      const found = entries[middle]!.id;
      if (found === id) return middle;
      if (found < id) low = middle + 1;
      else high = middle;
    }
    return -1;
  }
}
