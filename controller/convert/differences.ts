import { type ObjectRef, refKey } from '../source/store.ts';

/** Something that an Ingress does and the converted objects do not. */
export interface Difference {
  object: ObjectRef;
  /** CamelCase, as a problem's. */
  reason: string;
  message: string;
}

/** Many rules of one Ingress can meet the same obstacle, which is named once. */
export class Differences {
  private readonly found = new Map<string, Difference>();

  add(object: ObjectRef, reason: string, message: string): void {
    this.found.set(`${refKey(object)} ${message}`, { object, reason, message });
  }

  sorted(): Difference[] {
    return [...this.found].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, difference]) => difference);
  }
}
