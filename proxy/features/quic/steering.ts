// With several workers, each has its own socket on a QUIC port, and a small program in the kernel picks the socket for
// each packet. The ids that a worker gives its connections name that socket, so the client's address may change.

const MARK = 0xfa1e;
export const MOST_SLOTS = 256;

export function idPrefix(slot: number): Buffer {
  return Buffer.of(MARK >> 8, MARK & 0xff, slot);
}

/** Instructions of classic BPF. */
const enum Op {
  LoadByte = 0x30,
  LoadWord = 0x20,
  Jump = 0x05,
  IfEqual = 0x15,
  IfSet = 0x45,
  ShiftRight = 0x74,
  Remainder = 0x94,
  Return = 0x06,
}

const LONG_HEADER = 0x80;
const [SHORT_ID_AT, LONG_ID_AT] = [1, 6];

const step = (op: Op, value: number, skipIfFalse = 0): number[] => [op, 0, skipIfFalse, value];
const returnIf = (value: number, slot: number): number[] => [...step(Op.IfEqual, value, 1), ...step(Op.Return, slot)];

/**
 * A packet for a connection of one of the `holders` goes to that. Any other goes to one of the `takers`, chosen by the
 * same bytes of its id, so that a new client's first packets stay together.
 */
export function steeringProgram(holders: readonly number[], takers: readonly number[]): number[] {
  return [
    ...step(Op.LoadByte, 0),
    ...step(Op.IfSet, LONG_HEADER, 2),
    ...step(Op.LoadWord, LONG_ID_AT),
    ...step(Op.Jump, 1),
    ...step(Op.LoadWord, SHORT_ID_AT),
    ...step(Op.ShiftRight, 8),
    ...holders.flatMap((slot) => returnIf((MARK << 8) | slot, slot)),
    ...step(Op.Remainder, Math.max(1, takers.length)),
    ...takers.flatMap((slot, index) => returnIf(index, slot)),
    ...step(Op.Return, 0),
  ];
}
