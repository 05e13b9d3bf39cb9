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
}
