// What the optional crate holds of QUIC: the packets and the handshake.
import { loadCrate } from '../crate.ts';

/** The kinds of record that `take` writes; see `native/src/events.rs`. */
export const enum Event {
  Incoming,
  Early,
  Connected,
  Closed,
  Opened,
  Data,
  LastData,
  Reset,
  Stopped,
  Sent,
  Available,
}

/** Why a connection has ended. */
export const enum Ending {
  Local,
  PeerApplication,
  PeerTransport,
  Fault,
  Reset,
  Timeout,
  Unreachable,
  Internal,
}

export interface Tuning {
  idleTimeout: number;
  /** How many of each the peer may have open. */
  bidirectionalStreams: number;
  unidirectionalStreams: number;
  receiveWindow: number;
  streamWindow: number;
  /** Bounds what has been written and not yet acknowledged. */
  sendWindow: number;
  congestion: 'cubic' | 'newreno' | 'bbr' | 'nocc';
  segmentation: boolean;
}

export interface NativeTlsSettings {
  chain: Buffer[];
  key: Buffer | undefined;
  alpn: readonly string[];
  ciphers: number[];
  groups: number[];
  resumes: boolean;
}

interface ListenerSettings {
  ocsp: Buffer | undefined;
  authorities: Buffer[] | undefined;
  requiresCertificate: boolean;
  prefersClientCiphers: boolean;
  ticketKeys: Buffer[];
  ticketLifetime: number;
  earlyData: boolean;
}

export interface NativeServerTls {
  readonly side: 'server';
}

export interface NativeClientTls {
  readonly side: 'client';
}

export interface NativeAddress {
  host: string;
  port: number;
}

export interface BufferSizes {
  receive: number;
  send: number;
}

export interface HandshakeOutcome {
  alpn: string;
  /** One message, or two if the first asked for another ClientHello. */
  serverHellos: Buffer;
  chain: Buffer[];
}

export interface PathStatistics {
  /** In microseconds. */
  rtt: number;
  minRtt: number;
  window: number;
  mtu: number;
  sentPackets: number;
  lostPackets: number;
  receivedDatagrams: number;
}

export type Declining = 'retry' | 'refuse' | 'drop';

/** Described in `native/src/endpoint.rs`. */
export interface NativeEndpoint {
  watch(onReadable: () => void): void;
  close(): void;
  receive(): void;
  expire(): void;
  take(out: Buffer): number;
  send(): number;
  accept(id: number, tuning: Tuning, tokens: number): void;
  decline(id: number, how: Declining): void;
  addresses(id: number): [remote: NativeAddress, local: NativeAddress] | null;
  handshake(id: number): HandshakeOutcome | null;
  statistics(id: number): PathStatistics | null;
  startReading(id: number): void;
  ping(id: number): void;
  setSendWindow(id: number, bytes: number): void;
  disconnect(id: number, code: number): void;
  disconnectWhenSent(id: number, code: number, lastingStreams: number): void;
  open(id: number, bidirectional: boolean): number;
  write(id: number, stream: number, bytes: Buffer, start: number, end: number, ends: boolean): number;
  setPaused(id: number, stream: number, paused: boolean): void;
  reset(id: number, stream: number, code: number): void;
  stop(id: number, stream: number, code: number): void;
}

export interface TrustStore {
  faults(chain: Buffer[], ofServer: boolean): { depth: number; code: number }[];
}

interface Native {
  Endpoint: {
    listen(
      fd: number,
      sizes: BufferSizes,
      secret: Uint8Array,
      idPrefix: Uint8Array,
      chooseTls: (id: number, hello: Buffer) => NativeServerTls | null,
    ): NativeEndpoint;
    dial(
      peer: NativeAddress,
      /** An address to bind, or a socket that is ready, of which a copy is used. */
      from: NativeAddress | number | null,
      sizes: BufferSizes,
      name: string,
      tls: NativeClientTls,
      tuning: Tuning,
    ): NativeEndpoint;
  };
  TrustStore: new (authorities: Buffer[], revocations: Buffer[]) => TrustStore;
  serverTls(tls: NativeTlsSettings, listener: ListenerSettings): NativeServerTls;
  clientTls(tls: NativeTlsSettings): NativeClientTls;
  setOtherSlots(slots: number[]): void;
  bindSibling(fd: number): number;
  yieldPort(fd: number): void;
  steer(fd: number, program: number[]): void;
}

/** Null if QUIC can be spoken. */
export function whyNoQuic(): string | null {
  const crate = loadCrate();
  return typeof crate === 'string' ? crate : null;
}

export function native(): Native {
  const crate = loadCrate();
  if (typeof crate === 'string') throw new Error(`QUIC cannot be spoken: ${crate}`);
  return crate as Native;
}
