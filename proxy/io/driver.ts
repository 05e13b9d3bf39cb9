import type { SecureContext } from 'node:tls';
import type { Address } from './address.ts';
import type { ListenHandle } from './handles.ts';
import type { SocketSetup } from './kernel/sockets.ts';
import type { TlsWrap } from './tls-wrap.ts';
import type { Transport } from './transport.ts';

/** `host` is an IP address. */
export type Destination = { readonly host: string; readonly port: number } | { readonly path: string };

export interface ConnectOptions {
  /** A range of ports is used in turn. */
  source?: { host: string; port: number; lastPort: number } | null;
  /** Null for a socket as Node makes it. */
  setup?: SocketSetup | null;
}

export interface BindOptions {
  v6only: boolean;
  /** Null for a socket as Node makes it. */
  setup?: SocketSetup | null;
}

/** Gets a paused transport, or an error with a `code`. */
export type Connected = (transport: Transport | null, error: NodeJS.ErrnoException | null) => void;

export interface Acceptor {
  /** For one that still completes handshakes after `close`: resolves when it has no clients left. */
  readonly finished?: Promise<void>;
  close(): void;
}

export interface TlsSettings {
  readonly context: SecureContext;
  readonly isServer: boolean;
  /** We are the server, and it will be TLS 1.3 with AES-GCM or ChaCha20, and no extension that changes its records. */
  readonly usual?: boolean;
  /** The most data in a record that we send; 0 for what TLS allows. */
  readonly largestRecord?: number;
}

/** The two halves of a TLS connection whose handshake has not begun. */
export interface TlsConnection {
  readonly transport: Transport;
  readonly wrap: TlsWrap;
  /** For a server: takes what was read before TLS began. */
  readonly receive: (bytes: Buffer) => void;
}

export interface HandshakeListener {
  onHandshakeDone(): void;
  /** False if the handshake is over, so that the error is the transport's to report. */
  onHandshakeError(error: Error): boolean;
}

/** One way to drive sockets. It makes transports, which send and receive by the same means. */
export interface IoDriver {
  /** For the master: a bound socket that it never accepts on. A host name must have been resolved, but for `localhost`. */
  bind(address: Address, options: BindOptions): ListenHandle;
  /** For a worker: accepts on a socket that the master bound. Throws if it cannot listen. */
  accept(handle: ListenHandle, backlog: number, accept: (transport: Transport) => void): Acceptor;
  /** Connects, and calls `done` later, never at once. It has no timeout: the result gives up the attempt. */
  connect(destination: Destination, options: ConnectOptions, done: Connected): () => void;
  /** Puts TLS on a plain transport, which must not be used afterwards. */
  secure(plain: Transport, settings: TlsSettings, listener: HandshakeListener): TlsConnection;
  /** Null if this driver cannot pass connections on. */
  readonly transfer: SocketTransfer | null;
}

/** Passes a new connection from one process to another. */
export interface SocketTransfer {
  /** Ends the use of an accepted transport, and gives the socket to send. */
  detach(transport: Transport): ListenHandle;
  attach(handle: ListenHandle): Transport;
}
