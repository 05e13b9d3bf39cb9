import { parseAddress } from '../../../config/address.ts';
import { Args } from '../../../config/args.ts';
import { type BindConfig, parseBind } from '../../../config/bind.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Keyword, SectionType } from '../../../config/keywords.ts';
import { createProxy, type ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import { parseDefaultServer, parseServer, type ServerConfig, type ServerDefaults } from '../../../config/server.ts';
import { parseName } from '../../../config/values.ts';
import { localPeerOf } from '../../../core/process/settings.ts';
import type { TlsGlobals } from '../../tls/settings.ts';
import { parseTable, TABLE_ARGS } from '../definition.ts';
import { checkWriteTo, PEERS } from '../lookup.ts';
import type { TableConfig } from '../settings.ts';

declare module '../../../config/slots.ts' {
  interface ServerSlots {
    /** The part of the keys that a peer is sent; 0 for all. */
    shard: number;
  }
}

export const SHARD: Keyword<ServerConfig> = {
  name: 'shard',
  args: '<number>',
  doc: 'In a peers section with `shards`, sends the member only this part of the keys.',
  parse: (server, args) => void (server.shard = args.integer(0)),
};

export interface PeersSection {
  readonly name: string;
  disabled: boolean;
  /** Into how many parts the keys are divided; 0 for none. */
  shards: number;
  /** Where this proxy listens. Without it, the section shares nothing. */
  bind: BindConfig | null;
  /** The others. */
  readonly peers: Map<string, ServerConfig>;
  /** By full name: `section/table`. */
  readonly tables: Map<string, TableConfig>;
  readonly tlsGlobals: TlsGlobals;
  /** Stands for the section in the logs, and holds its `log` targets. */
  readonly logger: ProxyConfig;
  bindDefaults: string[];
  serverDefaults: ServerDefaults;
}

function setBind(section: PeersSection, address: string, options: string[], scope: Scope): void {
  if (section.bind) throw new ConfigError(`the peers section '${section.name}' has a local address already`);
  section.bind = parseBind(new Args([address, ...section.bindDefaults, ...options]), scope);
  if (section.bind.acceptProxy) throw new ConfigError("'accept-proxy' is not supported between peers");
}

function parsePeer(section: PeersSection, args: Args, scope: Scope): void {
  const name = parseName(args.next('the name of a peer'));
  if (name === localPeerOf(scope.global.process)) {
    if (args.done) return;
    setBind(section, args.address(), [], scope);
    parseDefaultServer(section.serverDefaults, args, scope);
    return;
  }
  if (args.done) return scope.warn(`the peer '${name}' is ignored: it has no address, and it is not the local peer`);
  if (section.peers.has(name)) throw new ConfigError(`another peer is already named '${name}'`);
  const text = args.address();
  const address = parseAddress(text);
  if (address.kind === 'fd' || (address.kind === 'inet' && (address.port <= 0 || address.relative))) {
    throw new ConfigError(`'${text}' is not an address with a port`);
  }
  const peer = parseServer(name, address, section.serverDefaults, args, scope);
  if (peer.tls.proxyVersion !== 0) throw new ConfigError("'send-proxy' is not supported between peers");
  section.peers.set(name, peer);
}

function parseOwnTable(section: PeersSection, args: Args, scope: Scope): void {
  const short = parseName(args.next('the name of a table'));
  const table = parseTable(`${section.name}/${short}`, args, scope);
  if (table.peers !== null) throw new ConfigError("'peers' cannot be used on a table of a peers section");
  if (section.tables.has(table.name)) throw new ConfigError(`another table is already named '${table.name}'`);
  section.tables.set(table.name, { ...table, peers: section.name, sharedName: `/${short}` });
  if (table.writeTo !== null) scope.link((config) => checkWriteTo(config, table));
}

const row = (
  name: string,
  args: string,
  doc: string,
  parse: Keyword<PeersSection>['parse'],
): Keyword<PeersSection> => ({
  name,
  args,
  doc,
  parse,
});

export const PEERS_SECTION: SectionType<PeersSection> = {
  name: PEERS,
  args: '<name>',
  doc: 'A group of proxies that share stick tables.',
  open: (args, scope) => ({
    name: parseName(args.next('a name')),
    disabled: false,
    shards: 0,
    bind: null,
    peers: new Map(),
    tables: new Map(),
    tlsGlobals: scope.global.tls,
    logger: createProxy(scope.language, 'frontend', '', scope.place, null),
    bindDefaults: [],
    serverDefaults: null,
  }),
  nameOf: ({ name }) => name,
  keywords: [
    row('peer', '<name> <address> [<option>…]', 'Names a member; the local one listens at its address.', parsePeer),
    row('server', '<name> [<address> [<option>…]]', 'Names a member; the local one needs no address.', parsePeer),
    row('bind', '<address> [<option>…]', 'Sets where the local member listens.', (section, args, scope) =>
      setBind(section, args.address(), args.rest(), scope),
    ),
    row('default-bind', '<option>…', "Sets options for the local member's address.", (section, args) => {
      section.bindDefaults.push(...args.rest());
    }),
    row('default-server', '<option>…', 'Sets options for the members below.', (section, args, scope) => {
      section.serverDefaults = parseDefaultServer(section.serverDefaults, args, scope);
    }),
    row('table', `<name> ${TABLE_ARGS}`, 'Declares a shared stick table, named `<section>/<name>`.', parseOwnTable),
    row(
      'log',
      'global | <address> <facility> …',
      'Logs connections to members, and their faults.',
      ({ logger }, args, scope) => scope.language.proxy.get('log')!.parse(logger, args, scope),
    ),
    row(
      'shards',
      '<number>',
      'Divides the keys into this many parts, for members with a `shard`.',
      (section, args) => void (section.shards = args.integer(1)),
    ),
    row('disabled', '', 'Keeps the tables, but shares nothing.', (section) => void (section.disabled = true)),
    row('enabled', '', 'Undoes `disabled`.', (section) => void (section.disabled = false)),
  ],
  finish({ name, bind, peers, disabled, shards }, scope) {
    for (const peer of peers.values())
      if (peer.shard > shards)
        scope.warn(`the shard of '${peer.name}' is ignored: the section has ${shards} 'shards'`, peer.place);
    if (bind || disabled || peers.size === 0) return;
    scope.warn(`the peers section '${name}' shares nothing: no peer is named '${localPeerOf(scope.global.process)}'`);
  },
};
