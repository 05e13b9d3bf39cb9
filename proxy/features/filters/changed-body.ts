import type { Headers } from '../../protocols/http/headers.ts';
import { CHUNKED, type Request, type Response } from '../../protocols/http/message.ts';

/** For a body whose size a filter is about to change. */
export function makeChunked(message: Request | Response): void {
  message.length = CHUNKED;
  message.headers.delete('content-length');
  if (!message.headers.has('transfer-encoding')) message.headers.add('transfer-encoding', 'chunked');
}

/** A strong tag would promise the very bytes that the server sent. */
export function weakenEtag(headers: Headers): void {
  const tag = headers.get('etag');
  if (tag?.startsWith('"')) headers.replaceAt(headers.indexOf('etag'), `W/${tag}`);
}
