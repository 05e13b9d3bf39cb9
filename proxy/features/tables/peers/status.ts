import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { formatPointer, formatSecond } from '../../../core/commands/text.ts';
import { formatAddress } from '../../../io/address.ts';
import { clock, tick } from '../../../io/clock.ts';
import type { PeerGroup } from './group.ts';
import type { Peer } from './peer.ts';
import { PEERS_SECTION, type PeersSection } from './section.ts';

function seconds(time: number): string {
  return time < 0 ? '<NEVER>' : `${Math.floor(Math.abs(clock.now - time) / 1000)}s`;
}

function formatPeer(group: PeerGroup, peer: Peer, serial: number): string {
  const where = formatAddress(peer.config?.address ?? group.section!.bind!.addresses[0]!);
  const state = `${peer.config ? 'remote' : 'local'},${peer.link ? 'active' : 'inactive'}`;
  const counts = Object.entries(peer.counts).map(([name, count]) => `${name}=${count}`);
  const tables = [...group.tables.values()].map(({ name }) => {
    const table = group.host.registry.live.get(name);
    return `          table id=${name} update=${table?.updates ?? 0} last_acked=${table ? peer.acknowledged(table) : 0}\n`;
  });
  return (
    `  ${formatPointer(serial)}: id=${peer.name}(${state}) addr=${where} last_status=${peer.status} ` +
    `last_hdshk=${seconds(peer.handshakeAt)}\n        reconnect=${seconds(peer.retryAt)} ${counts.join(' ')}\n` +
    (peer.config && tables.length > 0 ? `        shared tables:\n${tables.join('')}` : '')
  );
}

function formatSection({ name }: PeersSection, group: PeerGroup | undefined, index: number): string {
  const serial = (index + 1) * 0x10000;
  const head = `${formatPointer(serial)}: [${formatSecond(Math.floor(Date.now() / 1000))}] id=${name} disabled=${group ? 0 : 1}`;
  if (!group) return `${head}\n`;
  const peers = [...group.peers.values()].reverse().map((peer, at) => formatPeer(group, peer, serial + at + 1));
  return `${head} resync=${group.synchronised ? 'done' : 'pending'}\n${peers.join('')}`;
}

export const SHOW_PEERS: RuntimeCommand = {
  name: 'show peers',
  args: '[dict|-] [<section>]',
  level: 'user',
  doc: 'Shows the connection to each peer, and how far it has acknowledged each table.',
  run(args, { master }) {
    if (!args.accept('dict')) args.accept('-');
    const name = args.optional();
    const sections = [...master.config.sections(PEERS_SECTION).values()].filter(
      (each) => each.name === (name ?? each.name),
    );
    if (name !== undefined && sections.length === 0) throw new ConfigError('No such peers');
    tick();
    return sections
      .map((section, index) => formatSection(section, master.tables.peers.groups.get(section.name), index))
      .join('');
  },
};
