const MOST_KEPT = 500;
const LONGEST_KEPT = 2000;
const MOST_LATEST = 4;

/**
 * Remembers what a pure function made of recent inputs, which count as equal if their JSON is. Nobody may change a result.
 * The function also gets that JSON.
 */
export function byContent<Input, Result>(make: (input: Input, text: string) => Result): (input: Input) => Result {
  const recent = new Map<string, Result>();
  return (input) => {
    const text = (JSON.stringify(input) as string | undefined) ?? '';
    let known = recent.get(text);
    if (known === undefined) {
      known = make(input, text);
      if (recent.size === MOST_KEPT) recent.clear();
      if (text.length <= LONGEST_KEPT) recent.set(text, known);
    }
    return known;
  };
}

const copyOf = byContent((_: unknown, text): unknown => JSON.parse(text));

/** Whether JSON would carry both alike. A key may be undefined in `value` where `known` lacks it. */
function isLike(value: unknown, known: unknown): boolean {
  if (value === known) return true;
  if (typeof value !== 'object' || typeof known !== 'object' || value === null || known === null) return false;
  if (Array.isArray(known))
    return Array.isArray(value) && value.length === known.length && known.every((item, at) => isLike(value[at], item));
  if (Object.getPrototypeOf(value) !== Object.prototype) return false;
  const keys = Object.keys(known);
  let count = 0;
  for (const key in value) {
    const field = (value as Record<string, unknown>)[key];
    if (field === undefined) continue;
    if (key !== keys[count++] || !isLike(field, (known as Record<string, unknown>)[key])) return false;
  }
  return count === keys.length;
}

/** The last few results. Comparing with them takes a fraction of the time of writing JSON. */
const latest: unknown[] = [];

/**
 * The value as JSON would carry it, and the same object as for an equal one a short while ago. Thousands of routes have the
 * same status and thousands of Services the same ports. Nobody may change the result.
 */
export function shared<T>(value: T): T {
  if (value === undefined) return value;
  for (const known of latest) if (isLike(value, known)) return known as T;
  const copy = copyOf(value);
  if (latest.unshift(copy) > MOST_LATEST) latest.pop();
  return copy as T;
}
