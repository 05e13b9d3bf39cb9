import type { Condition } from '../../core/rule.ts';
import type { SocketOptions } from '../../io/kernel/socket-options.ts';
import type { BufferSizes, Tuning } from '../../io/quic/native.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    quic: QuicGlobals;
  }
  interface ProxySlots {
    quicInitial: readonly InitialRule[];
  }
  interface BindSlots {
    quic: Readonly<QuicOptions>;
  }
  interface ServerSlots {
    quic: Readonly<QuicOptions>;
  }
}

/** The `tune.quic.fe` or the `tune.quic.be` keywords. */
export interface QuicSide {
  idleTimeout: number;
  maxStreams: number;
  /** 0 to derive it from the number of streams. */
  receiveBuffer: number;
  /** The percentage of that which one stream may fill. */
  dataRatio: number;
  maxWindow: number;
  segmentation: boolean;
  /** 0 for none. */
  glitchThreshold: number;
}

export interface QuicGlobals {
  fe: QuicSide;
  be: QuicSide;
  listens: boolean;
  retryThreshold: number;
  /** 0 for no limit. */
  maxRequests: number;
  sendMemory: number;
  rejectsPrivilegedPorts: boolean;
  clusterSecret: string | null;
}

/** The QUIC options of a `bind` or `server` line. Replaced, never changed in place. */
export interface QuicOptions {
  congestion: Tuning['congestion'];
  /** 0 for the global one. */
  maxWindow: number;
  forcesRetry: boolean;
}

export const INITIAL_ACTIONS = ['accept', 'dgram-drop', 'reject', 'send-retry', 'do-log'] as const;

export interface InitialRule {
  condition: Condition | null;
  action: (typeof INITIAL_ACTIONS)[number];
  /** For `do-log`. */
  profile: string | null;
}

export const NO_INITIAL_RULES: readonly InitialRule[] = [];
export const DEFAULT_QUIC_OPTIONS: Readonly<QuicOptions> = { congestion: 'cubic', maxWindow: 0, forcesRetry: false };

/** The three that HTTP/3 needs, and room for extensions. */
const UNIDIRECTIONAL_STREAMS = 8;
const SERVER_STREAM_WINDOW = 256 * 1024;
/** Room for a burst while the worker is busy. */
const SOCKET_BUFFER = 4 * 1024 * 1024;
const LARGEST_WINDOW = 2 ** 32 - 1;

export function defaultQuicGlobals(): QuicGlobals {
  const side = (): QuicSide => ({
    idleTimeout: 30_000,
    maxStreams: 100,
    receiveBuffer: 0,
    dataRatio: 50,
    maxWindow: 480 * 1024,
    segmentation: true,
    glitchThreshold: 0,
  });
  return {
    fe: side(),
    be: side(),
    listens: true,
    retryThreshold: 100,
    maxRequests: 0,
    sendMemory: 0,
    rejectsPrivilegedPorts: true,
    clusterSecret: null,
  };
}

export function bufferSizes(options: SocketOptions | null): BufferSizes {
  return { receive: options?.receiveBuffer ?? SOCKET_BUFFER, send: options?.sendBuffer ?? SOCKET_BUFFER };
}

export function tuningFor(role: 'fe' | 'be', globals: QuicGlobals, options: QuicOptions, bufferSize: number): Tuning {
  const side = globals[role];
  // A server's connection carries many clients' responses, so those that are not being read must not fill its window.
  const perStream = role === 'be' && side.receiveBuffer === 0;
  const receiveWindow = perStream ? LARGEST_WINDOW : side.receiveBuffer || side.maxStreams * bufferSize;
  const streamWindow = perStream ? SERVER_STREAM_WINDOW : Math.ceil((receiveWindow * side.dataRatio) / 100);
  return {
    idleTimeout: side.idleTimeout,
    bidirectionalStreams: role === 'fe' ? side.maxStreams : 0,
    unidirectionalStreams: UNIDIRECTIONAL_STREAMS,
    receiveWindow: Math.min(receiveWindow, LARGEST_WINDOW),
    streamWindow: Math.min(Math.max(streamWindow, bufferSize), LARGEST_WINDOW),
    sendWindow: Math.min(options.maxWindow || side.maxWindow, LARGEST_WINDOW),
    congestion: options.congestion,
    segmentation: side.segmentation,
  };
}
