import { spop } from '../../proxy/index.ts';
import type { HttpRequest } from './jobs.ts';

/** HAProxy keeps the rest of a buffer for rewrites and for its own records. */
const FULL_SHARE = 0.75;

export function textIn({ args }: spop.Message, name: string): string {
  const value = args.get(name) ?? '';
  return Buffer.isBuffer(value) ? value.toString('latin1') : value.toString();
}

/** The form of `req.hdrs_bin`. */
function headersIn(bytes: Buffer): HttpRequest['headers'] {
  const reader = new spop.Reader(bytes);
  const headers: HttpRequest['headers'] = [];
  for (let name; (name = reader.string()) !== '';) headers.push([name, reader.string()]);
  return headers;
}

/** Throws if the message lacks what every request has, since a verdict on the rest would mean nothing. */
export function requestIn(message: spop.Message, maxFrameSize: number): HttpRequest {
  const text = (name: string) => textIn(message, name);
  const bytes = (name: string) => {
    const value = message.args.get(name);
    return Buffer.isBuffer(value) ? value : Buffer.from(text(name), 'latin1');
  };
  const missing = ['method', 'target', 'headers'].find((name) => message.args.get(name) === undefined);
  if (missing) throw new Error(`the message has no argument '${missing}'`);
  const headers = headersIn(bytes('headers'));
  const body = bytes('body');
  const limit = message.args.has('body-limit') ? Number(text('body-limit')) : Infinity;
  const announced = headers.find(([name]) => name.toLowerCase() === 'content-length')?.[1];
  // HAProxy does not say whether a body without a length has ended. It sends what fits in a buffer, which has a frame's size.
  const goesOn = announced
    ? Number(announced) > body.length
    : bytes('headers').length + body.length > maxFrameSize * FULL_SHARE;
  return {
    id: text('id').slice(0, 200),
    client: text('client'),
    clientPort: Number(text('client-port')) || 0,
    server: text('server'),
    serverPort: Number(text('server-port')) || 0,
    method: text('method'),
    target: text('target'),
    version: text('version') || '1.1',
    headers,
    body: body.subarray(0, limit),
    isCut: body.length > limit || goesOn,
  };
}
