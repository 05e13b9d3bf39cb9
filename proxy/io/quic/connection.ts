import { clock } from '../clock.ts';
import { InternalError, reportFault } from '../faults.ts';
import { type Endpoint, systemEndpoint, UNIX_ENDPOINT } from '../ip.ts';
import { Timer } from '../timer.ts';
import { Transport } from '../transport.ts';
import type { QuicEndpoint } from './endpoint.ts';
import { Ending, Event, type HandshakeOutcome, type NativeEndpoint, type PathStatistics } from './native.ts';

/** H3_NO_ERROR: HTTP/3 is all that is spoken over QUIC here. */
const NO_ERROR = 0x100;
/** Well within the idle timeouts that peers commonly have. */
const LONGEST_SILENCE = 10_000;

/** The protocol that uses a connection's streams. It is never called from inside a call to the connection. */
export interface StreamReceiver {
  /** The peer has opened a stream. */
  onStream(id: number): void;
  /** The buffer is shared by all connections: copy whatever must outlive the call. */
  onStreamData(id: number, buffer: Buffer, start: number, end: number, ends: boolean): void;
  /** The peer has given up its half of the stream. */
  onStreamReset(id: number, code: number): void;
  /** The peer wants no more of our half. */
  onStreamStopped(id: number, code: number): void;
  /** Some of what had to wait has left. */
  onStreamSent(id: number, waiting: number): void;
  /** The peer allows more streams. */
  onStreamsAvailable(): void;
}

/** Whoever has made the connection hears of its life. */
export interface ConnectionOwner {
  /** The client may send streams before the handshake is done. */
  onEarlyData(): void;
  onConnected(): void;
  onClosed(ending: Ending, code: number): void;
}

/** A QUIC connection. As a transport it has addresses and an end, but no bytes of its own: those are in its streams. */
export class QuicConnection extends Transport {
  readonly id: number;
  /** Reading starts with `resume`. */
  streams: StreamReceiver | null = null;
  /** What the peer is told when this is closed. */
  closeCode = NO_ERROR;
  /** How many of our streams never end, and so are not waited for by `close`. */
  lastingStreams = 0;
  handshaking = true;
  /** Null until it has ended. */
  ending: Ending | null = null;
  private readonly endpoint: QuicEndpoint;
  private readonly native: NativeEndpoint;
  private readonly owner: ConnectionOwner;
  private readonly pingInterval: number;
  private readonly pingTimer = new Timer(this);
  private busy = false;
  private afterEnd: (() => void) | null = null;
  private afterHandshake: (() => void)[] = [];

  constructor(endpoint: QuicEndpoint, id: number, owner: ConnectionOwner, idleTimeout: number) {
    super();
    this.endpoint = endpoint;
    this.native = endpoint.native;
    this.id = id;
    this.owner = owner;
    this.pingInterval = Math.min(Math.ceil(idleTimeout / 3) || Infinity, LONGEST_SILENCE);
    endpoint.connections.set(id, this);
    endpoint.wake();
  }

  get unsent(): number {
    return 0;
  }

  get fd(): number {
    return -1;
  }

  /** Where the peer is now. */
  remote(): Endpoint {
    return addressesOf(this.native, this.id)[0];
  }

  local(): Endpoint {
    return addressesOf(this.native, this.id)[1];
  }

  outcome(): HandshakeOutcome | null {
    return this.native.handshake(this.id);
  }

  statistics(): PathStatistics | null {
    return this.native.statistics(this.id);
  }

  whenConnected(callback: () => void): void {
    this.afterHandshake.push(callback);
  }

  resume(): void {
    if (this.streams) this.busyNative().startReading(this.id);
  }

  /** While a request waits for its answer, pings keep the connection from passing for abandoned. */
  setBusy(busy: boolean): void {
    this.busy = busy;
    if (busy && this.ending === null) this.pingTimer.ensure(clock.now + this.pingInterval);
  }

  onTimer(): void {
    if (!this.busy) return;
    this.busyNative().ping(this.id);
    this.setBusy(true);
  }

  setSendWindow(bytes: number): void {
    this.busyNative().setSendWindow(this.id, bytes);
  }

  // Streams.

  /** -1 if the peer allows no more for now. */
  openStream(bidirectional: boolean): number {
    return this.native.open(this.id, bidirectional);
  }

  /** Takes all the bytes, and returns how many of the stream's have to wait. */
  writeStream(stream: number, buffer: Buffer, start: number, end: number, ends: boolean): number {
    return this.busyNative().write(this.id, stream, buffer, start, end, ends);
  }

  pauseStream(stream: number, paused: boolean): void {
    this.busyNative().setPaused(this.id, stream, paused);
  }

  resetStream(stream: number, code: number): void {
    this.busyNative().reset(this.id, stream, code);
  }

  stopStream(stream: number, code: number): void {
    this.busyNative().stop(this.id, stream, code);
  }

  private busyNative(): NativeEndpoint {
    this.endpoint.wake();
    return this.native;
  }

  // From the endpoint.

  /** A bug in what it calls ends this connection only. */
  handle(event: Event, stream: number, value: number, buffer: Buffer, start: number): void {
    try {
      if (event === Event.Closed) this.onClosed(value, stream);
      else if (!this.closed) this.dispatch(event, stream, value, buffer, start);
    } catch (error) {
      this.fail(reportFault(error));
    }
  }

  private dispatch(event: Event, stream: number, value: number, buffer: Buffer, start: number): void {
    switch (event) {
      case Event.Data:
      case Event.LastData:
        return this.streams?.onStreamData(stream, buffer, start, start + value, event === Event.LastData);
      case Event.Opened:
        return this.streams?.onStream(stream);
      case Event.Reset:
        return this.streams?.onStreamReset(stream, value);
      case Event.Stopped:
        return this.streams?.onStreamStopped(stream, value);
      case Event.Sent:
        return this.streams?.onStreamSent(stream, value);
      case Event.Available:
        return this.streams?.onStreamsAvailable();
      case Event.Early:
        return this.owner.onEarlyData();
      default:
        this.handshaking = false;
        this.owner.onConnected();
        for (const callback of this.afterHandshake.splice(0)) callback();
    }
  }

  private onClosed(ending: Ending, code: number): void {
    this.ending = ending;
    this.pingTimer.cancel();
    this.endpoint.connections.delete(this.id);
    this.owner.onClosed(ending, code);
    if (!this.closed)
      this.fail(ending === Ending.Internal ? new InternalError('QUIC') : new Error('connection closed'));
    this.afterEnd?.();
  }

  protected whenSent(callback: () => void): void {
    if (this.ending !== null) return callback();
    // By the end of the turn the last packet has left, and the process may exit.
    this.afterEnd = () => void setImmediate(callback);
    this.busyNative().disconnectWhenSent(this.id, this.closeCode, this.lastingStreams);
  }

  protected release(): void {
    this.busyNative().disconnect(this.id, this.closeCode);
  }

  pause(): void {}

  setKeepAlive(): void {}

  protected shutDown(): void {}

  send(): never {
    throw new Error('a QUIC connection carries bytes only in streams');
  }

  toSocket(): never {
    return this.send();
  }
}

/** Of a connection, or of a first packet that waits. */
export function addressesOf(native: NativeEndpoint, id: number): [remote: Endpoint, local: Endpoint] {
  const [remote, local] = native.addresses(id)?.map(({ host, port }) => systemEndpoint(host, port)) ?? [];
  return [remote ?? UNIX_ENDPOINT, local ?? UNIX_ENDPOINT];
}
