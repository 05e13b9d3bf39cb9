import type { ConfigChange } from '../../../config/config.ts';
import { localPeerOf } from '../../../core/process/settings.ts';
import { tick } from '../../../io/clock.ts';
import type { Entry, Table } from '../table.ts';
import { PeerGroup, type TableHost } from './group.ts';
import { PEERS_SECTION } from './section.ts';

const CHECK_INTERVAL = 400;

/** The peers sections that are in use. */
export class PeerGroups {
  readonly groups = new Map<string, PeerGroup>();
  private readonly host: TableHost;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(host: TableHost) {
    this.host = host;
  }

  apply({ config, added, removed }: ConfigChange): void {
    const localPeer = localPeerOf(config.global.process);
    const wanted = new Map([...config.sections(PEERS_SECTION)].filter(([, { bind, disabled }]) => bind && !disabled));
    for (const [name, group] of this.groups) {
      if (wanted.has(name) && group.localName === localPeer) continue;
      this.groups.delete(name);
      group.close();
    }
    for (const [name, section] of wanted) {
      const known = this.groups.get(name);
      const group = known ?? new PeerGroup(name, localPeer, this.host);
      this.groups.set(name, group);
      for (const { table } of removed) if (table?.peers === name) group.tables.delete(table.sharedName);
      for (const { table } of known ? added : config.proxies) if (table?.peers === name) group.share(table);
      if (group.section !== section) {
        for (const table of group.section?.tables.values() ?? []) group.tables.delete(table.sharedName);
        for (const table of section.tables.values()) group.share(table);
        group.configure(section);
      }
      group.requestResync();
    }
    if (this.groups.size === 0) this.stop();
    // By way of setImmediate, so that after a stall a heartbeat is read before it is missed.
    else this.timer ??= setInterval(() => setImmediate(() => this.check()), CHECK_INTERVAL).unref();
  }

  /** An entry has changed here. */
  announce(table: Table, entry: Entry): void {
    const { peers, receiveOnly } = table.config;
    if (peers === null || receiveOnly) return;
    entry.update = ++table.updates;
    for (const { link } of this.groups.get(peers)?.peers.values() ?? []) link?.outbox.add(table, entry);
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
    for (const group of this.groups.values()) group.close();
    this.groups.clear();
  }

  private check(): void {
    tick();
    this.host.renewHeld();
    for (const group of this.groups.values()) for (const { link } of group.peers.values()) link?.check();
  }
}
