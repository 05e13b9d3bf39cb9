import type { Metadata } from '../../source/store.ts';

export function byAge(a: { age: string }, b: { age: string }): number {
  return a.age < b.age ? -1 : a.age > b.age ? 1 : 0;
}

/** A text that sorts older objects first, and never ties. */
export function ageOf({ creationTimestamp, namespace, name }: Metadata): string {
  const time = Date.parse(String(creationTimestamp));
  return [Number.isNaN(time) ? 'new' : new Date(time).toISOString(), namespace, name].join(' ');
}
