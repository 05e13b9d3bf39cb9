import type { Subsystem } from '../../core/process/subsystem.ts';
import type { WorkerRuntime } from '../../core/runtime.ts';
import type { QuicConnection } from '../../io/quic/connection.ts';
import { native } from '../../io/quic/native.ts';
import { answerShowQuic, type ShownConnection } from './commands.ts';
import { SLOTS } from './topics.ts';

declare module '../../core/slots.ts' {
  interface WorkerSlots {
    readonly quic: QuicWorker;
  }
}

/** Two datagrams, without which a connection could not go on. */
const LEAST_WINDOW = 3000;

export interface KnownConnection extends ShownConnection {
  /** The largest send window that its line allows. */
  readonly maxWindow: number;
}

/** What a worker's QUIC ports have in common. */
export class QuicWorker implements Subsystem {
  slot = 0;
  secret: Uint8Array = new Uint8Array();
  /** Handshakes under way with clients, on all ports. */
  halfOpen = 0;
  readonly clients = new Map<QuicConnection, KnownConnection>();
  readonly servers = new Map<QuicConnection, ShownConnection>();
  private readonly runtime: WorkerRuntime;
  private otherSlots: number[] = [];
  private hasPorts = false;
  /** Each client's share of `tune.quic.mem.tx-max`. */
  private share = Infinity;

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
    runtime.master.on(SLOTS, ({ own, others, secret }) => {
      [this.slot, this.otherSlots, this.secret] = [own, others, secret];
      if (this.hasPorts) this.preparePort();
    });
    answerShowQuic(runtime.master, this);
  }

  apply(): void {
    this.shareMemory();
  }

  /** Clients learn at once that they must connect again, and need not wait for a timeout. */
  async stop(): Promise<void> {
    const open = [...this.clients.keys(), ...this.servers.keys()];
    for (const connection of open) connection.destroy();
    if (open.length > 0) await new Promise(setImmediate);
  }

  preparePort(): void {
    this.hasPorts = true;
    native().setOtherSlots(this.otherSlots);
  }

  addClient(connection: QuicConnection, known: KnownConnection): void {
    this.clients.set(connection, known);
    if (this.share < known.maxWindow) connection.setSendWindow(this.share);
    this.shareMemory();
  }

  removeClient(connection: QuicConnection): void {
    if (this.clients.delete(connection)) this.shareMemory();
  }

  /** The share halves as soon as it must, and grows only once it can do so fourfold, so that it is seldom set. */
  private shareMemory(): void {
    const { config, count } = this.runtime;
    const fair = Math.max(
      LEAST_WINDOW,
      (config.global.quic.sendMemory || Infinity) / count / Math.max(1, this.clients.size),
    );
    if (fair === this.share || (fair > this.share && fair < this.share * 4)) return;
    this.share = Math.max(LEAST_WINDOW, Math.floor(fair / 2));
    for (const [connection, { maxWindow }] of this.clients) connection.setSendWindow(Math.min(maxWindow, this.share));
  }
}
