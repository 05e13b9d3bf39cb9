/** One pattern: a line of a file, or a word of an ACL. */
export interface Entry {
  readonly key: string;
  /** A map's second column. */
  value: string;
  /** Increases along the list. When several entries match, the one with the lowest order wins. */
  readonly order: number;
}

/** Finds the entry that matches a subject, which is of the type that its method takes. */
export interface Index<Subject> {
  find(subject: Subject): Entry | undefined;
  /** Where these are missing or give false, the index is built again. */
  add?(entry: Entry): boolean;
  /** Every entry with this key has gone. */
  remove?(key: string): boolean;
}

export function earlier(a: Entry | undefined, b: Entry | undefined): Entry | undefined {
  return a === undefined || (b !== undefined && b.order < a.order) ? b : a;
}
