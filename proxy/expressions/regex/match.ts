import type { MatchWork } from '../../core/match-budget.ts';
import type { Literals } from './literals.ts';

export interface Match {
  index: number;
  /** The whole match, then each group. */
  groups: readonly (string | undefined)[];
}

export interface Regex {
  readonly literals: Literals;
  test(text: string): boolean;
  exec(text: string, from?: number): Match | undefined;
  /** A pattern whose steps are counted has these two as well, which do the same as part of a larger task. */
  testing?: (text: string) => MatchWork<boolean>;
  searching?: (text: string, from?: number) => MatchWork<Match | undefined>;
}
