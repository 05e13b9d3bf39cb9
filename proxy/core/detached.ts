import { createBind } from '../config/bind.ts';
import type { Config } from '../config/config.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import { Timer } from '../io/timer.ts';
import type { Headers } from '../protocols/http/headers.ts';
import type { Request, Response } from '../protocols/http/message.ts';
import type { WorkerRuntime } from './runtime.ts';
import { Session } from './session.ts';
import type { ClientSide } from './sides.ts';
import { Stream } from './stream.ts';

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

/**
 * A stream that is never started, for evaluating expressions where there is no client, as in a health check. The
 * master has no worker runtime, so there it passes just the parts that its expressions may reach.
 */
export function detachedStream(
  runtime: Partial<WorkerRuntime>,
  config: Config,
  proxy: ProxyConfig,
  request: Request | null = null,
): Stream {
  const listener = { key: '', config, frontend: proxy, bind: createBind(config.language, [], proxy.place) };
  const session = new Session(runtime as WorkerRuntime, listener, null);
  const stream = new Stream(session, new NoClient(), request !== null, request);
  stream.hasBackend = proxy.isBackend;
  return stream;
}
