import { compileRegex } from '../../../proxy/index.ts';
import { type Condition, any, not, present } from '../../model/conditions.ts';
import { type Value, through } from '../../model/values.ts';
import type { Regex } from '../../settings/snippets/snippet.ts';

const emptyMatches = new WeakMap<Regex, boolean>();

/** To nginx a value that is absent is empty, which some patterns match. */
export function regexTest(regex: Regex, value: Value): Condition {
  const { source, anyCase } = regex;
  const test: Condition = { test: 'matches', value, pattern: source, anyCase };
  if (!emptyMatches.has(regex)) {
    emptyMatches.set(regex, compileRegex(`(*LIMIT_MATCH=1000000)${Buffer.from(source).toString('latin1')}`).test(''));
  }
  return emptyMatches.get(regex) ? any(not(present(value)), test) : test;
}

/** One group of a pattern that is known to match. */
export function groupOf({ source, anyCase }: Regex, value: Value, group: number): Value {
  return through(value, { apply: 'group', pattern: source, group, anyCase });
}
