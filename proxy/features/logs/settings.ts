import type { Template } from '../../expressions/format/format.ts';
import type { Format } from '../../expressions/sample.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    log: LogGlobals;
  }
  interface ServerSlots {
    /** `log-proto octet-count` */
    countsOctets: boolean;
  }
  interface ProxySlots {
    log: Readonly<LogSettings>;
  }
}

declare module '../../core/slots.ts' {
  interface StreamSlots {
    logState: StreamLogState | null;
  }
}

export const LEVELS = ['emerg', 'alert', 'crit', 'err', 'warning', 'notice', 'info', 'debug'] as const;
export type Level = (typeof LEVELS)[number];

export const HEADER_FORMATS = ['local', 'rfc3164', 'rfc5424', 'priority', 'short', 'timed', 'iso', 'raw'] as const;
export type HeaderFormat = (typeof HEADER_FORMATS)[number];

/** The moments at which a line can be written, by their names in a `log-profile`, with the value of `%OG` for each. */
export const STEP_ORIGINS = {
  accept: 'txn_accept',
  request: 'txn_request',
  connect: 'txn_connect',
  response: 'txn_response',
  close: 'txn_close',
  error: 'sess_error',
  'quic-init': 'quic-init',
  'tcp-req-conn': 'tcp-req-conn',
  'tcp-req-sess': 'tcp-req-sess',
  'tcp-req-cont': 'tcp-req-cont',
  'tcp-res-cont': 'tcp-res-cont',
  'http-req': 'http-req',
  'http-res': 'http-res',
  'http-after-res': 'http-after-res',
} as const;
export type Step = keyof typeof STEP_ORIGINS;

export type SocketAddress = { readonly path: string } | { readonly host: string; readonly port: number };

/** Where lines go. Workers send it to the master with each batch, so it is plain data. */
export type Destination =
  | { readonly kind: 'fd'; readonly fd: number }
  | { readonly kind: 'ring'; readonly name: string }
  | {
      readonly kind: 'datagram' | 'stream';
      readonly address: SocketAddress;
      readonly octetCount?: boolean;
      /** The server of a log backend, if the connection needs its TLS settings. */
      readonly server?: { readonly backend: string; readonly name: string };
    };

/** Finds the server of a backend in `mode log` that is to get a line. Null if there is none. */
export type LineRouter = (backend: string, text: Buffer) => Destination | null;

/** One `log` line. */
export interface Target {
  /** A backend stands for whichever of its servers gets the line. */
  readonly destination: Destination | { readonly kind: 'backend'; readonly name: string };
  /** The same for equal destinations. */
  readonly key: string;
  /** The longest line, including its header and its newline. */
  readonly length: number;
  /** Null for the default, which `log-send-hostname` decides. */
  readonly format: HeaderFormat | null;
  /** The name of a `log-profile`. */
  readonly profile: string | null;
  readonly facility: number;
  /** Less severe lines are left out. */
  readonly maxLevel: number;
  /** More severe lines are lowered to this. */
  readonly minLevel: number;
  /** Of every `size` lines, those whose number is in one of the ranges are sent. */
  readonly sample: { ranges: readonly (readonly [number, number])[]; size: number; seen: number } | null;
}

export interface LogGlobals {
  targets: Target[];
  tag: string;
  hostName: string | null;
}

export function defaultLogGlobals(): LogGlobals {
  return { targets: [], tag: 'haproxy', hostName: null };
}

export interface LogSettings {
  targets: readonly Target[];
  /** Null for the "Connect from" line. */
  format: Template | null;
  /** The format is one that only suits HTTP, so a TCP frontend takes this one instead. */
  tcpFormat: Template | null;
  errorFormat: Template | null;
  structuredData: Format | null;
  tag: string | null;
  /** Some target has a `log-profile`. */
  hasProfiles: boolean;
  /** Some expression reads the request's headers as they were received. */
  keepsHeaders: boolean;
  /** `log-steps`; null for the usual one line. */
  steps: readonly Step[] | null;
  /** `option logasap` */
  early: boolean;
  skipsEmpty: boolean;
  skipsNormal: boolean;
  raisesErrors: boolean;
}

export const DEFAULT_LOG_SETTINGS: Readonly<LogSettings> = {
  targets: [],
  format: null,
  tcpFormat: null,
  errorFormat: null,
  structuredData: null,
  tag: null,
  hasProfiles: false,
  keepsHeaders: false,
  steps: null,
  early: false,
  skipsEmpty: false,
  skipsNormal: false,
  raisesErrors: false,
};

/** The level that `set-log-level` chose, as a position in `LEVELS`; or that there is to be no (further) line. */
export type StreamLogState = number | 'silent';
