import { ConfigError } from '../../../config/diagnostics.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { type RuleContext, Verdict } from '../../../core/rule.ts';
import type { Service, ServiceContext } from '../../../core/service.ts';
import { Headers } from '../../../protocols/http/headers.ts';
import { CHUNKED, hasNoBody, type Request, Response } from '../../../protocols/http/message.ts';
import { type Applet, httpApplet, TCP_APPLET } from '../api/applet.ts';
import { Inbox } from '../api/inbox.ts';
import { Task } from '../engine/task.ts';
import { Instance, LuaError, type Ref } from '../engine/values.ts';
import { logFailure } from '../log.ts';
import { nameIn, requireDeclared } from '../registrations.ts';
import type { LuaState } from '../state.ts';

/** A Lua function that stands in for a server. */
class LuaService implements Service, Applet {
  readonly inbox = new Inbox((full) => this.exchange.onServerCongestion(full));
  readonly response = new Response(200, new Headers(), CHUNKED);
  isCongested = false;
  hasResponded = false;
  private readonly exchange: ServiceContext;
  private readonly stream: RuleContext;
  private readonly callee: Ref;
  private readonly task: Task;
  /** Of the body that the response's head has promised. */
  private remaining = Infinity;
  private isOmitted = false;

  constructor(exchange: ServiceContext, stream: RuleContext, state: LuaState, callee: Ref) {
    this.exchange = exchange;
    this.stream = stream;
    this.callee = callee;
    const who = `Lua applet ${stream.isHttp ? 'http' : 'tcp'} '${stream.serviceName}'`;
    this.task = new Task(state.vm, { state, stream, applet: this }, state.limits.service, {
      onEnd: (error) => {
        if (error !== null) logFailure(state, stream, who, error);
        exchange.guard(() => this.finish(error === null));
      },
    });
    // In TCP mode there is no first call, and the client may be waiting to be greeted.
    if (!stream.isHttp) queueMicrotask(() => this.start(new Instance(TCP_APPLET)));
  }

  head(request: Request): void {
    // The body that has come with the head is handed over first, so that most functions never have to wait.
    queueMicrotask(() => this.start(httpApplet(request)));
  }

  data(buffer: Buffer, start: number, end: number): void {
    if (this.task.isOver) return;
    this.inbox.add(buffer, start, end);
  }

  end(): void {
    this.inbox.end();
  }

  pause(): void {
    this.isCongested = true;
  }

  resume(): void {
    this.isCongested = false;
    this.task.wake();
  }

  close(): void {
    this.task.cancel();
  }

  startResponse(): void {
    if (this.hasResponded) return;
    const { response, exchange } = this;
    const lengths = new Set(response.headers.getAll('content-length'));
    const [length] = lengths;
    if (lengths.size > 1 || !/^\d{1,15}$/.test(length ?? '0')) throw new LuaError('invalid content-length header');
    if (length !== undefined && !response.headers.has('transfer-encoding'))
      this.remaining = response.length = Number(length);
    this.isOmitted = hasNoBody(exchange.request?.method ?? '', response.status);
    this.hasResponded = response.status >= 200;
    if (this.hasResponded) return exchange.guard(() => exchange.onResponseHead(response));
    exchange.guard(() => exchange.onResponseHead(new Response(response.status, response.headers, 0, response.reason)));
    Object.assign(response, new Response(200, new Headers(), CHUNKED));
  }

  send(bytes: Buffer): void {
    if (this.isOmitted || bytes.length === 0) return;
    if (bytes.length > this.remaining) throw new LuaError('the body is longer than its content-length header says');
    this.remaining -= bytes.length;
    this.exchange.guard(() => this.exchange.onResponseData(bytes, 0, bytes.length));
  }

  private start(applet: Instance): void {
    if (!this.task.isOver) this.exchange.guard(() => this.task.start(this.callee, [applet]));
  }

  private finish(isSuccess: boolean): void {
    const { exchange, stream } = this;
    const isWhole = this.isOmitted || this.remaining === 0 || (isSuccess && this.remaining === Infinity);
    // The rest of an upload is read and dropped.
    exchange.onServerCongestion(false);
    if (stream.isHttp && !(this.hasResponded && isWhole)) return exchange.fail(500, 'I');
    exchange.onResponseEnd(null);
    if (!stream.isHttp) exchange.drop('L');
  }
}

export const SERVICE: ActionKeyword = {
  name: 'lua.<name>',
  args: '',
  doc: 'Answers with the function of `core.register_service`.',
  sets: ['tcpRequest', 'httpRequest'],
  compile(args, scope) {
    const word = args.peek(-1)!;
    const mode = scope.phase === 'httpRequest' ? 'http' : 'tcp';
    const declared = requireDeclared('service', word, scope)?.mode ?? mode;
    if (declared !== mode) {
      const keyword = declared === 'http' ? 'http-request' : 'tcp-request content';
      throw new ConfigError(`the service '${word}' is registered for '${declared}', so it belongs to '${keyword}'`);
    }
    if (mode === 'tcp' && scope.proxy?.mode === 'http')
      throw new ConfigError(`the TCP service '${word}' needs 'mode tcp'`);
    return (stream) => {
      const found = stream.runtime.lua.find(stream.config, 'service', nameIn(word));
      if (!found || stream.isHttp !== (mode === 'http')) stream.fail(500, 'I');
      else stream.serve(`<${word}>`, (exchange) => new LuaService(exchange, stream, found.state, found.entry.callee));
      return Verdict.Done;
    };
  },
};
