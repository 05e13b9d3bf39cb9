import { TOKEN_BYTES } from './names.ts';

/** How header names are written over HTTP/1. A name that it does not know goes out in lower case. */
export type Spelling = ReadonlyMap<string, string> | KeptSpelling | null;

/** The names that the proxy may write of its own accord. */
const USUAL = new Map(
  `Accept-Encoding Age Cache-Control Connection Content-Encoding Content-Length Content-Type Date ETag Forwarded Host
  Location Sec-WebSocket-Accept Sec-WebSocket-Key Set-Cookie Transfer-Encoding Upgrade Vary WWW-Authenticate
  X-Forwarded-For X-Original-To`
    .split(/\s+/)
    .map((name) => [name.toLowerCase(), name]),
);

/**
 * Spells the names of one message as their authors did: a rule, or else the sender. It must be asked in the order of the
 * fields, and so gives each of two like names its own case without building a table.
 */
export class KeptSpelling {
  private readonly head: string;
  private readonly written: readonly ReadonlyMap<string, string>[];
  /** The end of the last line that was used. */
  private at = 0;

  /** `head` is the text that the message came in, if any. `written` gives the spellings in rules. */
  constructor(head: string, written: readonly ReadonlyMap<string, string>[]) {
    this.head = head;
    this.written = written;
  }

  get(name: string): string | undefined {
    for (const spellings of this.written) {
      const spelling = spellings.get(name);
      if (spelling !== undefined) return spelling;
    }
    return this.nextReceived(name) ?? USUAL.get(name);
  }

  private nextReceived(name: string): string | undefined {
    const { head } = this;
    for (let start = this.at; (start = head.indexOf('\n', start) + 1) > 0;) {
      if (head[start + name.length] !== ':') continue;
      let same = 0;
      while (same < name.length && TOKEN_BYTES[head.charCodeAt(start + same)] === name.charCodeAt(same)) same++;
      if (same === name.length) return head.slice(start, (this.at = start + same));
    }
    return undefined;
  }
}
