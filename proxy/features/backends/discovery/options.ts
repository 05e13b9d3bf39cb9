import { BlockList, isIP } from 'node:net';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { GlobalConfig } from '../../../config/global.ts';
import type { Keyword } from '../../../config/keywords.ts';
import type { ServerConfig } from '../../../config/server.ts';
import { parseInteger } from '../../../config/values.ts';
import { serverRow } from '../rows.ts';

/** The options of a `server` line that turn its host name into an address. */
export interface DnsOptions {
  resolvers: string | null;
  prefer: 4 | 6;
  networks: BlockList | null;
  denied: BlockList | null;
  allowsDuplicates: boolean;
  ignoresWeight: boolean;
  /** Each is `last`, `libc`, `none` or an IP address. */
  initialAddress: readonly string[];
}

export const DEFAULT_DNS_OPTIONS: Readonly<DnsOptions> = {
  resolvers: null,
  prefer: 6,
  networks: null,
  denied: null,
  allowsDuplicates: false,
  ignoresWeight: false,
  initialAddress: ['last', 'libc'],
};

export function mayTake({ denied }: DnsOptions, address: string): boolean {
  return !denied?.check(address, address.includes(':') ? 'ipv6' : 'ipv4');
}

const RESOLVE_OPTIONS = new Map<string, Partial<DnsOptions>>([
  ['allow-dup-ip', { allowsDuplicates: true }],
  ['prevent-dup-ip', { allowsDuplicates: false }],
  ['ignore-weight', { ignoresWeight: true }],
]);

function parseResolveOption(word: string): Partial<DnsOptions> {
  const option = RESOLVE_OPTIONS.get(word);
  if (!option) throw new ConfigError(`'${word}' is not one of ${[...RESOLVE_OPTIONS.keys()].join(', ')}`);
  return option;
}

function parseNetworks(text: string): BlockList {
  const networks = new BlockList();
  for (const network of text.split(',')) {
    const [address = '', bits] = network.split('/');
    const family = isIP(address);
    if (family === 0) throw new ConfigError(`'${network}' is not a network, such as 10.0.0.0/8`);
    const most = family === 4 ? 32 : 128;
    networks.addSubnet(
      address,
      bits === undefined ? most : parseInteger(bits, 0, most),
      family === 4 ? 'ipv4' : 'ipv6',
    );
  }
  return networks;
}

function parseMethod(word: string): string {
  if (['last', 'libc', 'none'].includes(word) || isIP(word)) return word;
  throw new ConfigError(`'${word}' is not 'last', 'libc', 'none' or an IP address`);
}

const row = (serverRow<'dns'>).bind(null, 'dns');

export const DNS_OPTIONS: readonly Keyword<ServerConfig>[] = [
  row('resolvers', '<name>', "Keeps the server's address up to date through a `resolvers` section.", (args) => ({
    resolvers: args.next('the name of a resolvers section'),
  })),
  row('resolve-prefer', 'ipv4|ipv6', 'Chooses the address family to ask for first (default ipv6).', (args) => ({
    prefer: args.oneOf(['ipv4', 'ipv6']) === 'ipv4' ? 4 : 6,
  })),
  row('resolve-net', '<network>[,…]', 'Prefers addresses inside these networks.', (args) => ({
    networks: parseNetworks(args.next('a list of networks')),
  })),
  row(
    'x-resolve-deny',
    '<network>[,…]',
    "Never takes an address inside these networks for the server's name.",
    (args) => ({
      denied: parseNetworks(args.next('a list of networks')),
    }),
  ),
  row(
    'resolve-opts',
    'allow-dup-ip|prevent-dup-ip|ignore-weight[,…]',
    'Lets servers share an address, or leaves the weights of SRV records unused.',
    (args) =>
      args
        .next('a list of options')
        .split(',')
        .reduce((options, word) => ({ ...options, ...parseResolveOption(word) }), {}),
  ),
  row('init-addr', 'last|libc|none|<ip>[,…]', "Lists the ways to find the server's first address.", (args) => ({
    initialAddress: args.next('a list of methods').split(',').map(parseMethod),
  })),
];

export const DNS_FAMILY: Keyword<GlobalConfig> = {
  name: 'dns-accept-family',
  args: 'ipv4|ipv6|ipv4,ipv6|auto',
  doc: 'Limits the addresses that resolvers ask for; `auto` takes IPv6 only on a machine that has it.',
  parse(global, args) {
    const choice = args.oneOf(['ipv4', 'ipv6', 'auto', 'ipv4,ipv6', 'ipv6,ipv4']);
    global.dnsFamily = choice === 'ipv4,ipv6' || choice === 'ipv6,ipv4' ? 'both' : choice;
  },
};
