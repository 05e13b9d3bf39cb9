import { Der, TAG } from './der.ts';

type Shape = (element: Der) => boolean;

const [NULL, PRINTABLE_STRING, IA5_STRING] = [0x05, 0x13, 0x16];

const leaf =
  (tag: number, test: (body: Buffer) => boolean = () => true): Shape =>
  (element) =>
    element.tag === tag && test(element.body);

const either =
  (...shapes: Shape[]): Shape =>
  (element) =>
    shapes.some((shape) => shape(element));

/** Its children are those of one of the lists. */
const holding =
  (tag: number, ...lists: Shape[][]): Shape =>
  (element) => {
    const children = element.tag === tag ? element.children() : [];
    return lists.some((list) => list.length === children.length && list.every((shape, at) => shape(children[at]!)));
  };

const listOf =
  (shape: Shape): Shape =>
  (element) =>
    element.tag === TAG.sequence && element.children().every(shape);

/** Not negative, and without a needless zero. */
const integer = leaf(TAG.integer, (body) => body[0]! < 0x80 && (body[0] !== 0 || !(body[1]! < 0x80)));
const oid = leaf(
  TAG.oid,
  (body) => body.at(-1)! < 0x80 && body.every((byte, at) => byte !== 0x80 || body[at - 1]! >= 0x80),
);
const bits = leaf(TAG.bitString, (body) => body[0] === 0);
const octets = leaf(TAG.octetString);
const isAscii = (body: Buffer): boolean => body.every((byte) => byte >= 0x20 && byte < 0x7f);
const text = either(...[TAG.utf8String, PRINTABLE_STRING, IA5_STRING].map((tag) => leaf(tag, isAscii)));

const time: Shape = (element) => {
  if (element.tag !== TAG.utcTime && element.tag !== TAG.generalizedTime) return false;
  const written = new Date(element.time()).toISOString().replace(/[-:T]|\.000/g, '');
  return written >= '1950' && element.body.toString('latin1') === written.slice(element.tag === TAG.utcTime ? 2 : 0);
};

const nothing = leaf(NULL, (body) => body.length === 0);
const algorithm = holding(TAG.sequence, [oid], [oid, either(nothing, oid)]);
const name = listOf(holding(TAG.set, [holding(TAG.sequence, [oid, text])]));
const critical = leaf(TAG.boolean, (body) => body.length === 1);
const content = holding(TAG.sequence, [
  holding(TAG.field, [leaf(TAG.integer, (body) => body.length === 1 && body[0] === 2)]),
  integer,
  algorithm,
  name,
  holding(TAG.sequence, [time, time]),
  name,
  holding(TAG.sequence, [algorithm, bits]),
  holding(TAG.field + 3, [listOf(holding(TAG.sequence, [oid, octets], [oid, critical, octets]))]),
]);
const certificate = holding(TAG.sequence, [content, algorithm, bits]);

/**
 * Whether this is a certificate of version 3 with extensions and names in ASCII, written as it should be. OpenSSL opens every
 * such one, but version 3.0 is slow to do so. False decides nothing.
 */
export function isOrdinaryCertificate(der: Buffer): boolean {
  try {
    const whole = new Der(der);
    return whole.whole.length === der.length && certificate(whole);
  } catch {
    return false;
  }
}
