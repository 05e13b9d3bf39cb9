import { Malformed } from '../http/h1/fields.ts';
import type { HeadLimits } from '../http/h1/heads.ts';
import { type MessageHandler, ResponseParser } from '../http/h1/parser.ts';
import { reasonFor, Response } from '../http/message.ts';

const STATUS_LINE = Buffer.from('HTTP/1.1 200 OK\r\n');
const STATUS = /^([2-9]\d\d)(?:[ \t]+(.*))?$/;

/**
 * Reads what a CGI script writes (RFC 3875, section 6). That is an HTTP/1 response without its first line, for which
 * the headers `Status` and `Location` stand.
 */
export class OutputParser extends ResponseParser {
  constructor(handler: MessageHandler<Response>, limits: HeadLimits) {
    super(handler, limits);
    this.feed(STATUS_LINE, 0, STATUS_LINE.length);
  }

  protected override readHead(buffer: Buffer, start: number, end: number): Response | Malformed | null {
    const response = super.readHead(buffer, start, end);
    if (!(response instanceof Response)) return response;
    const { headers } = response;
    const stated = headers.getAll('status').at(-1) ?? (headers.has('location') ? '302' : '200');
    const [, status, reason] = STATUS.exec(stated) ?? [];
    if (status === undefined) return new Malformed('a bad Status header');
    headers.delete('status');
    response.status = Number(status);
    response.reason = reason || reasonFor(response.status);
    return response;
  }
}
