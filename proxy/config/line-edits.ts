/** Whole lines of a file, from `start` up to `end`, give way to `text`. Text is Latin-1, so one character is one byte. */
export interface LineEdit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

const NEWLINE = 10;
const MOST_EDITS = 32;
/** How many lines one edit may remove, and how many it may add. */
const LONGEST_EDIT = 64;

/** The edits that turn one file into the other, at about the cost of comparing them. Null if there would be many. */
export function editsBetween(before: Buffer, after: Buffer): LineEdit[] | null {
  const edits: LineEdit[] = [];
  for (let [start, at] = [0, 0]; edits.length <= MOST_EDITS;) {
    let same = commonLength(before, start, after, at);
    if (start + same === before.length && at + same === after.length) return edits;
    while (same > 0 && before[start + same - 1] !== NEWLINE) same--;
    const meeting = nextCommonLine(before, (start += same), after, (at += same));
    if (!meeting) return null;
    edits.push({ start, end: meeting[0], text: after.toString('latin1', at, meeting[1]) });
    [start, at] = meeting;
  }
  return null;
}

export function applyEdits(before: Buffer, edits: readonly LineEdit[]): Buffer {
  const pieces = edits.flatMap(({ start, text }, index) => [
    before.subarray(edits[index - 1]?.end ?? 0, start),
    Buffer.from(text, 'latin1'),
  ]);
  return Buffer.concat([...pieces, before.subarray(edits.at(-1)?.end ?? 0)]);
}

function commonLength(a: Buffer, aStart: number, b: Buffer, bStart: number): number {
  let length = 0;
  for (let doubtful = Math.min(a.length - aStart, b.length - bStart); doubtful > 0;) {
    const half = (doubtful + 1) >> 1;
    const [aAt, bAt] = [aStart + length, bStart + length];
    const isSame = a.compare(b, bAt, bAt + half, aAt, aAt + half) === 0;
    if (isSame) length += half;
    doubtful = isSame ? doubtful - half : half - 1;
  }
  return length;
}

/** Where each file has the nearest line that the other has too. Their ends count as such a line. */
function nextCommonLine(a: Buffer, aAt: number, b: Buffer, bAt: number): [number, number] | null {
  const [inA, inB] = [new Map<string, number>(), new Map<string, number>()];
  for (let count = 0; count <= LONGEST_EDIT; count++) {
    const [aLine, bLine] = [lineAt(a, aAt), lineAt(b, bAt)];
    inA.set(aLine, aAt);
    inB.set(bLine, bAt);
    if (inB.has(aLine)) return [aAt, inB.get(aLine)!];
    if (inA.has(bLine)) return [inA.get(bLine)!, bAt];
    aAt += aLine.length;
    bAt += bLine.length;
  }
  return null;
}

function lineAt(content: Buffer, start: number): string {
  return content.toString('latin1', start, content.indexOf(NEWLINE, start) + 1 || content.length);
}
