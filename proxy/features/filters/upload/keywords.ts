import type { GlobalConfig } from '../../../config/global.ts';
import type { Keyword } from '../../../config/keywords.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { type RuleContext, Verdict } from '../../../core/rule.ts';
import { CHUNKED, type Request } from '../../../protocols/http/message.ts';
import { BodyLimit } from './body-limit.ts';
import { RequestBuffer } from './buffer.ts';

/** The body of such a request may not end before the server has answered. */
function isConversation({ upgrade, method, headers }: Request): boolean {
  return upgrade || method === 'CONNECT' || /^application\/grpc($|[+;])/i.test(headers.get('content-type') ?? '');
}

function stateLength(request: Request, length: number): void {
  request.length = length;
  request.headers.delete('transfer-encoding');
  request.headers.set('content-length', `${length}`);
}

function refuseTooLarge(stream: RuleContext): Verdict {
  stream.fail(413, 'P');
  return Verdict.Done;
}

export function bufferRequest(stream: RuleContext, memorySize: number): Verdict {
  const { request, parent, runtime, config } = stream;
  if (!request || request.length === 0 || parent !== null || isConversation(request)) return Verdict.Next;
  const { bufferSize } = config.global.http;
  if (request.length > Math.max(bufferSize + runtime.filters.bufferSpace.capacity, memorySize)) return Verdict.Next;
  stream.sendContinue();

  let buffer = RequestBuffer.of(stream);
  const waiting = stream.requestBody?.size ?? 0;
  const size = waiting + (buffer?.size ?? 0);
  if (size > BodyLimit.of(stream)) return refuseTooLarge(stream);
  if (stream.requestEnded) {
    if (request.length === CHUNKED) stateLength(request, size);
    return Verdict.Next;
  }
  if (waiting < bufferSize) return Verdict.More;
  buffer ??= new RequestBuffer(stream, memorySize);
  return buffer.collect(stream) ? Verdict.More : Verdict.Next;
}

function limitBody(stream: RuleContext, limit: number): Verdict {
  const { length } = stream.request!;
  if (length > limit) return refuseTooLarge(stream);
  if (length === CHUNKED) BodyLimit.impose(stream, limit);
  return Verdict.Next;
}

export const UPLOAD_ACTIONS: readonly ActionKeyword[] = [
  {
    name: 'x-body-limit',
    args: '<size>',
    sets: ['httpRequest'],
    doc: 'Answers 413 to a request with a larger body, however it is framed.',
    compile(args) {
      const limit = args.size();
      return (stream) => limitBody(stream, limit);
    },
  },
  {
    name: 'x-buffer-request',
    args: '[memory <size>]',
    sets: ['httpRequest'],
    doc: 'Waits for the whole body, on disk if it is large, and gives the request a Content-Length.',
    compile(args) {
      const memorySize = args.accept('memory') ? args.size() : 0;
      return (stream) => bufferRequest(stream, memorySize);
    },
  },
];

export const UPLOAD_GLOBALS: readonly Keyword<GlobalConfig>[] = [
  {
    name: 'x-buffer-dir',
    args: '<folder>',
    doc: 'Where `x-buffer-request` keeps large bodies; by default `FAIRLEAD_BUFFER_DIR`, or else the temporary folder.',
    parse: (global, args, scope) => void (global.filters.bufferFolder = scope.resolvePath(args.next('a folder'))),
  },
  {
    name: 'x-buffer-space',
    args: '<size>',
    doc: 'Limits all the bodies in that folder together (default 1g).',
    parse: (global, args) => void (global.filters.bufferSpace = args.size()),
  },
];
