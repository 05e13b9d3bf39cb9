import { clock } from '../../../io/clock.ts';
import { integer, ProtocolError, Reader, string, uint32 } from '../../../protocols/varint.ts';
import { keyFromBytes, keyToBytes } from '../keys.ts';
import { DATA_TYPES, isArray, isRate, Kind, Layout, MAX_ARRAY_LENGTH, type Stored } from '../layout.ts';
import type { KeyType } from '../settings.ts';
import type { Entry, Table } from '../table.ts';
import { exportValues, PORTABLE_WIDTH, type PortableValues } from '../values.ts';

/** A message's class in the high byte, and its type in the low one. From type 128 on, a length and a body follow. */
export const enum Code {
  ResyncRequest = 0x0000,
  ResyncFinished = 0x0001,
  ResyncPartial = 0x0002,
  ResyncConfirm = 0x0003,
  Heartbeat = 0x0004,
  ProtocolError = 0x0100,
  SizeError = 0x0101,
  Update = 0x0a80,
  NextUpdate = 0x0a81,
  Definition = 0x0a82,
  Switch = 0x0a83,
  Ack = 0x0a84,
  TimedUpdate = 0x0a85,
  NextTimedUpdate = 0x0a86,
}

const MAX_MESSAGE = 16_384;
const MAX_REMOTE_TABLES = 100_000;
const DICTIONARY_SIZE = 128;
const RESERVED_CLASS = 255;
const FRESH = 100;
const MAX_AGE = 2 ** 31 - 1;
const KEY_CODES: Record<KeyType, number> = { integer: 2, ip: 4, ipv6: 5, string: 6, binary: 7 };
const KEY_TYPES = new Map(Object.entries(KEY_CODES).map(([type, code]) => [code, type as KeyType]));
const ADDRESS_LENGTHS: Partial<Record<KeyType, number>> = { integer: 4, ip: 4, ipv6: 16 };

/** A table as the peer has described it. */
export interface RemoteTable {
  id: number;
  name: string;
  /** Undefined for a kind of key that is not known here. */
  keyType: KeyType | undefined;
  keyLength: number;
  layout: Layout;
  lastUpdate: number;
}

export interface Update {
  key: string;
  values: PortableValues;
  serverKey: string | null;
  lifetime: number | null;
}

export interface MessageHandler {
  onSignal(code: Code): void;
  onUpdate(table: RemoteTable, update: Update): void;
  onAck(tableId: number, updateId: number): void;
}

/** Reads what follows the handshake. It throws nothing but ProtocolError, and keeps at most one unfinished message. */
export class MessageParser {
  private readonly handler: MessageHandler;
  private pending: Buffer | null = null;
  private readonly tables = new Map<number, RemoteTable>();
  private table: RemoteTable | undefined = undefined;
  private readonly dictionary = new Map<number, string>();

  constructor(handler: MessageHandler) {
    this.handler = handler;
  }

  push(chunk: Buffer): void {
    const bytes = this.pending ? Buffer.concat([this.pending, chunk]) : chunk;
    let at = 0;
    while (bytes.length - at >= 2) {
      const code: Code = bytes.readUInt16BE(at);
      if (bytes[at] === RESERVED_CLASS) throw new ProtocolError('a message is of the reserved class');
      if (bytes[at + 1]! < 0x80) {
        at += 2;
        this.handler.onSignal(code);
        continue;
      }
      if (!hasLength(bytes, at + 2)) break;
      const header = new Reader(bytes, at + 2);
      const length = header.integer();
      if (length < 0 || length > MAX_MESSAGE) throw new ProtocolError('a message is too large', true);
      if (header.position + length > bytes.length) break;
      at = header.position + length;
      this.read(code, new Reader(bytes, header.position, at));
    }
    this.pending = at < bytes.length ? Buffer.from(bytes.subarray(at)) : null;
  }

  private read(code: Code, body: Reader): void {
    if (code === Code.Definition) this.define(body);
    else if (code === Code.Switch) this.table = this.tables.get(body.integer());
    else if (code === Code.Ack) this.handler.onAck(body.integer(), body.uint32());
    else if (code === Code.Update || code === Code.TimedUpdate) this.update(body, true, code === Code.TimedUpdate);
    else if (code === Code.NextUpdate || code === Code.NextTimedUpdate)
      this.update(body, false, code !== Code.NextUpdate);
  }

  private define(body: Reader): void {
    const id = body.upTo(2 ** 32, 'a table id');
    const name = body.string();
    const keyType = KEY_TYPES.get(body.integer());
    const keyLength = body.upTo(MAX_MESSAGE, 'a key length');
    if (keyType && keyLength !== (ADDRESS_LENGTHS[keyType] ?? keyLength)) throw new ProtocolError('a wrong key length');
    const layout = new Layout(readStored(body));
    this.table = { id, name, keyType, keyLength, layout, lastUpdate: this.tables.get(id)?.lastUpdate ?? 0 };
    if (this.tables.set(id, this.table).size > MAX_REMOTE_TABLES) throw new ProtocolError('too many tables', true);
  }

