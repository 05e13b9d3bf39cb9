import type { Socket } from 'node:net';
import type { MasterRuntime } from '../../../core/master-runtime.ts';
import { clock, tick } from '../../../io/clock.ts';
import type { Moment } from '../../logs/traces/sources.ts';
import { MasterListener } from '../../tls/master-sockets.ts';
import type { EntryState } from '../changes.ts';
import { CONN_CUR } from '../layout.ts';
import type { TableRegistry } from '../registry.ts';
import type { TableConfig } from '../settings.ts';
import type { Table } from '../table.ts';
import { teachSuccessor } from './handover.ts';
import { parseHello, readLines, Status } from './handshake.ts';
import { Code, type RemoteTable, signal } from './messages.ts';
import { Peer } from './peer.ts';
import type { PeersSection } from './section.ts';

/** What the peers need of the master's tables. */
export interface TableHost {
  readonly runtime: MasterRuntime;
  readonly registry: TableRegistry;
  learn(table: Table, states: EntryState[]): void;
  renewHeld(): void;
  log(section: PeersSection, level: 'warning' | 'info', message: string): void;
}

/** How long a new member looks for someone with complete tables before it takes its own for complete. */
const RESYNC_TIMEOUT = 5000;
const MAX_MISSED_NAMES = 10_000;

/** The live side of one peers section. It carries across reloads, and so do its connections. */
export class PeerGroup {
  readonly name: string;
  readonly localName: string;
  readonly host: TableHost;
  readonly peers = new Map<string, Peer>();
  /** By the name that is used between peers. */
  readonly tables = new Map<string, TableConfig>();
  section: PeersSection | null = null;
  private readonly listener: MasterListener;
  private seekingUntil = tick() + RESYNC_TIMEOUT;
  private teacher: Peer | null = null;
  private readonly asked = new Set<Peer>();
  /** Tables whose updates were dropped, because this config does not have them (yet). */
  private readonly missed = new Set<string>();

  constructor(name: string, localName: string, host: TableHost) {
    this.name = name;
    this.localName = localName;
    this.host = host;
    this.peers.set(localName, new Peer(this, localName));
    this.listener = new MasterListener(
      (socket) => this.answer(socket),
      (message) => this.log('warning', message),
    );
  }

  get synchronised(): boolean {
    return this.teacher === null && clock.now >= this.seekingUntil;
  }

  configure(section: PeersSection): void {
    this.section = section;
    this.listener.configure(section.bind!, section.tlsGlobals);
    for (const [name, peer] of this.peers) {
      if (name === this.localName || section.peers.has(name)) continue;
      this.peers.delete(name);
      peer.disconnect();
    }
    for (const [name, config] of section.peers) {
      if (!this.peers.has(name)) this.peers.set(name, new Peer(this, name));
      this.peers.get(name)!.configure(config);
    }
  }

  log(level: 'warning' | 'info', message: string, moment: Moment = 'error'): void {
    this.host.runtime.traces.report('peers', moment, {}, () => [`${this.name}: ${message}`]);
    this.host.log(this.section!, level, `peers '${this.name}': ${message}`);
  }

  share(table: TableConfig): void {
    this.tables.set(table.sharedName, table);
    if (!this.missed.delete(table.sharedName)) return;
    this.asked.clear();
    this.seekingUntil = clock.now + RESYNC_TIMEOUT;
  }

  /** The tables that we send, as far as they have been used. */
  sentTables(): Table[] {
    return [...this.host.registry.live.values()].filter(
      ({ config }) => config.peers === this.name && !config.receiveOnly,
    );
  }

  tableFor({ name, keyType, keyLength }: RemoteTable): Table | undefined {
    const config = this.tables.get(name);
    if (config && config.keyType === keyType && config.keyLength === keyLength)
      return this.host.registry.get(config.name);
    if (this.missed.size >= MAX_MISSED_NAMES || this.missed.has(name)) return undefined;
    this.missed.add(name);
    if (config) this.log('warning', `updates to '${config.name}' are ignored, because a peer's key differs`);
    return undefined;
  }

  /** Asks one member at a time for all of its entries, until one says that they were complete. */
  requestResync(): void {
    if (this.teacher || this.synchronised) return;
    this.teacher = [...this.peers.values()].find((peer) => peer.link && peer.config && !this.asked.has(peer)) ?? null;
    this.teacher?.link!.outbox.send(signal(Code.ResyncRequest));
  }

  endLesson(peer: Peer, complete: boolean): void {
    if (peer !== this.teacher) return;
    this.teacher = null;
    this.asked.add(peer);
    this.seekingUntil = complete ? 0 : clock.now + RESYNC_TIMEOUT;
    this.requestResync();
  }

  onDisconnect(peer: Peer): void {
    tick();
    this.log('info', `disconnected from '${peer.name}'`, 'closed');
    this.endLesson(peer, false);
    this.asked.delete(peer);
    for (const table of this.host.registry.live.values()) {
      if (table.config.sum && table.config.peers === this.name) this.forgetConnections(table, peer.name);
    }
  }

  /** At a graceful stop. Once a successor has the tables, the remote peers are its own. */
  async handOver(): Promise<void> {
    this.listener.close();
    if (this.sentTables().some(({ entries }) => entries.size > 0) && (await teachSuccessor(this))) this.close();
  }

  close(): void {
    this.listener.close();
    for (const peer of this.peers.values()) {
      peer.link?.outbox.pump();
      peer.disconnect();
    }
  }

  private forgetConnections(table: Table, peer: string): void {
    const column = table.layout.find(CONN_CUR);
    if (!column) return;
    const states = [...table.entries.values()]
      .filter(({ shares }) => shares?.some((share) => share.peer === peer && share.values[column.slot]! > 0))
      .map(({ key }) => ({ key, values: [CONN_CUR, 0, 0, 0], serverKey: null, lifetime: 0, peer, holds: 0 }));
    if (states.length > 0) this.host.learn(table, states);
  }

  private answer(socket: Socket): void {
    readLines(socket, 3, (lines, rest) => {
      const hello = parseHello(lines, this.localName);
      const peer = typeof hello === 'object' && this.peers.get(hello.caller);
      if (peer) peer.accept(socket, hello.heartbeats, rest);
      else socket.end(`${typeof hello === 'object' ? Status.Unknown : hello}\n`, () => socket.destroy());
    });
  }
}
