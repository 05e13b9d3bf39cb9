import { matching, type MatchWork } from '../../core/match-budget.ts';
import { spendSteps, stepsLeft, stepsLeftInSlice } from './budget.ts';
import { posixClass } from './byte-set.ts';
import { type Graph, Op, type Step } from './graph.ts';
import type { Anchor } from './tree.ts';

const WORD = posixClass('word');
const [FAILED, PAUSED] = [-1, -2];
/** Added to a result when it is stored, so that zero stands for none. */
const KNOWN = 2;
/** What starting a search costs, in steps; and how many cells can be cleared in the time of one. */
const [START_STEPS, CELLS_A_STEP] = [16, 4];
const KEPT_CELLS = 64 * 1024;

/** The results of the latest search, up to `cleared`. */
class Table {
  results = new Int32Array(KEPT_CELLS);
  cleared = 0;
  latest: Search | null = null;
}

/** The only memory that matching keeps in a process. */
const SHARED = new Table();
/** Work in slices needs a table that lasts across its pauses. */
const tablesOfWork = new WeakMap<MatchWork<void>, Table>();

function currentTable(): Table {
  const { sliced } = matching;
  if (sliced === null) return SHARED;
  const table = tablesOfWork.get(sliced) ?? new Table();
  tablesOfWork.set(sliced, table);
  return table;
}

/**
 * Matches a graph against one text. It backtracks as PCRE does, but never tries a step twice at one position, not even
 * for another look-around or another start. So all the work on a text is at most the graph's size times its length.
 */
export class Search {
  readonly text: string;
  private readonly graph: Graph;
  private readonly table: Table;
  private readonly isCounted: boolean;
  /** Not yet paid for, and how many can be taken before it is time to pay or to pause. */
  private steps = START_STEPS;
  private allowed = Infinity;
  /**
   * The path that is being tried. A remembered step is its cell, and the branch that it has left. A look-around or
   * atomic group that has been entered is the complement (`~`) of its position, and its step.
   */
  private readonly cells: number[] = [];
  private readonly branches: (Step | null)[] = [];
  /** Where it goes on after `PAUSED`. */
  private pausedStep: Step;
  private pausedAt = 0;

  private constructor(graph: Graph, text: string, table: Table, isCounted: boolean) {
    this.graph = graph;
    this.text = text;
    this.table = table;
    this.isCounted = isCounted;
    this.pausedStep = graph.entry;
  }

  /** It makes the earlier search in its table unusable. If `isCounted`, the running request pays for it. */
  static begin(graph: Graph, text: string, isCounted: boolean): Search {
    const table = currentTable();
    if (table === SHARED && table.results.length > KEPT_CELLS) table.results = new Int32Array(KEPT_CELLS);
    table.cleared = 0;
    return (table.latest = new Search(graph, text, table, isCounted));
  }

  /** To replace every match in a text stays linear only if the later searches share what they have learnt. */
  static resume(graph: Graph, text: string, isCounted: boolean): Search {
    const { latest } = currentTable();
    const isIntact = latest?.graph === graph && latest.cells.length === 0;
    return isIntact && latest?.text === text ? latest : Search.begin(graph, text, isCounted);
  }

  /** Where the first match at or after `from` starts, or -1. */
  *find(from: number): MatchWork<number> {
    const { entry } = this.graph;
    const last = entry.op === Op.Anchor && entry.anchor === 'start' ? 0 : this.text.length;
    let start = from;
    this.pay();
    for (; start <= last; start++) {
      const end = this.endOf(entry, start);
      if ((end === PAUSED ? yield* this.endAfterPauses() : end) !== FAILED) break;
    }
    this.pay();
    return start <= last ? start : -1;
  }

  /** The start and the end of each group, for a match that `find` gave. */
  *captures(start: number): MatchWork<(number | undefined)[]> {
    const slots = [start];
    // Of a look-around in a loop only the last round is followed; to follow all would take quadratic time.
    const looks = new Map<Step, number>();
    slots[1] = yield* this.follow(this.graph.entry, start, slots, looks);
    for (const [part, at] of looks) yield* this.follow(part, at, slots, looks);
    this.pay();
    return slots;
  }

