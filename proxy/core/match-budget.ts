/** Matching that stops at each `yield`, and can go on later. */
export type MatchWork<Result> = Generator<void, Result, void>;
/** One kind of matching, such as a pattern's or a map's. It has no effect but its result. */
export type MatchTask<Result> = (text: string) => MatchWork<Result>;

/** Pays for the matching that its rules do. */
export interface MatchAccount {
  /** Steps of linear-time patterns that are still allowed. */
  matchSteps: number;
  /** What tasks have found since a rule was paused, so that its next try gets further. */
  matchResults: Map<MatchTask<unknown>, Map<string, unknown>> | null;
  readonly closed: boolean;
}

/** Ends the rules that are running. A pattern that could not be decided must never count as one that did not match. */
export class MatchBudgetSpent extends Error {}

/** Ends one try of a rule. `work` is to be done in slices, and then the rule is tried again from its start. */
export class MatchPaused extends Error {
  readonly work: MatchWork<void>;

  constructor(work: MatchWork<void>) {
    super();
    this.work = work;
  }
}

/** About half a millisecond. */
export const SLICE_STEPS = 50_000;
export const NO_PAUSE = -1;

/** Patterns are reached through closures that are given only a text, so this tells them for whom they run. */
export const matching: {
  account: MatchAccount | null;
  /** Matching pauses when the account has fewer steps left than this. */
  pauseBelow: number;
  /** The paused rule's work that is running. Other requests do their matching between its slices. */
  sliced: MatchWork<void> | null;
  /** The steps of the administrator's patterns, which no budget limits, but which can make a request costly. */
  freeSteps: number;
} = { account: null, pauseBelow: NO_PAUSE, sliced: null, freeSteps: 0 };

/** For a fetch or converter that changes something: its rule must not be tried again, so it does not pause any more. */
export function noteEffect(): void {
  matching.pauseBelow = NO_PAUSE;
}

/** About ten milliseconds by default, and enough to run a dozen ordinary patterns over the longest head. */
export function matchBudgetFor(bufferSize: number): number {
  return Math.max(bufferSize, 16_384) * 64;
}
