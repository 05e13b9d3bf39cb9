import { readLatin1 } from '../io/latin1.ts';
import { FileWindow } from './file-window.ts';

/** The text of one config file from one section's first line up to the next one's. */
export interface Chunk {
  readonly text: string;
  /** The section keyword, or '' for the lines before the first section. */
  readonly kind: string;
  readonly lineCount: number;
  /** It may hold a directive or a variable, so the same text can mean something else in the next load. */
  readonly dynamic: boolean;
}

/** Chunks that follow each other. While their bytes stay the same, so does the object. */
export interface ChunkGroup {
  readonly chunks: readonly Chunk[];
  readonly lineCount: number;
  readonly dynamic: boolean;
  readonly bytes: Buffer;
  /** Of its first line. */
  readonly hash: number;
}

const NEWLINE = 10;
const NO_KINDS: readonly string[] = [];
const DIRECTIVE = /^[ \t]*(?:\.|(?:pre|re|un)?setenv\b|localpeer\b|no[a-z]|tune\.disable-|ssl-server-verify)/m;
const VARIABLE = /^[^\n"]*"[^\n]*\$/m;
/**
 * Once a group has so many sections, one in 2 to this power starts the next. Groups then begin where they did, so an
 * edit moves no other group's ends. A reload looks at every group, and at every section of a changed one.
 */
const [SMALLEST_GROUP, GROUP_BITS] = [48, 4];
/** Most groups end within so many bytes. */
const USUAL_GROUP_BYTES = 48 * 1024;

/** Reads successive versions of one file. A small edit to one of many megabytes costs about one memcmp of it. */
export class ChunkedFile {
  private readonly path: string;
  private readonly kindsByLength: string[][] = [];
  private groups: readonly ChunkGroup[] = [];

  constructor(path: string, sectionKinds: ReadonlySet<string>) {
    this.path = path;
    for (const kind of sectionKinds) (this.kindsByLength[kind.length] ??= []).push(kind);
  }

  read(): readonly ChunkGroup[] {
    return (this.groups = FileWindow.over(this.path, (window) => this.groupsIn(window)));
  }

  private groupsIn(window: FileWindow): ChunkGroup[] {
    const old = this.groups;
    const groups: ChunkGroup[] = [];
    // Old groups are taken only in their old order, and so only once.
    let next = 0;
    for (window.need(0); window.at < window.lines.length; window.need(0)) {
      const hash = hashOfLine(window.lines, window.at);
      let first = next;
      while (first < old.length && old[first]!.hash !== hash) first++;
      const count = this.takeUnchanged(window, first, groups);
      if (count > 0) next = first + count;
      else groups.push(this.takeChanged(window, hash, old[first]?.chunks));
    }
    return groups;
  }

  /** Takes the old groups that stand here as they did, from the one at `first` on, and says how many. */
  private takeUnchanged(window: FileWindow, first: number, taken: ChunkGroup[]): number {
    const old = this.groups;
    let index = first;
    for (let goesOn = isAhead(window, 0, old[index]); goesOn; index++) {
      const { length } = old[index]!.bytes;
      goesOn = isAhead(window, length, old[index + 1]);
      // Lines or sections may have been added to its end.
      if (!goesOn && !this.mayEndGroup(window.lines, window.at + length)) break;
      taken.push(old[index]!);
      window.at += length;
    }
    return index - first;
  }

  private takeChanged(window: FileWindow, hash: number, before: readonly Chunk[] | undefined): ChunkGroup {
    for (let size = USUAL_GROUP_BYTES; ; size = 2 * (window.lines.length - window.at)) {
      window.need(size);
      const group = this.cutGroup(window.lines, window.at, hash, before);
      const end = window.at + group.bytes.length;
      if (end === window.lines.length && !window.isLast) continue;
      window.at = end;
      return group;
    }
  }

  private mayEndGroup(content: Buffer, end: number): boolean {
    return end === content.length || (content[end - 1] === NEWLINE && this.mayStartGroup(content, end));
  }

  private mayStartGroup(content: Buffer, at: number): boolean {
    return hashOfLine(content, at) % 2 ** GROUP_BITS === 0 && this.kindAt(content, at) !== '';
  }

  private startedGroup(content: Buffer, at: number): boolean {
    const hash = hashOfLine(content, at);
    return this.groups.some((group) => group.hash === hash);
  }

  /** `before` are the chunks of the group that began with the same line. Most of them are usually still there. */
  private cutGroup(content: Buffer, start: number, hash: number, before: readonly Chunk[] = []): ChunkGroup {
    const chunks: Chunk[] = [];
    let end = start;
    let lineCount = 0;
    let next = 0;
    const least = before.length > 0 ? 3 * SMALLEST_GROUP : SMALLEST_GROUP;
    const endsHere = (): boolean =>
      this.mayStartGroup(content, end) && (chunks.length >= least || this.startedGroup(content, end));
    do {
      const index = this.isAt(before[next], content, end)
        ? next
        : this.isAt(before[next + 1], content, end)
          ? next + 1
          : -1;
      const chunk = index < 0 ? this.cut(content, end) : before[index]!;
      if (index >= 0) next = index + 1;
      chunks.push(chunk);
      end += chunk.text.length;
      lineCount += chunk.lineCount;
    } while (end < content.length && !endsHere());
    const bytes = Buffer.from(content.subarray(start, end));
    return { chunks, lineCount, dynamic: chunks.some(({ dynamic }) => dynamic), bytes, hash };
  }

  private isAt(chunk: Chunk | undefined, content: Buffer, at: number): boolean {
    const end = at + (chunk?.text.length ?? Infinity);
    if (end >= content.length || content[end - 1] !== NEWLINE) return false;
    return readLatin1(content, at, end) === chunk!.text && this.kindAt(content, end) !== '';
  }

  private cut(content: Buffer, start: number): Chunk {
    let end = start;
    let lineCount = 0;
    do {
      const newline = content.indexOf(NEWLINE, end);
      end = newline < 0 ? content.length : newline + 1;
      lineCount++;
    } while (end < content.length && this.kindAt(content, end) === '');
    const text = content.toString('latin1', start, end);
    return {
      text,
      kind: this.kindAt(content, start),
      lineCount,
      dynamic: DIRECTIVE.test(text) || (text.includes('"') && VARIABLE.test(text)),
    };
  }

  private kindAt(content: Buffer, lineStart: number): string {
    let start = lineStart;
    while (content[start] === 0x20 || content[start] === 0x09) start++;
    let end = start;
    while (end < content.length && content[end]! > 0x20 && content[end] !== 0x23) end++;
    for (const kind of this.kindsByLength[end - start] ?? NO_KINDS) {
      let at = start;
      while (at < end && content[at] === kind.charCodeAt(at - start)) at++;
      if (at === end) return kind;
    }
    return '';
  }
}

/** FNV-1a without its weak low bits. */
function hashOfLine(content: Buffer, start: number): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = start; at < content.length && content[at] !== NEWLINE; at++) {
    hash = Math.imul(hash ^ content[at]!, 0x01000193);
  }
  return hash >>> 4;
}

function isAhead(window: FileWindow, distance: number, group: ChunkGroup | undefined): boolean {
  if (!group) return false;
  const { bytes } = group;
  window.need(distance + bytes.length);
  const start = window.at + distance;
  const end = start + bytes.length;
  return end <= window.lines.length && window.lines.compare(bytes, 0, bytes.length, start, end) === 0;
}
