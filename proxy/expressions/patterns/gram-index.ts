import type { MatchWork } from '../../core/match-budget.ts';
import { spendSteps, stepsLeftInSlice } from '../regex/budget.ts';
import type { Literals } from '../regex/literals.ts';

const LONGEST_GRAM = 4;
/** For the last 1 to 4 bytes, in a key that V8 keeps as a small integer. Grams that collide only cost a needless try. */
const MASKS = [0xff, 0xffff, 0xff_ffff, 0x3fff_ffff];

/** The keys of a text's pieces of up to four bytes. */
function gramsOf(text: string): number[] {
  const size = Math.min(text.length, LONGEST_GRAM);
  const grams: number[] = [];
  for (let at = 0, window = 0; at < text.length; at++) {
    window = (window << 8) | (text.charCodeAt(at) & 255);
    if (at >= size - 1) grams.push(window & MASKS[size - 1]!);
  }
  return grams;
}

function holds(input: string, text: string): boolean {
  // V8 passes over this many bytes, at worst, in the time of a pattern's step.
  spendSteps(Math.ceil(input.length / (text.length === 1 ? 128 : 8)));
  return input.includes(text);
}

/** Finds the items whose required texts are in an input. Each is filed under the piece that the fewest others share. */
export class GramIndex<Item> {
  private readonly byGram = new Map<number, Item[]>();
  /** Those that require no text. */
  private readonly always: Item[] = [];
  private readonly masks: number[];
  private readonly requiredOf: (item: Item) => Literals['required'];

  constructor(items: readonly Item[], requiredOf: (item: Item) => Literals['required']) {
    this.requiredOf = requiredOf;
    const counts = new Map<number, number>();
    for (const item of items) {
      for (const gram of new Set(requiredOf(item).flat().flatMap(gramsOf)))
        counts.set(gram, (counts.get(gram) ?? 0) + 1);
    }
    const rarest = (text: string): { gram: number; size: number; cost: number } => {
      const gram = gramsOf(text).reduce((best, each) => (counts.get(each)! < counts.get(best)! ? each : best));
      const size = Math.min(text.length, LONGEST_GRAM);
      // A shorter piece is in more inputs.
      return { gram, size, cost: counts.get(gram)! * 4 ** (LONGEST_GRAM - size) };
    };
    const masks = new Set<number>();
    for (const item of items) {
      const choices = requiredOf(item).map((texts) => texts.map(rarest));
      const costs = choices.map((pieces) => pieces.reduce((sum, { cost }) => sum + cost, 0));
      const chosen = choices[costs.indexOf(Math.min(...costs))];
      if (!chosen) this.always.push(item);
      for (const { gram, size } of chosen ?? []) {
        masks.add(MASKS[size - 1]!);
        const filed = this.byGram.get(gram);
        if (filed) filed.push(item);
        else this.byGram.set(gram, [item]);
      }
    }
    this.masks = [...masks];
  }

  /** Each item once, in no order. */
  *find(text: string): MatchWork<readonly Item[]> {
    const hits = new Set<Item[]>();
    for (const mask of this.masks) {
      spendSteps(text.length);
      if (stepsLeftInSlice() < 0) yield;
      for (let at = 0, window = 0; at < text.length; at++) {
        window = (window << 8) | (text.charCodeAt(at) & 255);
        const filed = this.byGram.get(window & mask);
        if (filed) hits.add(filed);
      }
    }
    if (hits.size === 0) return this.always;
    const found = new Set(this.always);
    for (const filed of hits) for (const item of filed) found.add(item);
    for (const item of found) {
      if (!this.requiredOf(item).every((texts) => texts.some((each) => holds(text, each)))) found.delete(item);
      if (stepsLeftInSlice() < 0) yield;
    }
    return [...found];
  }
}
