// How heads are written, and what a response's head means, over HTTP/2 and HTTP/3 alike.
import { CHUNKED, hasNoBody, type Request, type Response, UNTIL_CLOSE } from '../message.ts';
import { upgradeProtocols, webSocketAccept } from '../upgrade.ts';
import type { FieldEncoder } from './fields.ts';
import { encodeFields } from './messages.ts';

const isHost = (name: string): boolean => name === 'host';
const isHostOrKey = (name: string): boolean => name === 'host' || name === 'sec-websocket-key';
const isHandshakeField = (name: string): boolean => name === 'sec-websocket-accept';

export function asksForTunnel({ upgrade, method }: Request): boolean {
  return upgrade || method === 'CONNECT';
}

/**
 * An upgrade request becomes an extended CONNECT. A target without an authority keeps its Host header and counts as
 * `https`, unless it is to be made `absolute`.
 */
export function encodeRequest(into: FieldEncoder, request: Request, secure: boolean, absolute = false): void {
  const { method, target, headers, upgrade } = request;
  const authority = request.authority?.replace(/^.*@/, '') ?? (absolute || upgrade ? headers.get('host') : undefined);
  const scheme = /^([^/:]+):\/\//.exec(target)?.[1] ?? (absolute && !secure ? 'http' : 'https');
  into.field(':method', upgrade ? 'CONNECT' : method);
  if (method !== 'CONNECT') into.field(':scheme', scheme);
  if (authority) into.field(':authority', authority);
  if (method !== 'CONNECT') into.field(':path', request.originForm);
  if (upgrade) into.field(':protocol', upgradeProtocols(headers)[0] ?? '');
  const hasOurKey = upgrade && request.version >= '2.0';
  encodeFields(
    into,
    headers,
    request.length,
    request.length > 0,
    hasOurKey ? isHostOrKey : authority ? isHost : undefined,
  );
}

/** `method` is the one that the client sent. Returns whether the response's body must be left out. */
export function encodeResponse(
  into: FieldEncoder,
  request: Request | null,
  response: Response,
  method = request?.method ?? '',
  fromServer = true,
): boolean {
  const switches = response.tunnel || response.status === 101;
  const final = response.status >= 200 && !switches;
  // To an extended CONNECT, any 2xx says that the tunnel is open, and this server has opened none.
  const misleads = fromServer && request?.upgrade && final && response.status < 300;
  const status = switches ? 200 : misleads ? 502 : response.status;
  const omitsBody = final && hasNoBody(method, status);
  const length = final && status !== 204 ? response.length : -1;
  into.status(status);
  encodeFields(into, response.headers, length, length > 0 && !omitsBody, switches ? isHandshakeField : undefined);
  return omitsBody;
}

/**
 * Settles the length of a final response, and whether it opens a tunnel. Returns how many bytes must follow: a negative
 * number if that is not known, and NaN if the head promises a body that has not come.
 */
export function settleResponse(request: Request, response: Response, ends: boolean): number {
  if (request.upgrade ? response.status === 200 : request.method === 'CONNECT' && response.status < 300)
    return openTunnel(request, response);
  if (hasNoBody(request.method, response.status)) return 0;
  if (ends && response.length > 0) return NaN;
  return (response.length = ends && response.length === CHUNKED ? 0 : response.length);
}

/** Turns the 2xx of an extended CONNECT into the 101 that an upgrade request expects. */
function openTunnel(request: Request, response: Response): number {
  response.tunnel = true;
  if (request.upgrade) {
    response.status = 101;
    response.reason = 'Switching Protocols';
    response.headers.add('connection', 'upgrade');
    response.headers.add('upgrade', upgradeProtocols(request.headers)[0] ?? '');
    const answer = webSocketAccept(request);
    if (answer) response.headers.set('sec-websocket-accept', answer);
  }
  return (response.length = UNTIL_CLOSE);
}
