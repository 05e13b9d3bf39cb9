import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import type { FilterGlobals } from '../settings.ts';

export interface Codec {
  algorithm: string;
  /** A whole body up to this size is compressed on the spot, which costs less than a trip to the thread pool. */
  smallBody: number;
  whole(body: Buffer): Buffer;
  /** An engine that flushes after each write. */
  start(): Transform;
}

const SMALL_BODY = 16 * 1024;
const CHUNK_SIZE = 32 * 1024;
/** Half a mebibyte. Brotli's own default would take several times the memory for each response. */
const BROTLI_WINDOW_BITS = 19;
/** From this level on, Brotli takes a millisecond for each kilobyte. */
const SLOW_BROTLI = 10;

const ZLIB = {
  gzip: { whole: zlib.gzipSync, start: zlib.createGzip },
  deflate: { whole: zlib.deflateSync, start: zlib.createDeflate },
  'raw-deflate': { whole: zlib.deflateRawSync, start: zlib.createDeflateRaw },
};

export function zlibCodec(algorithm: keyof typeof ZLIB, options: FilterGlobals['zlib']): Codec {
  const { whole, start } = ZLIB[algorithm];
  return {
    algorithm,
    smallBody: SMALL_BODY,
    whole: (body) => whole(body, options),
    start: () => start({ ...options, flush: zlib.constants.Z_SYNC_FLUSH, chunkSize: CHUNK_SIZE }),
  };
}

export function brotliCodec(level: number): Codec {
  const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN, BROTLI_OPERATION_FLUSH } = zlib.constants;
  const params = { [BROTLI_PARAM_QUALITY]: level, [BROTLI_PARAM_LGWIN]: BROTLI_WINDOW_BITS };
  return {
    algorithm: 'br',
    smallBody: level < SLOW_BROTLI ? SMALL_BODY : 0,
    whole: (body) => zlib.brotliCompressSync(body, { params }),
    start: () => zlib.createBrotliCompress({ params, flush: BROTLI_OPERATION_FLUSH, chunkSize: CHUNK_SIZE }),
  };
}
