import type { Filter, FilterContext, StreamEvent } from '../../../core/filter.ts';
import type { Stream } from '../../../core/stream.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import {
  type BodySink,
  type Direction,
  type Request,
  type Response,
  UNTIL_CLOSE,
} from '../../../protocols/http/message.ts';
import { acceptedEncodings } from '../accept-encoding.ts';
import { makeChunked, weakenEtag } from '../changed-body.ts';
import {
  type Algorithm,
  type BrotliSettings,
  type CompressionSettings,
  type FilterSettings,
  filterState,
} from '../settings.ts';
import { brotliCodec, type Codec, SMALL_BODY, zlibCodec } from './codecs.ts';
import { Compressor } from './compressor.ts';

const MOST_BROTLI_STREAMS = 6;
const ETAG = /^(W\/)?"[^"]*"$/;
/** The only browsers that call themselves Mozilla/4 and can be trusted with compression. */
const SOUND_MOZILLA_4 = /^Mozilla\/4.{16}MSIE ([7-9]|1\d|6.*SV1)/;

const codingOf = (algorithm: Algorithm): string => (algorithm === 'raw-deflate' ? 'deflate' : algorithm);

function compresses({ compression, compresses: wanted }: FilterSettings, direction: Direction): boolean {
  return compression[direction].algorithms.length > 0 && (wanted === direction || wanted === 'both');
}

/** Each of the backend's settings that is given wins over the frontend's. */
function settingsFor(stream: Stream, direction: Direction): CompressionSettings | null {
  const [front, back] = [stream.frontend.filterSettings, stream.backend.filterSettings];
  if (!compresses(front, direction) && !compresses(back, direction)) return null;
  const [ofFront, ofBack] = [front.compression[direction], back.compression[direction]];
  return {
    algorithms: ofBack.algorithms.length > 0 ? ofBack.algorithms : ofFront.algorithms,
    types: ofBack.types.length > 0 ? ofBack.types : ofFront.types,
    minSize: ofBack.minSize || ofFront.minSize,
  };
}

function brotliFor({ frontend, backend }: Stream): BrotliSettings | null {
  return backend.filterSettings.brotli ?? frontend.filterSettings.brotli;
}

/** Browsers name it last, though it is the best that they know; so it wins a tie. */
function prefersBrotli({ headers }: Request, other: Algorithm | null): boolean {
  const weights = acceptedEncodings(headers);
  const weight = weights?.get('br') ?? 0;
  return weight > 0 && weight >= (weights?.get(codingOf(other ?? 'br')) ?? 0);
}

/** The algorithm that the client weighs highest: on a tie the one it names first, and for `*` the last of ours. */
function negotiate({ headers }: Request, algorithms: readonly Algorithm[]): Algorithm | null {
  const agent = headers.get('user-agent');
  if (agent?.startsWith('Mozilla/4') && !SOUND_MOZILLA_4.test(agent)) return null;
  const weights = acceptedEncodings(headers);
  let best: Algorithm | null = algorithms.includes('identity') ? 'identity' : null;
  let bestWeight = 0;
  for (const [coding, weight] of weights ?? []) {
    if (weight <= bestWeight) continue;
    const found = algorithms.findLast((each) =>
      coding === '*' ? !weights!.has(codingOf(each)) : codingOf(each) === coding,
    );
    if (found) [best, bestWeight] = [found, weight];
  }
  return best;
}

function isCompressible(
  { headers, length, version }: Request | Response,
  settings: CompressionSettings | BrotliSettings,
): boolean {
  if (version === '1.0' || length === 0 || length === UNTIL_CLOSE || (length > 0 && length < settings.minSize))
    return false;
  if (headers.has('content-encoding') || headers.tokens('cache-control').includes('no-transform')) return false;
  const type = headers.get('content-type')?.toLowerCase() ?? '';
  if (type.startsWith('multipart')) return false;
  return settings.types.length === 0 || settings.types.some((prefix) => type.startsWith(prefix));
}

function hasSoundEtag(headers: Headers): boolean {
  const tags = headers.getAll('etag');
  return tags.length === 0 || (tags.length === 1 && ETAG.test(tags[0]!));
}

function varyOnEncoding(headers: Headers): void {
  if (headers.tokens('vary').includes('accept-encoding')) return;
  const last = headers.list.findLastIndex((text, index) => index % 2 === 0 && text === 'vary');
  if (last < 0) headers.add('vary', 'Accept-Encoding');
  else headers.replaceAt(last, [headers.list[last + 1], 'Accept-Encoding'].filter(Boolean).join());
}

