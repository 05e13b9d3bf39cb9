// How heads are written, and what a response's head means, over HTTP/2 and HTTP/3 alike.
import { createHash } from 'node:crypto';
import { CHUNKED, hasNoBody, type Request, type Response, UNTIL_CLOSE } from '../message.ts';
import type { FieldEncoder } from './fields.ts';
import { encodeFields } from './messages.ts';

const WEBSOCKET_GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';

const isHost = (name: string): boolean => name === 'host';
const isHostOrKey = (name: string): boolean => name === 'host' || name === 'sec-websocket-key';
const isHandshakeField = (name: string): boolean => name === 'sec-websocket-accept';

export function asksForTunnel({ upgrade, method }: Request): boolean {
  return upgrade || method === 'CONNECT';
}

/** An upgrade request becomes an extended CONNECT. */
export function encodeRequest(into: FieldEncoder, request: Request, secure: boolean): void {
  const { method, target, headers, upgrade } = request;
  const authority = request.authority?.replace(/^.*@/, '') ?? headers.get('host');
  into.field(':method', upgrade ? 'CONNECT' : method);
  if (method !== 'CONNECT') {
    const rest = target === '*' ? target : request.pathAndQuery;
    into.field(':scheme', /^([^/:]+):\/\//.exec(target)?.[1] ?? (secure ? 'https' : 'http'));
    into.field(':path', rest === '' || rest.startsWith('?') ? `/${rest}` : rest);
  }
  if (authority) into.field(':authority', authority);
  if (upgrade) into.field(':protocol', headers.tokens('upgrade')[0] ?? '');
  encodeFields(into, headers, request.length, request.length > 0, upgrade ? isHostOrKey : isHost);
}

/** Returns whether the response's body must be left out. */
export function encodeResponse(into: FieldEncoder, request: Request | null, response: Response): boolean {
  const final = response.status >= 200 && !response.tunnel;
  // To an extended CONNECT, any 2xx would say that the tunnel is open.
  const status = response.tunnel ? 200 : request?.upgrade && final && response.status < 300 ? 502 : response.status;
  const omitsBody = final && hasNoBody(request?.method ?? '', status);
  const length = final && status !== 204 ? response.length : -1;
  into.status(status);
  encodeFields(
    into,
    response.headers,
    length,
    length > 0 && !omitsBody,
    response.tunnel ? isHandshakeField : undefined,
  );
  return omitsBody;
}

/**
 * Settles the length of a final response, and whether it opens a tunnel. Returns how many bytes must follow: a negative
 * number if that is not known, and NaN if the head promises a body that has not come.
 */
export function settleResponse(request: Request, response: Response, ends: boolean): number {
  if (asksForTunnel(request) && response.status < 300) return openTunnel(request, response);
  if (hasNoBody(request.method, response.status)) return 0;
  if (ends && response.length > 0) return NaN;
  return (response.length = ends && response.length === CHUNKED ? 0 : response.length);
}

/** Turns the 2xx of an extended CONNECT into the 101 that an upgrade request expects. */
function openTunnel({ upgrade, headers }: Request, response: Response): number {
  response.tunnel = true;
  if (upgrade) {
    response.status = 101;
    response.reason = 'Switching Protocols';
    response.headers.add('connection', 'upgrade');
    response.headers.add('upgrade', headers.tokens('upgrade')[0] ?? '');
    const key = headers.get('sec-websocket-key');
    if (key)
      response.headers.set(
        'sec-websocket-accept',
        createHash('sha1').update(`${key}${WEBSOCKET_GUID}`).digest('base64'),
      );
  }
  return (response.length = UNTIL_CLOSE);
}
