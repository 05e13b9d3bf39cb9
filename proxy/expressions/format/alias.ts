import type { Stream } from '../../core/stream.ts';
import { hexEscaper } from '../../io/latin1.ts';

export type Value = string | number;
export type Read = (stream: Stream) => Value | undefined;

/** One `%name` of a format. */
export interface Alias {
  doc: string;
  /** `text` can be quoted and may be missing; `plain` is written as it is; `list` leaves no gap when it is empty. */
  kind: 'text' | 'plain' | 'list';
  read: Read;
  /** For `+X`. */
  hex?: Read;
  /** For a list whose items are quoted one by one. */
  items?: (stream: Stream) => readonly (string | undefined)[];
  /** With `option logasap` it is not final, and has a plus sign in front. */
  grows?: true;
  /** It is a number with leading zeros, which JSON and CBOR give as a number. */
  isPadded?: true;
  needsWorker?: true;
}

export const text = (doc: string, read: Read): Alias => ({ doc, kind: 'text', read });
export const plain = (doc: string, read: Read): Alias => ({ doc, kind: 'plain', read });
export const growing = (doc: string, read: Read): Alias => ({ doc, kind: 'plain', read, grows: true });
export const toHex = (value: number, width: number): string => value.toString(16).toUpperCase().padStart(width, '0');
export const counter = (doc: string, read: (stream: Stream) => number): Alias => ({
  ...plain(doc, read),
  hex: (stream) => toHex(read(stream), 4),
});

/** Writes the bytes of a URL or cookie that would break a log line as `#20`. */
export const escapeUrl = hexEscaper(/[^ !$-~]/, '#');
