// The one place that names Node's internals. Driving libuv's handles directly spares each connection a net.Socket with
// its two stream states, and each read a Buffer: about a third of the time of a small request, and most of the memory
// of an idle connection. Where they are missing, or FAIRLEAD_PORTABLE_SOCKETS is set, net.Socket does the same work.
import net from 'node:net';

export interface SocketName {
  address?: string;
  port?: number;
}

export interface NativeRequest {
  oncomplete: ((status: number) => void) | null;
  /** Keeps the handle and the bytes alive while the request is under way. */
  handle?: unknown;
  buffer?: unknown;
}

export interface ListenHandle {
  onconnection: ((status: number, client?: StreamHandle) => void) | null;
  listen(backlog: number): number;
  getsockname?(name: SocketName): number;
  close(callback?: () => void): void;
}

export interface StreamHandle {
  readonly fd: number;
  readonly writeQueueSize: number;
  owner: unknown;
  onread: (this: StreamHandle) => void;
  useUserBuffer(buffer: Buffer): void;
  readStart(): number;
  readStop(): number;
  writeBuffer(request: NativeRequest, buffer: Uint8Array): number;
  shutdown(request: NativeRequest): number;
  close(callback?: () => void): void;
  // TCP only.
  reset?(callback?: () => void): number;
  setNoDelay?(on: boolean): number;
  setKeepAlive?(on: boolean, seconds: number): number;
  getpeername?(name: SocketName): number;
  getsockname?(name: SocketName): number;
}

export interface TcpHandle extends StreamHandle {
  bind(host: string, port: number): number;
  bind6(host: string, port: number): number;
  connect(request: NativeRequest, host: string, port: number): number;
  connect6(request: NativeRequest, host: string, port: number): number;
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
}

function loadBindings(): Bindings | null {
  if (process.env.FAIRLEAD_PORTABLE_SOCKETS || process.platform === 'win32') return null;
  const warned = process.noDeprecation;
  try {
    if (!warned) process.noDeprecation = true;
    const host = process as unknown as { binding(name: string): object };
    const found = {
      ...host.binding('stream_wrap'),
      ...host.binding('tcp_wrap'),
      ...host.binding('tls_wrap'),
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

/** Binds without listening, as Node's cluster module does. A number is an error code. */
export const createServerHandle = (
  net as unknown as {
    _createServerHandle: (
      address: string | null,
      port: number | null,
      family: number,
      fd?: number,
      flags?: number,
    ) => ListenHandle | number;
  }
)._createServerHandle;

export function socketFromHandle(handle: StreamHandle): net.Socket {
  const options = { handle, allowHalfOpen: true, pauseOnCreate: true, readable: true, writable: true };
  return new net.Socket(options as net.SocketConstructorOpts);
}
