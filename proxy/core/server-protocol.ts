import type { Config } from '../config/config.ts';
import type { ServerConfig } from '../config/server.ts';
import type { ConnectOptions, Destination } from '../io/driver.ts';
import type { TlsDetails, Transport } from '../io/transport.ts';
import type { Headers } from '../protocols/http/headers.ts';
import type { Direction, Response } from '../protocols/http/message.ts';
import type { Lease, ServerConnection } from './pool.ts';
import type { ServerFailure } from './sides.ts';
import type { Stream } from './stream.ts';

/** Speaks to servers. It is given a connection that is established and paused. */
export interface ServerProtocol {
  start(transport: Transport, tls: TlsDetails | null, lease: Lease, config: Config): ServerConnection;
}

/** The protocol of a subrequest that is not HTTP's. Only those with the same key share connections. */
export interface Speaker extends ServerProtocol {
  readonly key: string;
}

/** Makes a secure connection by its own means, in place of the driver and TLS. It calls `done` later, never at once. */
export type ServerDialer = (
  stream: Stream,
  server: ServerConfig,
  way: { destination: Destination; options: ConnectOptions; sni: string | undefined },
  done: (transport: Transport | null, tls: TlsDetails, error: NodeJS.ErrnoException | null) => void,
) => () => void;

/** All that a server protocol or a service sees of the stream whose request it carries. */
export interface ServerExchange extends Pick<
  Stream,
  'session' | 'config' | 'frontend' | 'backend' | 'parent' | 'request'
> {
  /** The code with which either side has reset its HTTP/2 stream, for the other side. */
  readonly resetCode: number | null;
  noteReset(code: number | null): void;
  /** For `show errors`: a message that could not be read, and the offset of the fault. */
  noteInvalid(side: Direction, bytes: Buffer, offset: number, reason: string): void;
  /** Whether the next bytes of a body may be handed over as `pipedBytes`. */
  maySplice(direction: Direction): boolean;
  /** A 1xx response or the final one. */
  onResponseHead(response: Response): void;
  /** The buffer may be used again as soon as this returns. */
  onResponseData(buffer: Buffer, start: number, end: number): void;
  onResponseEnd(trailers: Headers | null): void;
  onServerFailure(failure: ServerFailure): void;
  /** The server is not keeping up with the request's body, or has caught up. */
  onServerCongestion(congested: boolean): void;
}
