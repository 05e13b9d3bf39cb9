import type { Metadata } from '../../source/store.ts';

export function byAge(a: { age: string }, b: { age: string }): number {
  return a.age < b.age ? -1 : a.age > b.age ? 1 : 0;
}

/** As the API server writes times. */
const USUAL_TIME = /^\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])T([01]\d|2[0-3]):[0-5]\d:[0-5]\dZ$/;

function sortable(timestamp: string): string {
  if (USUAL_TIME.test(timestamp)) return `${timestamp.slice(0, -1)}.000Z`;
  const time = Date.parse(timestamp);
  return Number.isNaN(time) ? 'new' : new Date(time).toISOString();
}

/** A text that sorts older objects first, and never ties. */
export function ageOf({ creationTimestamp, namespace, name }: Metadata): string {
  return [sortable(String(creationTimestamp)), namespace, name].join(' ');
}
