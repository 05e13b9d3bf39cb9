import zlib from 'node:zlib';
import type { FilterGlobals } from '../settings.ts';
import { type DeflateFormat, Deflater } from './deflater.ts';

/** Compresses one body in the thread pool, a batch at a time. */
export interface Engine {
  /** The output lets a client read all of the batch. It is null after a failure, and comes even after `destroy`. */
  compress(batch: Buffer, isLast: boolean, done: (output: Buffer[] | null) => void): void;
  destroy(): void;
}

export interface Codec {
  algorithm: string;
  /** A whole body up to this size is compressed on the spot, which costs less than a trip to the thread pool. */
  smallBody: number;
  whole(body: Buffer): Buffer;
  start(): Engine;
}

export const SMALL_BODY = 16 * 1024;
const CHUNK_SIZE = 32 * 1024;
/** Half a mebibyte. Brotli's own default would take several times the memory for each response. */
const BROTLI_WINDOW_BITS = 19;
/** From this level on, Brotli takes a millisecond for each kilobyte. */
const SLOW_BROTLI = 10;

const WHOLE = { gzip: zlib.gzipSync, deflate: zlib.deflateSync, 'raw-deflate': zlib.deflateRawSync };

export function zlibCodec(algorithm: DeflateFormat, options: FilterGlobals['zlib']): Codec {
  return {
    algorithm,
    smallBody: SMALL_BODY,
    whole: (body) => WHOLE[algorithm](body, options),
    start: () => new Deflater(algorithm, options),
  };
}

export function brotliCodec(level: number): Codec {
  const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN, BROTLI_OPERATION_FLUSH } = zlib.constants;
  const params = { [BROTLI_PARAM_QUALITY]: level, [BROTLI_PARAM_LGWIN]: BROTLI_WINDOW_BITS };
  return {
    algorithm: 'br',
    smallBody: level < SLOW_BROTLI ? SMALL_BODY : 0,
    whole: (body) => zlib.brotliCompressSync(body, { params }),
    start: () => engineOf(zlib.createBrotliCompress({ params, flush: BROTLI_OPERATION_FLUSH, chunkSize: CHUNK_SIZE })),
  };
}

function engineOf(transform: zlib.BrotliCompress): Engine {
  let output: Buffer[] = [];
  let pending: ((output: Buffer[] | null) => void) | null = null;
  const finish = (ok: boolean): void => {
    const [done, result] = [pending, output];
    [pending, output] = [null, []];
    done?.(ok ? result : null);
  };
  transform.on('data', (bytes: Buffer) => output.push(bytes));
  transform.on('end', () => finish(true));
  for (const event of ['error', 'close']) transform.on(event, () => finish(false));
  return {
    compress(batch, isLast, done) {
      pending = done;
      if (isLast) transform.end(batch);
      else transform.write(batch, (error) => finish(!error));
    },
    destroy: () => void transform.destroy(),
  };
}