  private update(body: Reader, numbered: boolean, timed: boolean): void {
    const { table } = this;
    if (!table?.keyType) return;
    table.lastUpdate = numbered ? body.uint32() : (table.lastUpdate + 1) >>> 0;
    const lifetime = timed ? body.uint32() : null;
    const { keyType, keyLength } = table;
    const bytes = keyType === 'string' ? body.string().slice(0, Math.max(keyLength - 1, 0)) : body.text(keyLength);
    const update: Update = { key: keyFromBytes(keyType, bytes), values: [], serverKey: null, lifetime };
    for (const { field, kind } of table.layout.columns) {
      if (kind === Kind.ServerKey) update.serverKey = this.readWord(body.nested());
      else if (kind !== Kind.Rate) update.values.push(field, body.integer(), 0, 0);
      else {
        // An age is a difference of 32-bit clocks, and may be a little below zero.
        const age = body.integer() | 0;
        update.values.push(field, body.integer() >>> 0, body.integer() >>> 0, age < -1000 ? MAX_AGE : Math.max(age, 0));
      }
    }
    this.handler.onUpdate(table, update);
  }

  /** Reads a dictionary entry. Its text is sent once with an id, and after that only the id is sent. */
  private readWord(body: Reader): string | null {
    if (body.done) return null;
    const id = body.upTo(DICTIONARY_SIZE, 'a dictionary id');
    if (!body.done) this.dictionary.set(id, body.string());
    return this.dictionary.get(id) ?? null;
  }
}

/** Whether the integer at `at` has arrived whole, or is too long already. */
function hasLength(bytes: Buffer, at: number): boolean {
  const start = bytes.subarray(at, at + 10);
  return start.length === 10 || start.some((byte, index) => byte < (index === 0 ? 0xf0 : 0x80));
}

/** Types that came after the last one known here follow it in every update, so they can be left unread. */
function readStored(body: Reader): Stored[] {
  const bits = body.integer();
  const stored = DATA_TYPES.filter((_, bit) => (bits >>> bit) & 1).map((type) => ({ type, length: 1, period: 0 }));
  if (!body.done) body.integer();
  for (const item of stored) {
    if (!isArray(item.type) && (!isRate(item.type) || body.done)) continue;
    if (DATA_TYPES[body.integer()] !== item.type) throw new ProtocolError(`the details of '${item.type}' are missing`);
    if (isArray(item.type)) item.length = body.upTo(MAX_ARRAY_LENGTH, 'the length of an array');
    if (isRate(item.type)) item.period = body.integer();
  }
  return stored;
}

export function signal(code: Code): string {
  return String.fromCharCode(code >> 8, code & 255);
}

export function ack(table: RemoteTable): string {
  return signal(Code.Ack) + string(integer(table.id) + uint32(table.lastUpdate));
}

export function definition(id: number, { config, layout }: Table): string {
  let bits = 0;
  let details = '';
  for (const { type, length, period } of layout.stored) {
    const bit = DATA_TYPES.indexOf(type);
    bits |= 1 << bit;
    if (isArray(type) || isRate(type)) details += integer(bit);
    if (isArray(type)) details += integer(length);
    if (isRate(type)) details += integer(period);
  }
  const numbers = [KEY_CODES[config.keyType], config.keyLength, bits, config.expire].map(integer).join('');
  return signal(Code.Definition) + string(integer(id) + string(config.sharedName) + numbers + details);
}

/** An entry that has just changed starts its expiry anew at the peer; an older one is sent with the time it has left. */
export function update({ config, layout }: Table, entry: Entry, id: number): string {
  const sendsTime = entry.expiresAt - clock.now < config.expire - FRESH;
  let body = uint32(id) + (sendsTime ? uint32(Math.max(entry.expiresAt - clock.now, 0)) : '');
  body += config.keyType === 'string' ? string(entry.key) : keyToBytes(config.keyType, entry.key);
  const values = exportValues(entry.values, layout);
  for (const [index, { kind }] of layout.columns.entries()) {
    const [, value = 0, previous = 0, age = 0] = values.slice(index * PORTABLE_WIDTH, (index + 1) * PORTABLE_WIDTH);
    if (kind === Kind.ServerKey) body += string(entry.serverKey && integer(1) + string(entry.serverKey));
    else if (kind !== Kind.Rate) body += integer(value);
    else
      body += integer(value + previous === 0 ? 2 ** 30 : Math.min(age, MAX_AGE)) + integer(value) + integer(previous);
  }
  return signal(sendsTime ? Code.TimedUpdate : Code.Update) + string(body);
}
