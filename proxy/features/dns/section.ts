import { isIP } from 'node:net';
import { parseAddress } from '../../config/address.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Keyword, SectionType } from '../../config/keywords.ts';
import type { Scope } from '../../config/scope.ts';
import { parseName } from '../../config/values.ts';
import { NO_SEARCH, parseSearchList, type SearchList } from './search.ts';

export interface NameserverConfig {
  readonly name: string;
  readonly host: string;
  readonly port: number;
  readonly tcp: boolean;
}

const HOLDS = ['nx', 'refused', 'timeout', 'other', 'valid', 'obsolete'] as const;

/** A `resolvers` section. Times are in milliseconds. */
export interface ResolversConfig {
  readonly name: string;
  readonly nameservers: NameserverConfig[];
  payloadSize: number;
  retries: number;
  search: SearchList;
  /** The longest that an answer's TTL is followed. With 0, TTLs are not used. */
  longestTtl: number;
  prefersReachable: boolean;
  readonly timeouts: { resolve: number; retry: number };
  readonly hold: Record<(typeof HOLDS)[number], number>;
}

export const RESOLV_CONF = '/etc/resolv.conf';
/** This section exists without being declared, with the system's name servers. */
export const IMPLICIT_RESOLVERS = 'default';
const DNS_PORT = 53;

export function createResolvers(name: string, nameservers: NameserverConfig[] = []): ResolversConfig {
  return {
    name,
    nameservers,
    payloadSize: 512,
    retries: 3,
    search: NO_SEARCH,
    longestTtl: 0,
    prefersReachable: false,
    timeouts: { resolve: 1000, retry: 1000 },
    hold: { nx: 30_000, refused: 30_000, timeout: 30_000, other: 30_000, valid: 10_000, obsolete: 0 },
  };
}

export function parseResolvConf(text: string): NameserverConfig[] {
  const hosts = [...text.matchAll(/^[ \t]*nameserver[ \t]+(\S+)/gm)]
    .map((match) => match[1]!)
    .filter((host) => isIP(host));
  return [...new Set(hosts)].map((host) => ({ name: host, host, port: DNS_PORT, tcp: false }));
}

const KEYWORDS: readonly Keyword<ResolversConfig>[] = [
  {
    name: 'nameserver',
    args: '<name> [tcp@]<address>[:<port>]',
    doc: 'Adds a name server, reached over UDP unless the address says otherwise.',
    parse({ nameservers }, args) {
      const name = parseName(args.next('a name'));
      const text = args.address();
      const address = parseAddress(text);
      if (address.kind !== 'inet' || address.relative)
        throw new ConfigError(`'${text}' is not the address of a name server`);
      if (nameservers.some((each) => each.name === name))
        throw new ConfigError(`another name server is already named '${name}'`);
      nameservers.push({
        name,
        host: address.host,
        port: address.port || DNS_PORT,
        tcp: address.socketType === 'stream',
      });
    },
  },
  {
    name: 'parse-resolv-conf',
    args: '',
    doc: `Adds the name servers of ${RESOLV_CONF}.`,
    parse({ nameservers }, _args, scope) {
      if (scope.inspect(RESOLV_CONF).kind !== 'file') return scope.warn(`cannot read '${RESOLV_CONF}'`);
      const found = parseResolvConf(scope.readFile(RESOLV_CONF).toString('latin1'));
      nameservers.push(...found.filter(({ name }) => !nameservers.some((each) => each.name === name)));
    },
  },
  {
    name: 'x-search',
    args: '[<file>]',
    doc: `Completes names by the \`search\` and \`ndots\` of this file (default ${RESOLV_CONF}).`,
    parse(section, args, scope) {
      const file = args.done ? null : args.next('a file');
      if (file === null && scope.inspect(RESOLV_CONF).kind !== 'file') return;
      section.search = parseSearchList(scope.readFile(file ?? RESOLV_CONF).toString('latin1'));
    },
  },
  {
    name: 'x-use-ttl',
    args: '<time>',
    doc: 'Keeps an answer for its TTL, but for no longer than this, before it asks again.',
    parse: (section, args) => void (section.longestTtl = args.time()),
  },
  {
    name: 'x-prefer-reachable',
    args: '',
    doc: 'Takes the other address family where this machine has no route to the preferred one.',
    parse: (section) => void (section.prefersReachable = true),
  },
  {
    name: 'accepted_payload_size',
    args: '<bytes>',
    doc: 'Sets the largest answer to take over UDP (default 512).',
    parse: (section, args) => void (section.payloadSize = args.integer(12, 65535)),
  },
  {
    name: 'resolve_retries',
    args: '<count>',
    doc: 'Sets how often a name is asked for before the resolution fails (default 3).',
    parse: (section, args) => void (section.retries = args.integer()),
  },
  {
    name: 'hold',
    args: `${HOLDS.join('|')} <time>`,
    doc: 'Sets how long the last good answer outlives this kind of news.',
    parse: (section, args) => void (section.hold[args.oneOf(HOLDS)] = args.time()),
  },
  {
    name: 'timeout',
    args: 'resolve|retry <time>',
    doc: 'Sets the time between resolutions, or the wait for an answer (both 1s by default).',
    parse: (section, args) => void (section.timeouts[args.oneOf(['resolve', 'retry'])] = Math.max(1, args.time())),
  },
];

export const RESOLVERS: SectionType<ResolversConfig> = {
  name: 'resolvers',
  args: '<name>',
  doc: 'Lists name servers, for servers with `resolvers` and for `do-resolve`.',
  open: (args) => createResolvers(parseName(args.next('a name'))),
  nameOf: (section) => section.name,
  keywords: KEYWORDS,
  finish(section, scope) {
    if (section.nameservers.length === 0) scope.warn(`resolvers '${section.name}' has no name server`);
  },
};

export function requireResolvers(name: string, scope: Scope): void {
  if (name === IMPLICIT_RESOLVERS) return;
  scope.link((config) => {
    if (!config.sections(RESOLVERS).has(name)) throw new ConfigError(`there is no resolvers section '${name}'`);
  });
}
