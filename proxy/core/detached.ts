import { createBind } from '../config/bind.ts';
import type { Config } from '../config/config.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import { Timer } from '../io/timer.ts';
import type { TlsDetails } from '../io/transport.ts';
import type { Backlog } from '../protocols/http/backlog.ts';
import type { Headers } from '../protocols/http/headers.ts';
import type { Request, Response } from '../protocols/http/message.ts';
import { PipelineStream } from './pipeline/stream.ts';
import type { RuleContext } from './rule.ts';
import type { WorkerRuntime } from './runtime.ts';
import type { Server } from './server.ts';
import { Session } from './session.ts';
import type { ClientSide } from './sides.ts';

/** The client side of a stream that has no client. */
export class NoClient implements ClientSide {
  readonly timer: Timer = new Timer(this);
  readonly unsent = 0;

  onTimer(): void {}
  sendHead(_response: Response): number {
    return 0;
  }
  data(_buffer: Buffer, _start: number, _end: number): void {}
  end(_trailers: Headers | null): void {}
  pause(): void {}
  resume(): void {}
  abort(_reset: boolean): void {}
  close(): void {
    this.timer.cancel();
  }
}

/** Its owner puts in what the expressions are to see. */
export interface DetachedStream extends RuleContext {
  server: Server | null;
  serverTls: TlsDetails | null;
  serverStatus: number;
  response: Response | null;
  requestBody: Backlog | null;
  responseBody: Backlog | null;
}

/**
 * A stream that is never started, for evaluating expressions where there is no client, as in a health check. The
 * master has no worker runtime, so there it passes just the parts that its expressions may reach.
 */
export function detachedStream(
  runtime: Partial<WorkerRuntime>,
  config: Config,
  proxy: ProxyConfig,
  request: Request | null = null,
): DetachedStream {
  const listener = { key: '', config, frontend: proxy, bind: createBind(config.language, [], proxy.place) };
  const session = new Session(runtime as WorkerRuntime, listener, null);
  const stream = new PipelineStream(session, new NoClient(), request !== null, request);
  stream.hasBackend = proxy.isBackend;
  return stream;
}
