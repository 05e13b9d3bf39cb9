import { createHash, randomBytes } from 'node:crypto';
import type { Headers } from './headers.ts';
import type { Request } from './message.ts';

const WEBSOCKET_GUID = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';

/** An upgrade to one of these would open a tunnel past every rule. */
export const isHttp2Token = (protocol: string): boolean => /^h2c?$/i.test(protocol);

export const isWebSocket = (headers: Headers): boolean => headers.tokens('upgrade').includes('websocket');

/** The protocols of the Upgrade header, as they are spelt. */
export const upgradeProtocols = (headers: Headers): string[] =>
  headers.getAll('upgrade').flatMap((value) => value.match(/[^, \t]+/g) ?? []);

export function addWebSocketKey({ headers }: Request): void {
  if (!headers.has('sec-websocket-key')) headers.add('sec-websocket-key', randomBytes(16).toString('base64'));
}

/** What a server must answer to the request's key, if it has one (RFC 6455, section 4.2.2). */
export function webSocketAccept({ headers }: Request): string | undefined {
  const key = headers.get('sec-websocket-key');
  return key === undefined ? key : createHash('sha1').update(`${key}${WEBSOCKET_GUID}`).digest('base64');
}

/** Removes HTTP/2 from the Upgrade header, and the header itself unless Connection names it. True if any is left. */
export function settleUpgrade(headers: Headers, announced: boolean): boolean {
  const offered = upgradeProtocols(headers);
  const kept = announced ? offered.filter((protocol) => !isHttp2Token(protocol)) : [];
  if (kept.length === 0) headers.delete('upgrade');
  else if (kept.length < offered.length) headers.set('upgrade', kept.join(','));
  return kept.length > 0;
}