export class CompressionFilter implements Filter {
  /** What the client prefers, once that has been worked out. */
  private accepted: { algorithm: Algorithm | null; brotli: boolean } | null = null;
  private compressors: Compressor[] | null = null;

  static of(stream: Stream): CompressionFilter | undefined {
    return stream.findFilter((filter) => filter instanceof CompressionFilter);
  }

  /** What the response, as it is now, will be compressed with. */
  responseAlgorithm(stream: Stream): Algorithm | null {
    const { request, response } = stream;
    if (!request || !response || response.status < 200 || response.status > 203 || response.tunnel) return null;
    if (request.version === '1.0' || request.method === 'HEAD') return null;
    const [settings, brotli] = [settingsFor(stream, 'response'), brotliFor(stream)];
    const takesBrotli =
      brotli && isCompressible(response, brotli) && this.accept(stream).brotli && hasRoomForBrotli(stream);
    if (!takesBrotli && !(settings && isCompressible(response, settings))) return null;
    if (!hasSoundEtag(response.headers) || isOverloaded(stream)) return null;
    return takesBrotli ? 'br' : this.accept(stream).algorithm;
  }

  requestBody(stream: FilterContext, next: BodySink): BodySink | null {
    const request = stream.request!;
    if (stream.frontend.filterSettings.offload || stream.backend.filterSettings.offload) {
      const accepted = this.accept(stream);
      if (accepted.algorithm || accepted.brotli) request.headers.delete('accept-encoding');
    }
    const settings = request.length === 0 ? null : settingsFor(stream, 'request');
    const algorithm = settings?.algorithms.at(-1);
    if (!algorithm || algorithm === 'identity' || !isCompressible(request, settings!) || isOverloaded(stream))
      return null;
    makeChunked(request);
    weakenEtag(request.headers);
    request.headers.add('content-encoding', codingOf(algorithm));
    return this.start(new Compressor(stream, 'request', codecFor(stream, algorithm), next));
  }

  responseBody(stream: FilterContext, next: BodySink): BodySink | null {
    const algorithm = this.responseAlgorithm(stream);
    if (!algorithm) return null;
    const { headers } = stream.response!;
    const isLong = !isShort(stream);
    makeChunked(stream.response!);
    weakenEtag(headers);
    varyOnEncoding(headers);
    if (algorithm === 'identity') {
      filterState(stream).compression = { algorithm, bytesIn: 0, bytesOut: 0 };
      return null;
    }
    if (algorithm === 'br' && isLong) {
      const { brotliStreams } = stream.runtime.filters;
      brotliStreams.set(stream.session, (brotliStreams.get(stream.session) ?? new Set()).add(this));
    }
    headers.add('content-encoding', codingOf(algorithm));
    return (filterState(stream).compression = this.start(
      new Compressor(stream, 'response', codecFor(stream, algorithm), next),
    ));
  }

  onRelease(): void {
    if (this.compressors) for (const compressor of this.compressors) compressor.proceed();
  }

  onEvent(stream: Stream, event: StreamEvent): void {
    if (event !== 'close' || !this.compressors) return;
    for (const compressor of this.compressors) compressor.destroy();
    stream.runtime.filters.brotliStreams.get(stream.session)?.delete(this);
  }

  private start(compressor: Compressor): Compressor {
    (this.compressors ??= []).push(compressor);
    return compressor;
  }

  private accept(stream: Stream): { algorithm: Algorithm | null; brotli: boolean } {
    if (this.accepted) return this.accepted;
    const request = stream.request!;
    const settings = settingsFor(stream, 'response');
    const algorithm = settings && negotiate(request, settings.algorithms);
    return (this.accepted = { algorithm, brotli: brotliFor(stream) !== null && prefersBrotli(request, algorithm) });
  }
}

function codecFor(stream: Stream, algorithm: Exclude<Algorithm, 'identity'>): Codec {
  return algorithm === 'br'
    ? brotliCodec(brotliFor(stream)?.level ?? 0)
    : zlibCodec(algorithm, stream.config.global.filters.zlib);
}

const isShort = ({ response }: Stream): boolean =>
  response !== null && response.length >= 0 && response.length <= SMALL_BODY;

/** Brotli's state takes megabytes and cannot be set aside while a stream stalls, so one connection gets only a few. */
function hasRoomForBrotli(stream: Stream): boolean {
  return isShort(stream) || (stream.runtime.filters.brotliStreams.get(stream.session)?.size ?? 0) < MOST_BROTLI_STREAMS;
}

function isOverloaded({ runtime, config }: Stream): boolean {
  return runtime.filters.compressionLoad.exceeds(config.global.filters, runtime.count);
}
