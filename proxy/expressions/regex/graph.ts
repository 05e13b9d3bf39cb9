import type { ByteSet } from './byte-set.ts';
import { type Anchor, lengthOf, type Look, type Repeat, type Tree } from './tree.ts';

export const enum Op {
  /** The end of the pattern, or of a part that is searched on its own. */
  Accept,
  Byte,
  Set,
  Anchor,
  /** `next`, and if that fails `other`. */
  Fork,
  Save,
  /** Steps back, for a look-behind. */
  Back,
  Look,
  LookNot,
  /** `next` if its part took bytes, else `other`. */
  Atomic,
}

const NO_BYTES: ByteSet = new Uint8Array(0);
const MAX_STEPS = 20_000;
const TOO_LARGE = 'it is too large, once its repeats are written out';
/** A search keeps a result for each row at each position of the text, so rows count for more in a graph's size. */
const ROW_WEIGHT = 20;

/** One class for every operation, so that the search's loop sees one shape. */
export class Step {
  readonly op: Op;
  /** The byte, the slot of a capture, the distance back, or how many groups a look-around holds. */
  readonly number: number;
  next: Step;
  other: Step = this;
  part: Step = this;
  set: ByteSet = NO_BYTES;
  anchor: Anchor = 'start';
  /** Where a search remembers how it fared from here; -1 for a step that has one way in and one way on. */
  row = -1;

  constructor(op: Op, next: Step | null, number = 0) {
    this.op = op;
    this.next = next ?? this;
    this.number = number;
  }
}

export interface Graph {
  entry: Step;
  rows: number;
  /** A measure of the most work that one byte of text can cost. */
  size: number;
}

/**
 * The steps of a pattern. No path leads from a step back to itself without taking a byte, so how a search fares from a
 * step and a position depends on nothing else, and can be remembered.
 */
export function buildGraph(tree: Tree, maxSize = MAX_STEPS): Graph {
  const builder = new Builder();
  const entry = builder.part(tree);
  return { entry, ...assignRows(entry, maxSize) };
}

class Builder {
  private work = 0;
  private groups = 0;

  part(tree: Tree): Step {
    const accept = new Step(Op.Accept, null);
    return this.build(tree, accept, accept);
  }

  /** Goes on at `ifEmpty` where the tree took no bytes. That is how a round that takes none ends a loop, as in PCRE. */
  private build(tree: Tree, next: Step, ifEmpty: Step): Step {
    if (++this.work > MAX_STEPS) throw new Error(TOO_LARGE);
    switch (tree.kind) {
      case 'byte':
        return new Step(Op.Byte, next, tree.code);
      case 'set':
        return Object.assign(new Step(Op.Set, next), { set: tree.set });
      case 'anchor':
        return Object.assign(new Step(Op.Anchor, ifEmpty), { anchor: tree.at });
      case 'sequence':
        return this.sequence(tree.items, next, ifEmpty);
      case 'choice':
        return firstOf(tree.items.map((item) => this.build(item, next, ifEmpty)));
      case 'repeat':
        return this.repeat(tree, next, ifEmpty);
      case 'group': {
        this.groups++;
        const close = new Step(Op.Save, next, tree.number * 2 + 1);
        const closeEmpty = ifEmpty === next ? close : new Step(Op.Save, ifEmpty, close.number);
        return new Step(Op.Save, this.build(tree.body, close, closeEmpty), tree.number * 2);
      }
      case 'atomic':
        return Object.assign(new Step(Op.Atomic, next), { other: ifEmpty, part: this.part(tree.body) });
      case 'look': {
        const before = this.groups;
        const part = this.look(tree);
        return Object.assign(new Step(tree.negated ? Op.LookNot : Op.Look, ifEmpty, this.groups - before), { part });
      }
      case 'reference':
        throw new Error('a back-reference cannot be matched in linear time');
    }
  }

  private sequence(items: readonly Tree[], next: Step, ifEmpty: Step): Step {
    for (const item of items.toReversed()) {
      const afterBytes = this.build(item, next, next);
      ifEmpty = ifEmpty === next || lengthOf(item)[0] > 0 ? afterBytes : this.build(item, next, ifEmpty);
      next = afterBytes;
    }
    return ifEmpty;
  }

  private repeat({ body, min, max, lazy }: Repeat, next: Step, ifEmpty: Step): Step {
    if (min > MAX_STEPS) throw new Error(TOO_LARGE);
    const either = (round: Step, exit: Step): Step => firstOf(lazy ? [exit, round] : [round, exit]);
    let [rest, restIfEmpty] = [next, ifEmpty];
    if (max === Infinity) {
      const loop = new Step(Op.Fork, next);
      const round = this.build(body, loop, next);
      [loop.next, loop.other] = lazy ? [next, round] : [round, next];
      const first = ifEmpty === next ? round : this.build(body, loop, ifEmpty);
      // The last round that is required is the loop's own first.
      if (min > 0) [rest, restIfEmpty] = [round, first];
      else [rest, restIfEmpty] = [loop, ifEmpty === next ? loop : either(first, ifEmpty)];
    } else {
      for (let count = min; count < max; count++) {
        const afterBytes = either(this.build(body, rest, rest), next);
        restIfEmpty = ifEmpty === next ? afterBytes : either(this.build(body, rest, restIfEmpty), ifEmpty);
        rest = afterBytes;
      }
    }
    const required = Array.from({ length: max === Infinity ? min - 1 : min }, () => body);
    return this.sequence(required, rest, restIfEmpty);
  }

  private look({ body, behind }: Look): Step {
    if (!behind) return this.part(body);
    return firstOf(
      (body.kind === 'choice' ? body.items : [body]).map((branch) => {
        const [min, max] = lengthOf(branch);
        if (min !== max) throw new Error('each branch of a look-behind must have a fixed length');
        return new Step(Op.Back, this.part(branch), min);
      }),
    );
  }
}

function firstOf(branches: readonly Step[]): Step {
  return branches.reduceRight((other, branch) => Object.assign(new Step(Op.Fork, branch), { other }));
}

function assignRows(entry: Step, maxSize: number): { rows: number; size: number } {
  let rows = 0;
  const remember = (step: Step): void => {
    if (step.row < 0 && step.op !== Op.Accept) step.row = rows++;
  };
  const steps = new Set([entry]);
  for (const step of steps) {
    if (step.op === Op.Fork) remember(step);
    // Searches from many positions can leave an atomic group at the same one.
    if (step.op === Op.Atomic) remember(step.next);
    for (const target of [step.next, step.other, step.part]) {
      if (!steps.has(target)) steps.add(target);
      else if (target !== step) remember(target);
    }
  }
  const size = steps.size + rows * ROW_WEIGHT;
  if (size > maxSize) throw new Error(TOO_LARGE);
  return { rows, size };
}
