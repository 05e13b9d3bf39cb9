import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { readLatin1 } from '../io/latin1.ts';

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
  readonly size: number;
  /** Of its first line. */
  readonly hash: number;
  /** Where it stands in the last version of the file. */
  start: number;
}

const NEWLINE = 10;
const NO_KINDS: readonly string[] = [];
const DYNAMIC =
  /^[ \t]*(?:\.|(?:pre|re|un)?setenv\b|localpeer\b|no[a-z]|tune\.disable-|ssl-server-verify|[^\n"]*"[^\n]*\$)/m;
/**
 * Once a group has so many sections, one in 2 to this power starts the next. Groups then begin where they did, so an
 * edit moves no other group's ends. A reload looks at every group, and at every section of a changed one.
 */
const [SMALLEST_GROUP, GROUP_BITS] = [48, 4];
/** So many groups that followed each other are compared in one go. */
const RUN = 16;

/** Reads successive versions of one file. A small edit to one of many megabytes costs about one memcmp of it. */
export class ChunkedFile {
  private readonly path: string;
  private readonly kindsByLength: string[][] = [];
  private content: Buffer = Buffer.alloc(0);
  /** Two buffers take turns: megabytes of fresh ones at each reload would bring on full garbage collections. */
  private buffers: [spare: Buffer, inUse: Buffer] = [this.content, this.content];
  private groups: readonly ChunkGroup[] = [];

  constructor(path: string, sectionKinds: ReadonlySet<string>) {
    this.path = path;
    for (const kind of sectionKinds) (this.kindsByLength[kind.length] ??= []).push(kind);
  }

  read(): readonly ChunkGroup[] {
    const content = decode(this.fill());
    const old = this.groups;
    const groups: ChunkGroup[] = [];
    // Old groups are taken only in their old order, and so only once.
    let next = 0;
    for (let at = 0; at < content.length;) {
      const hash = hashOfLine(content, at);
      let first = next;
      while (first < old.length && old[first]!.hash !== hash) first++;
      let count = Math.min(RUN, old.length - first);
      while (count > 0 && !this.standsAt(old[first]!, old[first + count - 1]!, content, at))
        count = Math.ceil((count - 1) / 4);
      if (count > 0) next = first + count;
      for (const group of count > 0 ? old.slice(first, next) : [this.cutGroup(content, at, hash, old[first]?.chunks)]) {
        group.start = at;
        groups.push(group);
        at += group.size;
      }
    }
    this.content = content;
    return (this.groups = groups);
  }

  private fill(): Buffer {
    let [buffer] = this.buffers;
    let size = 0;
    const descriptor = openSync(this.path, 'r');
    try {
      // A pipe has no size, and a file may grow meanwhile.
      const expected = fstatSync(descriptor).size;
      for (let count = -1; count !== 0; size += count) {
        const needed = Math.max(size, expected);
        if (buffer.length <= needed) buffer = Buffer.concat([buffer.subarray(0, size)], needed + (needed >> 2) + 4096);
        count = readSync(descriptor, buffer, size, buffer.length - size, null);
      }
    } finally {
      closeSync(descriptor);
    }
    this.buffers = [this.buffers[1], buffer];
    return buffer.subarray(0, size);
  }

  private standsAt({ start }: ChunkGroup, last: ChunkGroup, content: Buffer, at: number): boolean {
    const size = last.start + last.size - start;
    const end = at + size;
    if (end > content.length || content.compare(this.content, start, start + size, at, end) !== 0) return false;
    // Lines or sections may have been added to its end.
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
    return { chunks, lineCount, dynamic: chunks.some(({ dynamic }) => dynamic), size: end - start, hash, start };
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
    return { text, kind: this.kindAt(content, start), lineCount, dynamic: DYNAMIC.test(text) };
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

/** Windows editors mark their files with a byte-order mark, and PowerShell writes UTF-16. */
function decode(content: Buffer): Buffer {
  if (content[0] === 0xef && content[1] === 0xbb && content[2] === 0xbf) return content.subarray(3);
  if (content[0] === 0xff && content[1] === 0xfe) return Buffer.from(new TextDecoder('utf-16le').decode(content));
  if (content[0] === 0xfe && content[1] === 0xff) return Buffer.from(new TextDecoder('utf-16be').decode(content));
  return content;
}
