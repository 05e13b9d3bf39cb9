import type { Growth } from '../plan.ts';
import type { ObjectRef } from '../source/store.ts';

/** An object that grew by this much is blamed at once. For a smaller one, a single death may be a coincidence. */
const HEAVY_BYTES = 8 * 2 ** 20;
/** Clearing an object can cost another death, which all tenants suffer. */
const MAX_DEATHS_IN_TRIALS = 4;

/**
 * Finds the objects behind a config that kills the proxy, which leaves no message to go by. It sets aside those that
 * grew most, twice as many after each death. Once the proxy lives, it tries the ones that may be innocent again.
 */
export class CrashTracer {
  private deaths = 0;
  private deathsInTrials = 0;
  /** What was set aside after each death since the proxy last took a config. */
  private rounds: ObjectRef[][] = [];
  private waiting: ObjectRef[][] = [];
  private onTrial: ObjectRef[] | undefined;

  /** Returns the objects to set aside. `suspects` were rebuilt since the last good config, and are not set aside. */
  died(suspects: readonly Growth[]): ObjectRef[] {
    const tried = this.onTrial;
    this.onTrial = undefined;
    if (tried) {
      this.waiting = ++this.deathsInTrials < MAX_DEATHS_IN_TRIALS ? [...this.waiting, ...halves(tried)] : [];
      return tried;
    }
    this.deaths++;
    const ranked = suspects.toSorted((a, b) => b.bytes - a.bytes);
    const heavy = ranked.filter(({ bytes }) => bytes >= HEAVY_BYTES);
    const blamed = heavy.length > 0 ? heavy : ranked.slice(0, this.deaths > 1 ? 2 ** this.rounds.length : 0);
    const objects = blamed.map(({ object }) => object);
    if (heavy.length === 0 && objects.length > 0) this.rounds.push(objects);
    return objects;
  }

  /** The proxy took a config. Returns the objects that get another chance. */
  lived(): ObjectRef[] {
    const last = this.rounds.pop();
    if (last) {
      // The proxy died without the earlier rounds too, so only the last one is known to hold a culprit.
      this.waiting.push(...this.rounds, ...halves(last));
      this.deathsInTrials = 0;
    }
    this.rounds = [];
    this.deaths = 0;
    this.onTrial = this.waiting.shift();
    return this.onTrial ?? [];
  }
}

/** Of a group with a culprit in it, the half that grew less comes first. A group of one is the culprit. */
function halves(group: ObjectRef[]): ObjectRef[][] {
  const middle = group.length >> 1;
  return middle > 0 ? [group.slice(middle), group.slice(0, middle)] : [];
}
