import { ConfigError } from '../../config/diagnostics.ts';

/** `<<` ends at an empty line, and `<<EOF` at a line that says EOF. */
const PAYLOAD_MARK = /(?:^|[ \t])<<(\S{0,64})$/;

/** One line from a client. The payload belongs to its last command. */
export interface Request {
  commands: string[][];
  payload: string | null;
}

/** Splits at `;` and blanks, except after a backslash. */
function splitCommands(line: string): string[][] {
  const commands: string[][] = [[]];
  for (const [token] of line.matchAll(/;|(?:\\.?|[^ \t;\\])+/gs)) {
    if (token === ';') commands.push([]);
    else commands.at(-1)!.push(token.replace(/\\(.?)/gs, '$1'));
  }
  return commands.length > 1 ? commands.filter((words) => words.length > 0) : commands;
}

/** Collects a client's bytes into requests. */
export class RequestReader {
  private buffered = '';
  private open: { line: string; end: string; payload: string } | null = null;

  /** It is in the middle of a payload. */
  get continuing(): boolean {
    return this.open !== null;
  }

  get empty(): boolean {
    return this.open === null && this.buffered.trim() === '';
  }

  push(text: string, limit: number): void {
    this.buffered += text;
    if (this.buffered.length + (this.open?.payload.length ?? 0) > limit) {
      throw new ConfigError(`The command is larger than the limit of ${limit} bytes.`);
    }
  }

  /** `ended`: no more bytes will come, so a last line needs no line feed. An unfinished payload is never run. */
  next(ended: boolean): Request | null {
    for (let line = this.line(ended); line !== null; line = this.line(ended)) {
      const { open } = this;
      if (open && line === open.end) {
        this.open = null;
        return { commands: splitCommands(open.line), payload: open.payload };
      }
      const mark = open ? null : PAYLOAD_MARK.exec(line);
      if (open) open.payload += `${line}\n`;
      else if (mark) this.open = { line: line.slice(0, mark.index), end: mark[1]!, payload: '' };
      else return { commands: splitCommands(line), payload: null };
    }
    return null;
  }

  private line(ended: boolean): string | null {
    const feed = this.buffered.indexOf('\n');
    if (feed < 0 && (!ended || this.buffered === '')) return null;
    const line = feed < 0 ? this.buffered : this.buffered.slice(0, feed);
    this.buffered = this.buffered.slice(line.length + 1);
    return line.endsWith('\r') ? line.slice(0, -1) : line;
  }
}
