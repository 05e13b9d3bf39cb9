import type { ProxyConfig } from '../config/proxy.ts';
import type { BodySink, Direction } from '../protocols/http/message.ts';
import type { Stream, StreamEndings } from './stream.ts';

declare module '../config/slots.ts' {
  interface ProxySlots {
    filters: readonly FilterFactory[];
    /** From `filter-sequence`: the names of the filters that see each direction, in their order. */
    filterSequence: Readonly<Partial<Record<Direction, readonly string[]>>> | null;
  }
}

/** The moments of a stream at which no rule set runs. To act at any other, add a rule with `prependRule`. */
export type StreamEvent =
  | 'backend' // a backend has been chosen
  | 'connected' // the request is about to leave for a server
  | 'unavailable' // no server could be reached
  | 'reply' // the proxy answers by itself
  | 'close'; // always the last, before the log line

/** Where a filter stands among those of a stream. Filters of one rank keep the order in which they were added. */
export const enum FilterRank {
  /** It supplies part of the body from a store of its own, so it must come before all that want to see the whole. */
  Source,
  /** It must see a body as it was sent, as a size limit or a cache does. */
  Original,
  /** It changes the content, so it must come before any that encodes it. */
  Content,
  /** The rank of a filter that names none, so `filter` lines run in the order of the config. */
  Declared,
}

/** What a filter may do to its stream, besides editing the heads and passing on the bodies. */
export interface FilterContext extends Stream, StreamEndings {
  /** Stops reading from the sender of a body, until `release` has been called as often. */
  hold(direction: Direction): void;
  release(direction: Direction): void;
  /** Whether reading is stopped for any reason but the caller's `own` holds, such as a slow receiver. */
  isHeld(direction: Direction, own: number): boolean;
  /** Whether the receiver of a body is not taking what it has been sent. */
  isCongested(direction: Direction): boolean;
  /** Restarts the server's timeout, for a filter that feeds the server while the client is silent. */
  noteServerActivity(): void;
}

/** Watches one stream, and may change its heads and bodies. */
export interface Filter {
  readonly rank?: FilterRank;
  /**
   * Called after the last request rule, before a server is chosen. If it returns a promise, the stream and the later
   * filters wait for that. If the promise is rejected, the answer is 500.
   */
  requestHead?(stream: FilterContext): void | Promise<void>;
  /** Likewise, after `http-after-response`. It is not called for the proxy's own replies. */
  responseHead?(stream: FilterContext): void | Promise<void>;
  onEvent?(stream: FilterContext, event: StreamEvent): void;
  /**
   * Called once, just before the head leaves, which it may still edit. To see or change the body, return a sink that
   * feeds `next`; if the size changes, set `length` to `CHUNKED`. A sink may feed `next` later, from a callback,
   * and slows the sender meanwhile with `stream.hold` and `stream.release`.
   */
  requestBody?(stream: FilterContext, next: BodySink): BodySink | null;
  /** Likewise, after every `responseHead`. It is not called for the proxy's own replies, nor for an upgrade. */
  responseBody?(stream: FilterContext, next: BodySink): BodySink | null;
  /** More has come of a body that cannot be passed on yet, or its end. */
  onBacklog?(): void;
  /** One reason to hold a sender has gone. A filter that feeds `next` from a store of its own may be able to go on. */
  onRelease?(): void;
}

/** Runs when a stream enters the frontend or the backend that has it in `filters`. An action can use `addFilter`. */
export interface FilterFactory {
  (stream: FilterContext): Filter | null;
  /** What `filter-sequence` calls it. One without names keeps its place. */
  names?: readonly string[];
}

/** For a `filter` line. */
export function declareFilter(proxy: ProxyConfig, create: FilterFactory, ...names: string[]): void {
  create.names = names;
  proxy.filters = [...proxy.filters, create];
}

export function isLeftOut({ filterSequence }: ProxyConfig, name: string, direction: Direction): boolean {
  return filterSequence?.[direction]?.includes(name) === false;
}
