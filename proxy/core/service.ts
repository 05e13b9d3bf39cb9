import type { BodySink, Request } from '../protocols/http/message.ts';
import type { ServerExchange } from './server-protocol.ts';
import type { Stream, StreamEndings } from './stream.ts';

/** A service answers as a server protocol does. From a callback of its own, it does so inside `guard`. */
export interface ServiceContext extends ServerExchange, StreamEndings, Pick<Stream, 'guard'> {}

/**
 * A part of the proxy that stands in for a server, for one stream. It gets the request's body, or in TCP mode the
 * client's bytes, as they arrive, and may answer at any time from its first call on.
 */
export interface Service extends BodySink {
  /** The first call in HTTP mode. */
  head?(request: Request): void;
  /** The client is behind: send no more until `resume`. */
  pause(): void;
  resume(): void;
  /** The stream has finished with the service, which must not use its context again. */
  close(): void;
}

export type ServiceFactory = (context: ServiceContext) => Service;
