import type { Socket } from 'node:net';
import type { ServerConfig } from '../../../config/server.ts';
import { formatAddress } from '../../../io/address.ts';
import { tick } from '../../../io/clock.ts';
import { dial } from '../../tls/master-sockets.ts';
import type { Table } from '../table.ts';
import type { PeerGroup } from './group.ts';
import { hello, readLines, Status } from './handshake.ts';
import { PeerLink } from './link.ts';
import { shardOf } from './shards.ts';

/** How the last attempt to connect went, in the words of `show peers`. */
const REFUSALS = new Map<number, string>([
  [Status.TryAgain, 'RETR'],
  [Status.BadProtocol, 'PROT'],
  [Status.BadVersion, 'VERS'],
  [Status.WrongName, 'NAME'],
  [Status.Unknown, 'UNKN'],
]);

/** One member of a peers section. Either side may call the other; one connection is kept. */
export class Peer {
  readonly name: string;
  link: PeerLink | null = null;
  status = 'NONE';
  handshakeAt = -1;
  retryAt = -1;
  readonly counts = { tx_hbt: 0, rx_hbt: 0, no_hbt: 0, new_conn: 0, proto_err: 0, coll: 0 };
  /** Null for the local member, which is never called, but may call when it is an old process handing over. */
  config: ServerConfig | null = null;
  private readonly group: PeerGroup;
  private readonly acks = new WeakMap<Table, number>();
  private socket: Socket | null = null;
  private greeted = false;
  private retry: NodeJS.Timeout | undefined = undefined;

  constructor(group: PeerGroup, name: string) {
    this.group = group;
    this.name = name;
  }

  configure(config: ServerConfig): void {
    const identity = (server: ServerConfig): string => `${formatAddress(server.address)} ${server.tls.enabled}`;
    const moved = !this.config || identity(this.config) !== identity(config);
    this.config = config;
    if (moved) this.call();
  }

  /** Whether the key is in the peer's shard. */
  wants(table: Table, key: string): boolean {
    const [shard, shards] = [this.config?.shard ?? 0, this.group.section?.shards ?? 0];
    return shard === 0 || shard > shards || shardOf(table.config, key, shards) === shard;
  }

  acknowledged(table: Table): number {
    return this.acks.get(table) ?? 0;
  }

  acknowledge(table: Table, update: number): void {
    if (update > this.acknowledged(table)) this.acks.set(table, update);
  }

  /**
   * The peer has connected to us. A newer connection replaces an older one. If both sides connect at once, the
   * connection from the name that sorts first is kept.
   */
  accept(socket: Socket, heartbeats: boolean, rest: Buffer): void {
    if (this.socket) this.counts.coll++;
    if (this.greeted && this.group.localName < this.name) {
      socket.end(`${Status.TryAgain}\n`, () => socket.destroy());
      return;
    }
    this.adopt(socket);
    socket.write(`${Status.Accepted}\n`);
    this.establish(socket, heartbeats, rest);
  }

  disconnect(): void {
    const { socket, link } = this;
    clearTimeout(this.retry);
    this.retryAt = -1;
    this.socket = this.link = null;
    this.greeted = false;
    socket?.destroy();
    if (link) this.group.onDisconnect(this);
  }

  private call(): void {
    this.status = 'CONN';
    const socket = dial(this.config!, this.group.host.runtime, () => {
      this.greeted = true;
      socket.write(hello(this.name, this.group.localName), 'latin1');
    });
    this.adopt(socket);
    readLines(socket, 1, ([line], rest) => {
      this.greeted = false;
      if (line === `${Status.Accepted}`) return this.establish(socket, true, rest);
      this.status = REFUSALS.get(Number(line)) ?? 'PROT';
      socket.destroy();
    });
  }

  private adopt(socket: Socket): void {
    this.disconnect();
    this.socket = socket;
    this.counts.new_conn++;
    socket.once('close', () => {
      if (this.socket !== socket) return;
      if (this.link) this.status = 'CONN';
      this.disconnect();
      if (!this.config) return;
      // A random delay, as the protocol asks, keeps two members from calling each other at once again.
      const delay = 50 + Math.floor(Math.random() * 2000);
      this.retryAt = tick() + delay;
      this.retry = setTimeout(() => this.call(), delay).unref();
    });
  }

  private establish(socket: Socket, heartbeats: boolean, rest: Buffer): void {
    this.status = 'ESTA';
    this.handshakeAt = tick();
    const link = (this.link = new PeerLink(this.group, this, socket, heartbeats));
    this.group.log('info', `connected to '${this.name}'`, 'opened');
    this.group.requestResync();
    if (rest.length > 0) link.receive(rest);
  }
}
