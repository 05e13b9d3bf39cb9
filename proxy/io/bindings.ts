// The parts of Node's internals that the faster drivers use. Driving libuv's handles directly spares each connection a net.Socket with
// its two stream states, and each read a Buffer: about a third of the time of a small request, and most of the memory
// of an idle connection. Where they are missing, `bindings` is null and the portable driver is chosen.
import net from 'node:net';
import type { NativeRequest, StreamHandle } from './handles.ts';
import type { TlsWrap } from './tls-wrap.ts';

export interface TcpHandle extends StreamHandle {
  open(fd: number): number;
  bind(host: string, port: number): number;
  bind6(host: string, port: number): number;
  connect(request: NativeRequest, host: string, port: number): number;
  connect6(request: NativeRequest, host: string, port: number): number;
}

/** A native stream whose writes come to JavaScript. Each must be finished before the next comes. */
export interface ScriptedStream {
  isClosing(): boolean;
  onreadstart(): number;
  onreadstop(): number;
  onwrite(request: NativeRequest, chunks: Buffer[]): number;
  finishWrite(request: NativeRequest, status: number): void;
}

export interface Bindings {
  WriteWrap: new () => NativeRequest;
  ShutdownWrap: new () => NativeRequest;
  streamBaseState: Int32Array;
  kReadBytesOrError: number;
  kLastWriteWasAsync: number;
  TCP: new (type: number) => TcpHandle;
  TCPConnectWrap: new () => NativeRequest;
  constants: { SOCKET: number; UV_TCP_IPV6ONLY: number };
  JSStream?: new () => ScriptedStream;
  /** Starts TLS on a handle. */
  wrap?(handle: StreamHandle | ScriptedStream, context: unknown, isServer: boolean, hasActiveWrite: boolean): TlsWrap;
}

function loadBindings(): Bindings | null {
  if (process.platform === 'win32') return null;
  const warned = process.noDeprecation;
  try {
    if (!warned) process.noDeprecation = true;
    const host = process as unknown as { binding(name: string): object };
    const found = {
      ...host.binding('stream_wrap'),
      ...host.binding('tcp_wrap'),
      ...host.binding('tls_wrap'),
      ...host.binding('js_stream'),
    } as Partial<Bindings>;
    const tcp = found.TCP?.prototype as Partial<TcpHandle> | undefined;
    const complete =
      found.WriteWrap && found.ShutdownWrap && found.TCPConnectWrap && found.streamBaseState && tcp?.useUserBuffer;
    return complete && found.kReadBytesOrError !== undefined ? (found as Bindings) : null;
  } catch {
    return null;
  } finally {
    if (!warned) process.noDeprecation = false;
  }
}

export const bindings = loadBindings();

export function socketFromHandle(handle: StreamHandle): net.Socket {
  const options = { handle, allowHalfOpen: true, pauseOnCreate: true, readable: true, writable: true };
  return new net.Socket(options as net.SocketConstructorOpts);
}
