import type { Transport } from '../io/transport.ts';
import type { Headers } from '../protocols/http/headers.ts';
import type { ServerExchange } from './server-protocol.ts';
import type { Session } from './session.ts';
import type { Stream, StreamEndings } from './stream.ts';

export type HttpVersion = 'h1' | 'h2';

/** Speaks to a client: it becomes the session's handler and opens its streams. `received` was read already. */
export interface ClientProtocol {
  start(session: Session, transport: Transport, received: Buffer | null): void;
}

/** What a client protocol may do with a stream that it has opened. */
export interface ClientExchange
  extends Stream, StreamEndings, Pick<ServerExchange, 'resetCode' | 'noteReset' | 'noteInvalid' | 'maySplice'> {
  countHeadBytes(count: number): void;
  omitFromLog(): void;
  /** Runs the rules. Call it once the body bytes that came with the head have been handed over. */
  start(): void;
  /** Instead of `start`, for a request that will be refused: it is counted and logged, but runs no rules. */
  startRefused(): void;
  /** The buffer may be used again as soon as this returns. */
  onRequestData(buffer: Buffer, start: number, end: number): void;
  onRequestEnd(trailers: Headers | null): void;
  /** The client has shut its sending half. It may still be reading. */
  onClientEnd(): void;
  /** The client has reset its connection, or this stream of it. */
  onClientLost(): void;
  /** The client is not keeping up with the response, or has caught up. */
  onClientCongestion(congested: boolean): void;
  /** The timer of the client side has fired. */
  onTimer(): void;
}