  /** True if it is time to pause. */
  private pay(): boolean {
    const { steps } = this;
    this.steps = 0;
    if (!this.isCounted) {
      matching.freeSteps += steps;
      return false;
    }
    spendSteps(steps);
    this.allowed = stepsLeftInSlice();
    return this.allowed < 0;
  }

  /** Only as far as the search gets, since most fail within the first few bytes. */
  private clearThrough(cell: number): void {
    const { table } = this;
    const all = this.graph.rows * (this.text.length + 1);
    const end = Math.min(cell + Math.min(cell, KEPT_CELLS) + 64, all);
    this.steps += Math.ceil((end - table.cleared) / CELLS_A_STEP);
    if (this.steps > this.allowed) this.pay();
    if (end > table.results.length) {
      // A large copy cannot pause, so work in slices takes at once all that it can pay for. Untouched pages cost nothing.
      const spare = table === SHARED ? end : stepsLeft() * CELLS_A_STEP;
      const larger = new Int32Array(Math.min(end + spare, all));
      larger.set(table.results.subarray(0, table.cleared));
      table.results = larger;
    } else {
      table.results.fill(0, table.cleared, end);
    }
    table.cleared = end;
  }

  private *follow(step: Step, at: number, slots: number[], looks: Map<Step, number>): MatchWork<number> {
    while (step.op !== Op.Accept) {
      const from = at;
      if (++this.steps > this.allowed && this.pay()) yield;
      if (step.op === Op.Byte || step.op === Op.Set) at++;
      else if (step.op === Op.Back) at -= step.number;
      else if (step.op === Op.Save) slots[step.number] = at;
      else if (step.op === Op.Look && step.number > 0) looks.set(step.part, at);
      else if (step.op === Op.Atomic) at = yield* this.follow(step.part, at, slots, looks);
      let takesOther = step.op === Op.Atomic && at === from;
      if (step.op === Op.Fork) {
        const end = this.endOf(step.next, at);
        takesOther = (end === PAUSED ? yield* this.endAfterPauses() : end) === FAILED;
      }
      step = takesOther ? step.other : step.next;
    }
    return at;
  }

  private *endAfterPauses(): MatchWork<number> {
    for (;;) {
      yield;
      this.pay();
      const end = this.endOf(this.pausedStep, this.pausedAt);
      if (end !== PAUSED) return end;
    }
  }

  /** Where the preferred path from here is accepted. */
  private endOf(step: Step, at: number): number {
    const { cells, branches } = this;
    let end = this.run(step, at);
    while (cells.length > 0 && end !== PAUSED) {
      const top = cells.length - 1;
      const cell = cells[top]!;
      const branch = branches[top];
      if (cell >= 0 && end === FAILED && branch) {
        branches[top] = null;
        end = this.run(branch, Math.floor(cell / this.graph.rows));
      } else {
        cells.pop();
        branches.pop();
        if (cell >= 0) this.table.results[cell] = end + KNOWN;
        else end = this.leave(branch!, ~cell, end);
      }
    }
    return end;
  }

  /** Goes on after a look-around or atomic group that was entered at `at`, and whose part gave `end`. */
  private leave(step: Step, at: number, end: number): number {
    if ((end === FAILED) !== (step.op === Op.LookNot)) return FAILED;
    return step.op === Op.Atomic ? this.run(end === at ? step.other : step.next, end) : this.run(step.next, at);
  }

  /** Takes the first branch of every fork, until it is accepted or stuck. */
  private run(step: Step, at: number): number {
    const { text, table } = this;
    for (;;) {
      if (++this.steps > this.allowed && this.pay()) {
        this.pausedStep = step;
        this.pausedAt = at;
        return PAUSED;
      }
      if (step.row >= 0) {
        const cell = at * this.graph.rows + step.row;
        if (cell >= table.cleared) this.clearThrough(cell);
        if (table.results[cell] !== 0) return table.results[cell]! - KNOWN;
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
        case Op.Atomic:
          this.cells.push(~at);
          this.branches.push(step);
          next = step.part;
          break;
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
