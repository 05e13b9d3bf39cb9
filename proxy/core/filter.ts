import type { BodySink } from '../protocols/http/message.ts';
import type { Stream } from './stream.ts';

declare module '../config/slots.ts' {
  interface ProxySlots {
    filters: readonly FilterFactory[];
  }
}

/** The moments that no rule set marks. For the others, add a rule with `prependRule`. */
export type StreamEvent =
  | 'backend' // a backend has been chosen
  | 'connected' // the request is about to leave for a server
  | 'unavailable' // no server could be reached
  | 'reply' // the proxy answers by itself
  | 'close'; // always the last, before the log line

/** Watches one stream, and may change its bodies. */
export interface Filter {
  onEvent?(stream: Stream, event: StreamEvent): void;
  /**
   * Called once, just before the head leaves, which it may still edit. To see or change the body, return a sink that
   * feeds `next`; if the size changes, set `length` to `CHUNKED`. A sink may feed `next` later, from a callback,
   * and slows the sender meanwhile with `stream.holdRequest()` and `releaseRequest()`.
   */
  requestBody?(stream: Stream, next: BodySink): BodySink | null;
  /** Likewise, after `http-after-response`, with `holdResponse()`. It is not called for the proxy's own replies. */
  responseBody?(stream: Stream, next: BodySink): BodySink | null;
  /** One reason to hold a sender has gone. A filter that feeds `next` from a store of its own may be able to go on. */
  onRelease?(): void;
}

/** Runs when a stream enters the frontend or the backend that has it in `filters`. An action can use `addFilter`. */
export type FilterFactory = (stream: Stream) => Filter | null;
