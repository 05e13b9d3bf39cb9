const MOST_KEPT = 500;
const LONGEST_KEPT = 2000;

const recent = new Map<string, unknown>();

/**
 * The value as JSON would carry it, and the same object as for an equal one a short while ago. Thousands of routes have the
 * same status and thousands of Services the same ports. Nobody may change the result.
 */
export function shared<T>(value: T): T {
  const text = JSON.stringify(value) as string | undefined;
  if (text === undefined) return value;
  let known = recent.get(text);
  if (known === undefined) {
    known = JSON.parse(text);
    if (recent.size === MOST_KEPT) recent.clear();
    if (text.length <= LONGEST_KEPT) recent.set(text, known);
  }
  return known as T;
}
