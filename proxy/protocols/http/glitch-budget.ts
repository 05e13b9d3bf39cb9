import { clock } from '../../io/clock.ts';

const BURST = 1000;
const GLITCHES_A_SECOND = 100;

/** Bounds what a peer can do that costs us work and serves no request, such as resetting its streams. */
export class GlitchBudget {
  private left = BURST;
  private earnedAt = clock.now;

  /** Each finished request allows one more. */
  earn(): void {
    this.left++;
  }

  /** False once the peer has had too many. */
  spend(): boolean {
    const earned = ((clock.now - this.earnedAt) * GLITCHES_A_SECOND) / 1000;
    this.left = Math.floor(Math.min(BURST, this.left + earned)) - 1;
    if (earned >= 1) this.earnedAt = clock.now;
    return this.left >= 0;
  }
}
