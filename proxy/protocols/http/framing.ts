import type { Request } from './message.ts';

/** A Content-Length value, which may be a list of equal numbers. NaN if it is anything else. */
export function parseContentLength(value: string): number {
  let length = 0;
  for (let index = 0; index < value.length; index++) {
    const digit = value.charCodeAt(index) - 0x30;
    if (digit < 0 || digit > 9) return parseLengthList(value);
    length = length * 10 + digit;
  }
  return value.length > 0 && length <= Number.MAX_SAFE_INTEGER ? length : NaN;
}

function parseLengthList(value: string): number {
  const lengths = value.split(',').map((item) => Number(/^[ \t]*(\d+)[ \t]*$/.exec(item)?.[1]));
  return lengths.every((length) => length === lengths[0] && Number.isSafeInteger(length)) ? lengths[0]! : NaN;
}

const ABSOLUTE = /^([a-z][a-z\d+.-]*):\/\/([^/?]*)(.*)$/is;
const DEFAULT_PORTS: Record<string, RegExp> = { http: /:(80)?$/, https: /:(443)?$/ };
const AUTHORITY = /^[\w.~%!$&'()*+,;=:@[\]-]+$/;

/**
 * Checks a target that is not a plain path against the Host header, and drops a default port from both. A proxy and a
 * server that each believed a different one of the two would route differently. Returns what is wrong, or null.
 */
export function settleAuthority(request: Request): string | null {
  const { target, headers, method } = request;
  if (target === '*') return method === 'CONNECT' ? 'CONNECT needs a host and a port' : null;
  const host = headers.get('host')?.toLowerCase();
  if (method === 'CONNECT') {
    if (!AUTHORITY.test(target) || !/^[^@]+:\d+$/.test(target)) return 'CONNECT needs a host and a port';
    const agrees =
      host === undefined || [target, target.replace(/:(80|443)$/, '')].some((each) => each.toLowerCase() === host);
    return agrees ? null : 'the Host header differs from the target';
  }
  const [, scheme, authority, rest] = ABSOLUTE.exec(target) ?? [];
  if (scheme === undefined || !AUTHORITY.test(authority!)) return 'the target is neither a path nor an absolute URI';
  const defaultPort = DEFAULT_PORTS[scheme.toLowerCase()];
  const shorten = (text: string): string => (defaultPort instanceof RegExp ? text.replace(defaultPort, '') : text);
  const wanted = shorten(authority!.slice(authority!.lastIndexOf('@') + 1));
  if (host !== undefined && shorten(host) !== wanted.toLowerCase()) return 'the Host header differs from the target';
  const path = rest === '' && method !== 'OPTIONS' ? '/' : rest!;
  if (shorten(authority!) !== authority || path !== rest) request.target = `${scheme}://${shorten(authority!)}${path}`;
  if (host !== undefined && host !== wanted.toLowerCase()) headers.replaceAt(headers.indexOf('host'), wanted);
  return null;
}
