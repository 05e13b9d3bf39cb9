// The shapes of the native objects behind Node's sockets. They are also what is passed between processes.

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
  readonly fd: number;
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

/** Of one of Node's sockets or servers; negative once it is closed. */
export function descriptorOf(socket: object): number {
  return (socket as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
}
