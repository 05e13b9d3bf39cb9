import type { Stream } from '../../core/stream.ts';
import { Malformed } from '../../protocols/http/h1/fields.ts';
import { readRequestHead } from '../../protocols/http/h1/heads.ts';
import type { Request, Response } from '../../protocols/http/message.ts';
import { mayChange } from '../rows.ts';
import type { FetchKeyword } from '../sample.ts';

export const EMPTY = Buffer.alloc(0);

export type MessageOf = (stream: Stream) => Request | Response | undefined;

export const isResponding = (stream: Stream): boolean => stream.response !== null || stream.connectedAt >= 0;

/** In TCP mode, the client's first bytes if they are an HTTP/1 request. */
export function requestOf(stream: Stream): Request | undefined {
  if (stream.request !== null || stream.isHttp) return stream.request ?? undefined;
  const bytes = stream.requestBody?.bytes ?? EMPTY;
  const head = readRequestHead(bytes, 0, bytes.length, stream.config.global.http, false);
  return head instanceof Malformed ? undefined : (head ?? mayChange(stream));
}

export const responseOf = (stream: Stream): Response | undefined => stream.response ?? undefined;

export const eitherOf: MessageOf = (stream) => stream.response ?? requestOf(stream);

export const requestOnly = (rows: readonly FetchKeyword[]): FetchKeyword[] =>
  rows.map((row) => ({ ...row, requestOnly: true }));
