import type { Problem } from '../../plan.ts';
import type { Snippet } from '../../settings/snippets/snippet.ts';
import { Unusable } from '../objects/unusable.ts';

/**
 * Snippets are put together anew for each backend, which takes time even where few rules come of it. So the characters that
 * one object may have read are bounded. They are counted by the list that takes the object's problems.
 */
const MAX_CHARACTERS = 2_000_000;
const charactersRead = new WeakMap<Problem[], number>();

export function chargeReading(snippets: readonly Snippet[], problems: Problem[]): void {
  const total = snippets.reduce((sum, { text }) => sum + text.length, charactersRead.get(problems) ?? 0);
  charactersRead.set(problems, total);
  if (total <= MAX_CHARACTERS) return;
  throw new Unusable('TooLarge', 'Its snippets are too long for so many paths; shorten them or split it');
}
