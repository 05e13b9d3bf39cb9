import { STATUS_CODES } from 'node:http';
import { hexEscaper } from '../../io/latin1.ts';
import { Headers } from './headers.ts';

/** A `length` that is not known beforehand, of a body whose end will be marked. */
export const CHUNKED = -1;
/** The `length` of a response body that ends when the connection does. */
export const UNTIL_CLOSE = -2;

export type Version = '1.0' | '1.1' | '2.0' | '3.0';

/** Takes a body piece by piece. */
export interface BodySink {
  /** The buffer is only lent: copy whatever must outlive the call. */
  data(buffer: Buffer, start: number, end: number): void;
  end(trailers: Headers | null): void;
}

const escapeTarget = hexEscaper(/[\0- \x7f]/, '%');

/**
 * A request in any HTTP version. `length` alone decides how the body is framed on the way out: a rule that edits
 * Content-Length or Transfer-Encoding cannot make the head disagree with the body.
 */
export class Request {
  /** Must be a token. */
  method: string;
  version: Version;
  /** What stood in the place of HTTP's version, such as `RTSP/1.0`, to be passed on. */
  foreignVersion: string | null;
  headers: Headers;
  /** Of the body: a count of bytes, or CHUNKED. */
  length: number;
  /** The target is absolute only because it came over HTTP/2, and leaves in origin form over HTTP/1. */
  impliedAuthority: boolean;
  /** The client asks to switch protocols. */
  upgrade: boolean;
  private currentTarget: string;

  constructor(method: string, target: string, version: Version, headers: Headers, length: number) {
    this.method = method;
    this.version = version;
    this.foreignVersion = null;
    this.headers = headers;
    this.length = length;
    this.impliedAuthority = false;
    this.upgrade = false;
    this.currentTarget = target;
  }

  /** As on the request line: `/path?query`, `http://host/path`, `host:port` or `*`. */
  get target(): string {
    return this.currentTarget;
  }

  /** Escapes the bytes that would break the request line. */
  set target(target: string) {
    this.currentTarget = escapeTarget(target);
  }

  /** Where the path begins in `target`, or its query if the path is empty. The length of `target` if it has neither. */
  get pathStart(): number {
    const target = this.currentTarget;
    if (target.charCodeAt(0) === 0x2f) return 0;
    const scheme = target.indexOf('://');
    if (scheme < 0) return target.length;
    let at = scheme + 3;
    while (at < target.length && target[at] !== '/' && target[at] !== '?') at++;
    return at;
  }

  /** Empty if the target has none. */
  get pathAndQuery(): string {
    return this.currentTarget.slice(this.pathStart);
  }

  /** The target without its scheme and authority. */
  get originForm(): string {
    const rest = this.pathAndQuery;
    if (rest.startsWith('/')) return rest;
    return rest === '' && this.method === 'OPTIONS' ? '*' : `/${rest}`;
  }

  get path(): string {
    const start = this.pathStart;
    const mark = this.currentTarget.indexOf('?', start);
    return mark < 0 ? this.currentTarget.slice(start) : this.currentTarget.slice(start, mark);
  }

  /** Without the question mark. */
  get query(): string | undefined {
    const mark = this.currentTarget.indexOf('?');
    return mark < 0 ? undefined : this.currentTarget.slice(mark + 1);
  }

  /** Of an absolute target, or of CONNECT. */
  get authority(): string | undefined {
    const target = this.currentTarget;
    if (target.charCodeAt(0) === 0x2f || target === '*') return undefined;
    const scheme = target.indexOf('://');
    return scheme < 0 ? target : target.slice(scheme + 3, this.pathStart);
  }
}

/** A response in any HTTP version. As in a request, `length` alone decides the framing. */
export class Response {
  status: number;
  /** Must hold no line break; see `cleanValue`. */
  reason: string;
  version: Version;
  foreignVersion: string | null;
  headers: Headers;
  /** Of the body: a count of bytes, CHUNKED or UNTIL_CLOSE. For HEAD and 304, of the body that is left out. */
  length: number;
  /** It accepts an upgrade or a CONNECT: raw bytes follow in both directions. */
  tunnel: boolean;

  constructor(
    status: number,
    headers = new Headers(),
    length = 0,
    reason = reasonFor(status),
    version: Version = '1.1',
  ) {
    this.status = status;
    this.reason = reason;
    this.version = version;
    this.foreignVersion = null;
    this.headers = headers;
    this.length = length;
    this.tunnel = false;
  }
}

const HAPROXY_REASONS: Record<number, string> = {
  208: 'Success',
  408: 'Request Time-out',
  413: 'Request Entity Too Large',
  414: 'Request-URI Too Long',
  416: 'Requested range unsatisfiable',
  417: 'Expectation failed',
  418: "I'm a teapot",
  422: 'Unprocessable Content',
  424: 'Method failure',
  502: 'Bad Gateway or Proxy Error',
  504: 'Gateway Time-out',
  505: 'HTTP Version not supported',
  506: 'Variant also negotiate',
  507: 'Insufficient storage',
  508: 'Loop detected',
  510: 'Not extended',
  511: 'Network authentication required',
};
const CLASS_REASONS = ['Other', 'Informational', 'Success', 'Redirection', 'Client Error', 'Server Error'];

export function reasonFor(status: number): string {
  return HAPROXY_REASONS[status] ?? STATUS_CODES[status] ?? CLASS_REASONS[Math.floor(status / 100)] ?? 'Other';
}

export function hasNoBody(method: string, status: number): boolean {
  return status === 204 || status === 304 || status < 200 || method === 'HEAD';
}

export function isGrpc(request: Request | null): boolean {
  return /^application\/grpc($|[+;])/.test(request?.headers.get('content-type') ?? '');
}

export type Direction = 'request' | 'response';
