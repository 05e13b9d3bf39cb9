import type { Stream } from '../../../core/stream.ts';
import { avalanche, sdbm } from '../../../protocols/hashes.ts';
import type { Request } from '../../../protocols/http/message.ts';
import { NO_KEY } from '../claim.ts';
import type { BackendSettings } from '../settings.ts';

/** The hash that the backend's algorithm gives this stream. */
export function hashOf(stream: Stream, { balance, hashType }: BackendSettings): number {
  const key = balance.key?.(stream);
  if (key === undefined) return NO_KEY;
  const digest = hashType === null ? sdbm : hashType.digest;
  const hash = typeof key === 'number' ? key : digest === null ? Number.parseInt(key, 10) >>> 0 : digest(key);
  return hashType?.avalanche ? avalanche(hash) : hash;
}

/** The client's address, folded to 32 bits. */
export function sourceKey({ source }: Stream): number | undefined {
  if (source.ip === null) return undefined;
  const { bytes } = source.ip;
  let key = 0;
  for (let index = 0; index < bytes.length; index++) key ^= bytes[index]! << (24 - 8 * (index & 3));
  return key >>> 0;
}

export interface UriKeyOptions {
  length: number;
  depth: number;
  whole: boolean;
  pathOnly: boolean;
}

export function uriKey(request: Request, { length, depth, whole, pathOnly }: UriKeyOptions): string {
  const uri = pathOnly ? request.pathAndQuery : request.target;
  let end = 0;
  for (let slashes = 0; end < uri.length && end < length; end++) {
    if (uri[end] === '/' ? ++slashes > depth : uri[end] === '?' && !whole) break;
  }
  return uri.slice(0, end);
}

/** The value of the first parameter that starts with `prefix`, which is a name and an equals sign. */
export function parameterKey(parameters: string | undefined, prefix: string): string | undefined {
  if (parameters === undefined) return undefined;
  for (let at = parameters.indexOf(prefix); at >= 0; at = parameters.indexOf(prefix, at + 1)) {
    if (at > 0 && parameters[at - 1] !== '&') continue;
    const end = parameters.indexOf('&', at);
    return parameters.slice(at + prefix.length, end < 0 ? undefined : end);
  }
  return undefined;
}

/** The header's first value; with `domainOnly`, the label before its last dot. */
export function headerKey(request: Request, name: string, domainOnly: boolean): string | undefined {
  const line = request.headers.get(name);
  const comma = line?.indexOf(',') ?? -1;
  const value = comma < 0 ? line : line?.slice(0, comma).trimEnd();
  if (!value) return undefined;
  const last = domainOnly ? value.lastIndexOf('.') : -1;
  return last <= 0 ? value : value.slice(value.lastIndexOf('.', last - 1) + 1, last);
}
