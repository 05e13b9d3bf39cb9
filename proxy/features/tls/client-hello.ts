/** Reads the first message of a TLS connection, to choose a certificate or to route without deciphering. */

export const EXTENSION = {
  serverName: 0,
  maxFragmentLength: 1,
  statusRequest: 5,
  groups: 10,
  pointFormats: 11,
  signatureAlgorithms: 13,
  alpn: 16,
  sessionTicket: 35,
  preSharedKey: 41,
  versions: 43,
  keyShare: 51,
} as const;

export const HANDSHAKE_RECORD = 22;
const RECORD_HEAD = 5;
const MAX_RECORD = 16_384;
const CLIENT_HELLO = 1;
/** Four times what browsers send with post-quantum key shares and a ticket. */
const MAX_HELLO = 32_768;
const MAX_RECORDS = 128;
const EMPTY: Buffer = Buffer.alloc(0);

/** The field at `at` that starts with its own length, of `width` bytes; undefined if it overruns. */
function vector(data: Buffer | undefined, at: number, width: number): Buffer | undefined {
  if (!data || at + width > data.length) return undefined;
  const end = at + width + data.readUIntBE(at, width);
  return end > data.length ? undefined : data.subarray(at + width, end);
}

/** The 16-bit numbers of a list. */
export function codes(list: Buffer): number[] {
  return Array.from({ length: list.length >> 1 }, (_, index) => list.readUInt16BE(index * 2));
}

export class ClientHello {
  readonly version: number;
  readonly random: Buffer;
  readonly sessionId: Buffer;
  readonly ciphers: Buffer;
  /** In the order sent. */
  readonly extensionTypes: number[];
  private readonly extensions: Buffer;
  private readonly offsets: number[];

  private constructor(body: Buffer, sessionId: Buffer, ciphers: Buffer, extensions: Buffer) {
    this.version = body.readUInt16BE(0);
    this.random = body.subarray(2, 34);
    this.sessionId = sessionId;
    this.ciphers = ciphers;
    this.extensions = extensions;
    this.extensionTypes = [];
    this.offsets = [];
  }

  static fromBody(body: Buffer): ClientHello | undefined {
    const sessionId = vector(body, 34, 1);
    const ciphers = sessionId && vector(body, 35 + sessionId.length, 2);
    if (!sessionId || !ciphers) return undefined;
    const at = 37 + sessionId.length + ciphers.length;
    const compression = vector(body, at, 1);
    if (!compression) return undefined;
    const last = at + 1 + compression.length;
    const extensions = last === body.length ? EMPTY : vector(body, last, 2);
    if (!extensions) return undefined;
    const hello: ClientHello = new ClientHello(body, sessionId, ciphers, extensions);
    return hello.indexExtensions() ? hello : undefined;
  }

  extension(type: number): Buffer | undefined {
    const offset = this.offsets[this.extensionTypes.indexOf(type)];
    return offset === undefined ? undefined : vector(this.extensions, offset, 2);
  }

  /** The list inside an extension, whose length takes `width` bytes; empty if there is none. */
  list(type: number, width: number): Buffer {
    return vector(this.extension(type), 0, width) ?? EMPTY;
  }

  get serverName(): string | undefined {
    const names = this.list(EXTENSION.serverName, 2);
    return names[0] === 0 ? vector(names, 1, 2)?.toString('latin1') : undefined;
  }

  get alpn(): string[] {
    const list = this.list(EXTENSION.alpn, 2);
    const names: string[] = [];
    for (let at = 0, name; (name = vector(list, at, 1)); at += 1 + name.length) names.push(name.toString('latin1'));
    return names;
  }

  get offersTls13(): boolean {
    return codes(this.list(EXTENSION.versions, 1)).includes(0x0304);
  }

  /** What a TLS 1.3 client names the session by that it wants to resume. */
  get sessionIdentity(): Buffer | undefined {
    return vector(this.list(EXTENSION.preSharedKey, 2), 0, 2);
  }

  /** The groups for which the client has sent a key. */
  get keyShareGroups(): number[] {
    const list = this.list(EXTENSION.keyShare, 2);
    const groups: number[] = [];
    for (let at = 0, key; (key = vector(list, at + 2, 2)); at += 4 + key.length) groups.push(list.readUInt16BE(at));
    return groups;
  }

  private indexExtensions(): boolean {
    const { extensions } = this;
    let at = 0;
    for (; at + 4 <= extensions.length; at += 4 + extensions.readUInt16BE(at + 2)) {
      this.extensionTypes.push(extensions.readUInt16BE(at));
      this.offsets.push(at + 2);
    }
    return at === extensions.length;
  }
}

/** Reads a ClientHello from the first bytes of a connection, over as many records as it spans. It keeps views of `data`. */
export function parseClientHello(data: Buffer): ClientHello | 'incomplete' | 'invalid' {
  const fragments: Buffer[] = [];
  let gathered = 0;
  let needed = 4;
  for (let at = 0; fragments.length < MAX_RECORDS;) {
    if ((data[at] ?? HANDSHAKE_RECORD) !== HANDSHAKE_RECORD || (data[at + 1] ?? 3) !== 3) return 'invalid';
    if (at + RECORD_HEAD > data.length) return 'incomplete';
    const size = data.readUInt16BE(at + 3);
    if (size === 0 || size > MAX_RECORD) return 'invalid';
    const fragment = vector(data, at + 3, 2);
    if (!fragment) return 'incomplete';
    fragments.push(fragment);
    at += RECORD_HEAD + size;
    gathered += size;
    if (gathered < needed) continue;
    const message = fragments.length === 1 ? fragment : Buffer.concat(fragments);
    needed = 4 + message.readUIntBE(1, 3);
    if (message[0] !== CLIENT_HELLO || needed > MAX_HELLO) return 'invalid';
    if (gathered >= needed) return ClientHello.fromBody(message.subarray(4, needed)) ?? 'invalid';
  }
  return 'invalid';
}
