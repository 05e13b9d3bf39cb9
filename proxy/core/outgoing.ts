import type { ProxyConfig } from '../config/proxy.ts';
import type { TlsDetails, Transport } from '../io/transport.ts';
import { NoClient } from './detached.ts';
import { closeStream } from './pipeline/ending.ts';
import { PipelineStream } from './pipeline/stream.ts';
import type { Cancel, WorkerRuntime } from './runtime.ts';
import type { Server } from './server.ts';
import { type Listener, Session } from './session.ts';

type Connected = (transport: Transport | null, tls: TlsDetails | null) => void;

class Dialer extends NoClient {
  stream!: PipelineStream;
  done: Connected | null = null;
  private transport: Transport | null = null;

  override onTimer(): void {
    this.stream.onTimer();
  }

  adopt(transport: Transport): void {
    this.transport = transport;
    closeStream(this.stream);
  }

  override close(): void {
    super.close();
    this.done?.(this.transport, this.stream.serverTls);
  }
}

/**
 * Connects once to a server as a stream would, with its source address, PROXY header, TLS and `timeout connect`, and
 * hands over the paused connection, or null. The listener stands in for the client's in any expression.
 */
export function connectToServer(
  runtime: WorkerRuntime,
  listener: Listener,
  backend: ProxyConfig,
  server: Server,
  done: Connected,
): Cancel {
  const dialer = new Dialer();
  const session = new Session(runtime, listener, null);
  const stream = (dialer.stream = new PipelineStream(session, dialer, false, null));
  // Only a stream without a parent is counted and logged as a client's.
  stream.parent = new PipelineStream(session, dialer, false, null);
  stream.backend = backend;
  stream.server = server;
  stream.override().retries = 0;
  dialer.done = done;
  setImmediate(() => stream.guard(() => stream.connect()));
  return () => {
    dialer.done = null;
    stream.drop('K');
  };
}
