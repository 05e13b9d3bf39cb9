// The slots of the core's objects: fields that higher floors declare, as config/slots.ts explains.

import type { Stream } from './stream.ts';

/** In a worker's runtime: the long-lived part of each feature. */
export interface WorkerSlots {}

/** The same in the master's runtime. */
export interface MasterSlots {}

/** In a session. Each is null until its feature first needs it. */
export interface SessionSlots {}

/** In a stream, likewise. */
export interface StreamSlots {}

/** Gives new sessions and streams their slots, always in the same order, so that all have one shape. */
export interface SlotInitializer {
  session(slots: SessionSlots): void;
  stream(slots: StreamSlots): void;
  /** Hands what rules have left in a TCP stream, which has closed, to the HTTP stream that takes its place. */
  inherit(heir: Stream, from: Stream): void;
}

declare module '../config/slots.ts' {
  interface LanguageSlots {
    readonly initSlots: SlotInitializer;
  }
}
