import zlib from 'node:zlib';
import type { FilterGlobals } from '../settings.ts';
import type { Engine } from './codecs.ts';

export type DeflateFormat = 'gzip' | 'deflate' | 'raw-deflate';

const EMPTY = Buffer.alloc(0);
/** No name and no time, made on Unix (RFC 1952). */
const GZIP_HEADER = Buffer.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3);
const ADLER_BASE = 65_521;
/** So many bytes can be summed before a sum could leave V8's small integers. */
const ADLER_RUN = 2048;

function adler32(bytes: Buffer, checksum: number): number {
  let low = checksum & 0xffff;
  let high = checksum >>> 16;
  for (let start = 0; start < bytes.length; start += ADLER_RUN) {
    for (let at = start, end = Math.min(start + ADLER_RUN, bytes.length); at < end; at++) high += low += bytes[at]!;
    low %= ADLER_BASE;
    high %= ADLER_BASE;
  }
  return high * 0x10000 + low;
}

/**
 * Deflates a body without keeping zlib's state, which takes over 256 KiB, between batches. Each batch starts afresh from
 * the last bytes of those before it, so a slow or idle stream holds only that window.
 */
export class Deflater implements Engine {
  private readonly format: DeflateFormat;
  private readonly options: FilterGlobals['zlib'];
  private window: Buffer = EMPTY;
  private size = 0;
  private checksum: number;

  constructor(format: DeflateFormat, options: FilterGlobals['zlib']) {
    this.format = format;
    this.options = options;
    this.checksum = format === 'deflate' ? 1 : 0;
  }

  compress(batch: Buffer, isLast: boolean, done: (output: Buffer[] | null) => void): void {
    const header = this.size === 0 ? this.header() : EMPTY;
    const options: zlib.ZlibOptions = {
      ...this.options,
      finishFlush: isLast ? zlib.constants.Z_FINISH : zlib.constants.Z_SYNC_FLUSH,
      // With room for all of the output, one trip to the thread pool is enough.
      chunkSize: batch.length + 1024,
    };
    if (this.window.length > 0) options.dictionary = this.window;
    zlib.deflateRaw(batch, options, (error, output) =>
      done(error ? null : [header, output, isLast ? this.trailer() : EMPTY]),
    );
    this.size += batch.length;
    // For an empty buffer zlib gives the first value of a checksum, not the one that it was given.
    if (this.format !== 'raw-deflate' && batch.length > 0)
      this.checksum = (this.format === 'gzip' ? zlib.crc32 : adler32)(batch, this.checksum);
    const kept = 2 ** this.options.windowBits;
    const older = this.window.subarray(Math.max(0, this.window.length + batch.length - kept));
    this.window = isLast ? EMPTY : Buffer.concat([older, batch.subarray(-kept)]);
  }

  destroy(): void {
    this.window = EMPTY;
  }

  private header(): Buffer {
    if (this.format !== 'deflate') return this.format === 'gzip' ? GZIP_HEADER : EMPTY;
    // The method and the window's size, then bits that make the pair a multiple of 31 (RFC 1950).
    const method = 8 | ((this.options.windowBits - 8) << 4);
    return Buffer.of(method, 31 - ((method << 8) % 31));
  }

  private trailer(): Buffer {
    if (this.format === 'raw-deflate') return EMPTY;
    const trailer = Buffer.alloc(this.format === 'gzip' ? 8 : 4);
    if (this.format === 'deflate') trailer.writeUInt32BE(this.checksum);
    else trailer.writeUInt32LE(this.size % 2 ** 32, trailer.writeUInt32LE(this.checksum));
    return trailer;
  }
}
