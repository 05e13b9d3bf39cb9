import { spendSteps, stepsLeft } from './budget.ts';
import { posixClass } from './byte-set.ts';
import { type Graph, Op, type Step } from './graph.ts';
import type { Anchor } from './tree.ts';

const WORD = posixClass('word');
const FAILED = -1;
/** Added to a result when it is stored, so that zero stands for none. */
const KNOWN = 2;
/** What starting a search costs, in steps; and how many cells can be cleared in the time of one. */
const [START_STEPS, CELLS_A_STEP] = [16, 4];
const KEPT_CELLS = 64 * 1024;

/** The only memory that matching keeps in a process. It holds the results of the latest search, up to `cleared`. */
let results = new Int32Array(KEPT_CELLS);
let cleared = 0;
let latest: Search | null = null;

/**
 * Matches a graph against one text. It backtracks as PCRE does, but never tries a step twice at one position, not even
 * for another look-around or another start. So all the work on a text is at most the graph's size times its length.
 */
export class Search {
  readonly text: string;
  private readonly graph: Graph;
  private readonly isCounted: boolean;
  /** Not yet paid for, and how many the request can pay for. */
  private steps = START_STEPS;
  private allowed = Infinity;
  /** The remembered steps on the path that is being tried: the cell of each, and the branch that it has left. */
  private readonly cells: number[] = [];
  private readonly branches: (Step | null)[] = [];

  private constructor(graph: Graph, text: string, isCounted: boolean) {
    this.graph = graph;
    this.text = text;
    this.isCounted = isCounted;
  }

  /** It makes every earlier search unusable. If `isCounted`, the running request pays for it. */
  static begin(graph: Graph, text: string, isCounted: boolean): Search {
    if (results.length > KEPT_CELLS) results = new Int32Array(KEPT_CELLS);
    cleared = 0;
    return (latest = new Search(graph, text, isCounted));
  }

  /** To replace every match in a text stays linear only if the later searches share what they have learnt. */
  static resume(graph: Graph, text: string, isCounted: boolean): Search {
    const isIntact = latest?.graph === graph && latest.cells.length === 0;
    return isIntact && latest?.text === text ? latest : Search.begin(graph, text, isCounted);
  }

  /** Where the first match at or after `from` starts, or -1. */
  find(from: number): number {
    const { entry } = this.graph;
    const last = entry.op === Op.Anchor && entry.anchor === 'start' ? 0 : this.text.length;
    let start = from;
    this.pay();
    while (start <= last && this.endOf(entry, start) === FAILED) start++;
    this.pay();
    return start <= last ? start : -1;
  }

  /** The start and the end of each group, for a match that `find` gave. */
  captures(start: number): (number | undefined)[] {
    const slots = [start];
    // Of a look-around in a loop only the last round is followed; to follow all would take quadratic time.
    const looks = new Map<Step, number>();
    slots[1] = this.follow(this.graph.entry, start, slots, looks);
    for (const [part, at] of looks) this.follow(part, at, slots, looks);
    this.pay();
    return slots;
  }

  private pay(): void {
    if (!this.isCounted) return;
    const { steps } = this;
    this.steps = 0;
    spendSteps(steps);
    this.allowed = stepsLeft();
  }

  /** Only as far as the search gets, since most fail within the first few bytes. */
  private clearThrough(cell: number): void {
    const end = Math.min(cell * 2 + 64, this.graph.rows * (this.text.length + 1));
    this.steps += Math.ceil((end - cleared) / CELLS_A_STEP);
    if (this.steps > this.allowed) this.pay();
    if (end > results.length) {
      const larger = new Int32Array(end);
      larger.set(results.subarray(0, cleared));
      results = larger;
    } else {
      results.fill(0, cleared, end);
    }
    cleared = end;
  }

  private follow(step: Step, at: number, slots: number[], looks: Map<Step, number>): number {
    while (step.op !== Op.Accept) {
      const from = at;
      this.steps++;
      if (step.op === Op.Byte || step.op === Op.Set) at++;
      else if (step.op === Op.Back) at -= step.number;
      else if (step.op === Op.Save) slots[step.number] = at;
      else if (step.op === Op.Look && step.number > 0) looks.set(step.part, at);
      else if (step.op === Op.Atomic) at = this.follow(step.part, at, slots, looks);
      const takesOther =
        step.op === Op.Fork ? this.endOf(step.next, at) === FAILED : step.op === Op.Atomic && at === from;
      step = takesOther ? step.other : step.next;
    }
    return at;
  }

  /** Where the preferred path from here is accepted. */
  private endOf(step: Step, at: number): number {
    const { cells, branches } = this;
    const { rows } = this.graph;
    const base = cells.length;
    let end = this.run(step, at);
    while (cells.length > base) {
      const top = cells.length - 1;
      const cell = cells[top]!;
      const branch = branches[top];
      if (end === FAILED && branch) {
        branches[top] = null;
        end = this.run(branch, Math.floor(cell / rows));
      } else {
        results[cell] = end + KNOWN;
        cells.pop();
        branches.pop();
      }
    }
    return end;
  }

  /** Takes the first branch of every fork, until it is accepted or stuck. */
  private run(step: Step, at: number): number {
    const { text } = this;
    for (;;) {
      if (++this.steps > this.allowed) this.pay();
      if (step.row >= 0) {
        const cell = at * this.graph.rows + step.row;
        if (cell >= cleared) this.clearThrough(cell);
        if (results[cell] !== 0) return results[cell]! - KNOWN;
        this.cells.push(cell);
        this.branches.push(step.op === Op.Fork ? step.other : null);
      }
      let { next } = step;
      switch (step.op) {
        case Op.Accept:
          return at;
        case Op.Byte:
          if (at === text.length || text.charCodeAt(at++) !== step.number) return FAILED;
          break;
        case Op.Set:
          if (at === text.length || step.set[text.charCodeAt(at++)] !== 1) return FAILED;
          break;
        case Op.Anchor:
          if (!isAt(step.anchor, text, at)) return FAILED;
          break;
        case Op.Back:
          if ((at -= step.number) < 0) return FAILED;
          break;
        case Op.Look:
        case Op.LookNot:
          if ((this.endOf(step.part, at) === FAILED) === (step.op === Op.Look)) return FAILED;
          break;
        case Op.Atomic: {
          const end = this.endOf(step.part, at);
          if (end === FAILED) return FAILED;
          if (end === at) next = step.other;
          at = end;
          break;
        }
        case Op.Fork:
        case Op.Save:
      }
      step = next;
    }
  }
}

function isAt(anchor: Anchor, text: string, at: number): boolean {
  if (anchor === 'start') return at === 0;
  if (anchor === 'end') return at === text.length;
  return ((WORD[text.charCodeAt(at - 1)] === 1) !== (WORD[text.charCodeAt(at)] === 1)) === (anchor === 'word-edge');
}
