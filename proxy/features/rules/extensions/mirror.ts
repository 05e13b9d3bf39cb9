import type { ActionKeyword } from '../../../core/action.ts';
import type { ClientExchange } from '../../../core/client-protocol.ts';
import type { Filter, StreamEvent } from '../../../core/filter.ts';
import { Verdict } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { subrequest } from '../../../core/subrequest.ts';
import { compileFormat } from '../../../expressions/compile.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { BodySink, Request } from '../../../protocols/http/message.ts';
import { copyRequest, type Field, parseBackendName, parseField } from './side-request.ts';

declare module '../../../core/slots.ts' {
  interface WorkerSlots {
    /** Copies under way, by the name of their backend. */
    readonly mirrorsInFlight: Map<string, number>;
  }
}

const MAX_LAG = 1024 * 1024;
const MAX_IN_FLIGHT = 1024;

function startCopy(stream: Stream, name: string, request: Request): ClientExchange | null {
  const backend = stream.config.backends.get(name);
  const inFlight = stream.runtime.mirrorsInFlight;
  const count = inFlight.get(name) ?? 0;
  if (!backend || backend.disabled || count >= MAX_IN_FLIGHT) return null;
  inFlight.set(name, count + 1);
  return subrequest(stream, backend, request, null, () => {
    const left = inFlight.get(name)! - 1;
    if (left > 0) inFlight.set(name, left);
    else inFlight.delete(name);
  });
}

/** Feeds a copy with the body as that leaves for the real server. */
class BodyMirror implements Filter, BodySink {
  private readonly backend: string;
  private readonly request: Request;
  private copy: ClientExchange | null = null;
  private next!: BodySink;

  constructor(backend: string, request: Request) {
    this.backend = backend;
    this.request = request;
  }

  requestBody(stream: Stream, next: BodySink): BodySink | null {
    this.next = next;
    this.copy = startCopy(stream, this.backend, this.request);
    return this.copy && this;
  }

  data(buffer: Buffer, start: number, end: number): void {
    const copy = this.copy!;
    copy.guard(() => {
      if ((copy.requestBody?.size ?? 0) + (copy.upstream?.unsent ?? 0) > MAX_LAG) copy.drop('R', true);
      else copy.onRequestData(buffer, start, end);
    });
    this.next.data(buffer, start, end);
  }

  end(trailers: Headers | null): void {
    this.copy!.guard(() => this.copy!.onRequestEnd(trailers));
    this.next.end(trailers);
  }

  onEvent(_stream: Stream, event: StreamEvent): void {
    if (event === 'close' && this.copy?.requestEnded === false) this.copy.drop('C');
  }
}

export const MIRROR_ACTION: ActionKeyword = {
  name: 'x-mirror',
  args: '<backend> <uri> [hdr <name> <format>]… [no-body]',
  sets: ['httpRequest'],
  doc: 'Sends a copy of the request to another backend, and ignores its answer.',
  compile(args, scope) {
    const backend = parseBackendName(args, scope);
    const target = compileFormat(args.next('a URI'), scope);
    const fields: Field[] = [];
    let withBody = true;
    while (!args.atCondition) {
      if (args.oneOf(['hdr', 'no-body']) === 'hdr') fields.push(parseField(args, scope));
      else withBody = false;
    }
    return (stream) => {
      const { method, length } = stream.request!;
      if (stream.parent || method === 'CONNECT') return Verdict.Next;
      const request = copyRequest(stream, method, target(stream), fields);
      if (withBody) request.length = length;
      if (request.length === 0) startCopy(stream, backend, request);
      else stream.addFilter(new BodyMirror(backend, request));
      return Verdict.Next;
    };
  },
};
