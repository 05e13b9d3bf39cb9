import type { Headers } from './headers.ts';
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
const DEFAULT_PORTS = new Map([
  ['http', /:(80)?$/],
  ['https', /:(443)?$/],
]);
const EMPTY_PORT = /:$/;
/** CONNECT has no scheme, so either port may be left out of its Host. */
const TUNNEL_PORTS = /:(80|443)?$/;
const HOST_BYTES = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(byte > 0x20 && byte < 0x7f && !'#,/?@[\\]'.includes(String.fromCharCode(byte))),
);
const IPV6_HOST = /^\[[\w:.%~-]+\](:\d*)?$/;

/** False for a Host that a server could take for a list, or for more of a URI than its host and port. */
export function isHost(text: string): boolean {
  for (let index = 0; index < text.length; index++) {
    if (HOST_BYTES[text.charCodeAt(index)] !== 1) return IPV6_HOST.test(text);
  }
  return true;
}

const withoutUser = (authority: string): string => authority.slice(authority.lastIndexOf('@') + 1);
const MISMATCH = 'the Host header differs from the target';

/**
 * Checks a target that is not a plain path against the Host header, and drops a default port from both. A proxy and a
 * server that each believed a different one of the two would route differently. Returns what is wrong, or null.
 * With `lenient` only the target's form is checked.
 */
export function settleAuthority(request: Request, lenient = false): string | null {
  const { target, headers, method } = request;
  if (method === 'CONNECT') return settleTunnel(request, lenient);
  if (target === '*') return method === 'OPTIONS' ? null : "only OPTIONS can have the target '*'";
  const [, scheme, authority = '', rest = ''] = ABSOLUTE.exec(target) ?? [];
  const wanted = withoutUser(authority);
  if (scheme === undefined || wanted === '' || !isHost(wanted) || /[#\\]/.test(authority))
    return 'the target is neither a path nor an absolute URI';
  const defaultPort = DEFAULT_PORTS.get(scheme.toLowerCase()) ?? EMPTY_PORT;
  const agrees = agreesWithHost(headers, wanted, defaultPort);
  if (!agrees && !lenient) return MISMATCH;
  const path = rest === '' && method !== 'OPTIONS' ? '/' : rest;
  if (defaultPort.test(authority) || path !== rest) {
    request.target = `${scheme}://${authority.replace(defaultPort, '')}${path}`;
    replaceHost(headers, wanted.replace(defaultPort, ''));
  }
  return null;
}

function settleTunnel({ target, headers }: Request, lenient: boolean): string | null {
  const wanted = withoutUser(target);
  if (target === '*' || !isHost(wanted) || !(lenient || /^[^/?#]+:\d+$/.test(target)))
    return 'CONNECT needs a host and a port';
  const stated = headers.get('host')?.replace(EMPTY_PORT, '').toLowerCase();
  const short = wanted.replace(TUNNEL_PORTS, '');
  if (stated !== undefined && stated !== wanted.toLowerCase() && stated !== short.toLowerCase())
    return lenient ? null : MISMATCH;
  if (short !== wanted && stated !== short.toLowerCase()) replaceHost(headers, short);
  return null;
}

function agreesWithHost(headers: Headers, host: string, defaultPort: RegExp): boolean {
  const stated = headers.get('host')?.replace(defaultPort, '');
  return stated === undefined || stated.toLowerCase() === host.replace(defaultPort, '').toLowerCase();
}

function replaceHost(headers: Headers, host: string): void {
  const at = headers.indexOf('host');
  if (at >= 0) headers.replaceAt(at, host);
}
