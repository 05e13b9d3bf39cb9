// HTTP text holds one byte a character. These skip the argument checks of Buffer's `write` and `toString`.

/** Two methods that every Node release has. */
interface Latin1Buffer extends Buffer {
  latin1Write: (this: Buffer, text: string, offset: number, length: number) => number;
  latin1Slice: (this: Buffer, start: number, end: number) => string;
}

const { latin1Slice, latin1Write } = Buffer.prototype as Latin1Buffer;

/** A call into Node costs as much as a loop over so many characters. */
const LONGEST_LOOPED = 24;

export function readLatin1(buffer: Buffer, start: number, end: number): string {
  return latin1Slice.call(buffer, start, end);
}

export function hexByte(code: number): string {
  return code.toString(16).toUpperCase().padStart(2, '0');
}

/** Writes each byte of a character class as a mark and two hex digits. */
export function hexEscaper({ source }: RegExp, mark: string): (text: string) => string {
  // With the `g` flag, `test` would go on from where it stopped in the text before.
  const [any, every] = [new RegExp(source), new RegExp(source, 'g')];
  const escape = (char: string): string => mark + hexByte(char.charCodeAt(0));
  return (text) => (any.test(text) ? text.replace(every, escape) : text);
}

/** There must be room. Returns where it stopped. */
export function putLatin1(bytes: Buffer, at: number, text: string): number {
  const { length } = text;
  if (length > LONGEST_LOOPED) latin1Write.call(bytes, text, at, length);
  else for (let index = 0; index < length; index++) bytes[at + index] = text.charCodeAt(index);
  return at + length;
}
