import { buildRecord, MAX_CONTENT, RecordType } from './records.ts';

/** A parameter. Both texts hold one byte a character. */
export type Pair = readonly [name: string, value: string];

const LONG = 0x80;

function lengthOf({ length }: string): string {
  if (length < LONG) return String.fromCharCode(length);
  return String.fromCharCode(LONG | (length >>> 24), (length >> 16) & 0xff, (length >> 8) & 0xff, length & 0xff);
}

const encodePair = ([name, value]: Pair): string => lengthOf(name) + lengthOf(value) + name + value;

export function encodePairs(pairs: readonly Pair[]): Buffer {
  return Buffer.from(pairs.map(encodePair).join(''), 'latin1');
}

/** All parameters of a request, and the record that ends them. PHP cannot read a pair that spans two records. */
export function buildParams(id: number, pairs: readonly Pair[]): Buffer {
  const contents: string[] = [];
  let open = '';
  for (const pair of pairs) {
    const text = encodePair(pair);
    if (open !== '' && open.length + text.length > MAX_CONTENT) {
      contents.push(open);
      open = '';
    }
    for (open += text; open.length > MAX_CONTENT; open = open.slice(MAX_CONTENT))
      contents.push(open.slice(0, MAX_CONTENT));
  }
  if (open !== '') contents.push(open);
  return Buffer.concat(
    [...contents, ''].map((text) => buildRecord(RecordType.Params, id, Buffer.from(text, 'latin1'))),
  );
}

/** Null if a length points beyond the end. */
export function parsePairs(bytes: Buffer): Pair[] | null {
  const pairs: Pair[] = [];
  let at = 0;
  const readLength = (): number => {
    const first = bytes[at++] ?? Infinity;
    if (first < LONG) return first;
    at += 3;
    return at <= bytes.length ? bytes.readUInt32BE(at - 4) & 0x7fffffff : Infinity;
  };
  while (at < bytes.length) {
    const [nameLength, valueLength] = [readLength(), readLength()];
    const [middle, end] = [at + nameLength, at + nameLength + valueLength];
    if (end > bytes.length) return null;
    pairs.push([bytes.toString('latin1', at, middle), bytes.toString('latin1', middle, end)]);
    at = end;
  }
  return pairs;
}
