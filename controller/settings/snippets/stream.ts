/** The `server` and `upstream` blocks of a `stream-snippet`, which forward a TCP or UDP port. */
import {
  BadValue,
  NOWHERE,
  type Origin,
  Unsupported,
  addressRange,
  count,
  expected,
  port,
  quoted,
  stringType,
} from '../values.ts';
import { parseExpiry } from './messages.ts';
import { onOrOff } from './reader.ts';
import { BadSyntax, type Directive, parseDirectives } from './syntax.ts';

export interface StreamPool {
  /** The name in the client's handshake: exact, `*.example.com` for any depth, or `*` for every other. */
  serverName: string;
  targets: { host: string; port: number; backup: boolean }[];
  algorithm: string | undefined;
}

export interface StreamServer {
  origin: Origin | undefined;
  port: number;
  udp: boolean;
  acceptsProxyProtocol: boolean;
  sendsProxyProtocol: boolean;
  tls: boolean;
  /** Without it there is one pool, which gets every connection. */
  byServerName: boolean;
  pools: StreamPool[];
  /** The first that fits the client decides. One without a range fits all. */
  addresses: { allow: boolean; range: string | undefined }[];
  /** In milliseconds. */
  idleTimeout: number | undefined;
  replies: number | undefined;
  /** These are for TCP only. */
  connectTimeout?: number;
  retries?: boolean;
  tries?: number;
}

const MAX_BLOCKS = 32;
const MAX_LINES = 64;
const MAX_POOLS = 256;
/** They tune nginx itself, or its logs. */
const WITHOUT_EFFECT =
  /^(access_log|error_log|log_format|resolver\w*|tcp_nodelay|zone|proxy_(buffer_size|socket_keepalive|half_close)|preread_\w+|map_hash_\w+)$/;
/** Outside a `server`, these hold for each server of the snippet that does not say otherwise. */
const INHERITED = /^(ssl_preread|proxy_(protocol|ssl|responses|(connect_)?timeout|next_upstream(_tries)?))$/;
const TUNING = /^(proxy_(next_upstream_timeout|(up|down)load_rate|requests)|hash)$/;

function targetOf([address = '', ...options]: string[]): StreamPool['targets'][number] {
  const [, host = '', number = ''] =
    /^(\[[\da-f:]+\]|[\w.-]+):(\d+)$/i.exec(address) ?? expected('a host and a port, written out', address);
  return {
    host: host.replace(/[[\]]/g, '').toLowerCase(),
    port: port.parse(number, NOWHERE),
    backup: options.includes('backup'),
  };
}

function listenOf([address = '', ...options]: string[]): Pick<StreamServer, 'port' | 'udp' | 'acceptsProxyProtocol'> {
  const [, number = ''] =
    /^(?:\[::\]:|\*:|0\.0\.0\.0:)?(\d+)$/.exec(address) ?? expected('a port on every address', address);
  if (options.includes('ssl')) throw new BadValue('its certificate would be a file; use a TCPService with tls');
  return {
    port: port.parse(number, NOWHERE),
    udp: options.includes('udp'),
    acceptsProxyProtocol: options.includes('proxy_protocol'),
  };
}

function algorithmOf({ name, args }: Directive): string | undefined {
  if (name === 'hash') return /^\$(binary_)?remote_addr$/.test(args[0] ?? '') ? 'source' : undefined;
  return name === 'least_conn' ? 'leastconn' : name === 'random' ? name : undefined;
}

/** The whole snippet, and the way to report a directive that is left out. */
interface Scope {
  all: Directive[];
  isUdp: boolean;
  leaveOut(line: Directive): void;
}

function passOver(line: Directive, scope: Scope): void {
  if (TUNING.test(line.name)) scope.leaveOut(line);
  else if (!WITHOUT_EFFECT.test(line.name)) throw new BadValue(`${quoted(line.name)} is not translated`);
}

/** `destination` is the name of an `upstream`, or a host and a port. */
function poolOf(serverName: string, destination: string, scope: Scope): StreamPool {
  const upstream = scope.all.find(({ name, args }) => name === 'upstream' && args[0] === destination)?.block;
  const pool: StreamPool = { serverName, targets: upstream ? [] : [targetOf([destination])], algorithm: undefined };
  for (const line of upstream ?? []) {
    const algorithm = algorithmOf(line);
    if (algorithm && scope.isUdp) scope.leaveOut(line);
    else if (algorithm) pool.algorithm = algorithm;
    else if (line.name !== 'server') passOver(line, scope);
    else if (!line.args.includes('down')) pool.targets.push(targetOf(line.args));
    if (line.args.some((word) => /^weight=(?!1$)/.test(word))) scope.leaveOut({ ...line, name: 'weight' });
  }
  return pool;
}

/** The pools of a `map` from the name in the handshake to a destination. */
function poolsByName(variable: string, scope: Scope): StreamPool[] {
  const entries = scope.all.find(
    ({ name, args }) => name === 'map' && args[0] === '$ssl_preread_server_name' && args[1] === variable,
  )?.block;
  if (!entries) throw new BadValue(`no map of $ssl_preread_server_name defines ${quoted(variable)}`);
  const wildcards = entries.some(({ name }) => name === 'hostnames');
  const pools = entries.flatMap(({ name: key, args: [destination] }) => {
    if (destination === undefined)
      return /^(hostnames|volatile)$/.test(key) ? [] : expected('a name and a server', key);
    const [, mark = '', domain = ''] = /^(\*?\.)?([\w-]+(?:\.[\w-]+)*)$/.exec(key.toLowerCase()) ?? [];
    if (!domain || (mark && !wildcards)) expected('a host name, or a wildcard after "hostnames"', key);
    const names = key === 'default' ? ['*'] : mark === '.' ? [domain, `*.${domain}`] : [mark + domain];
    return names.map((name): StreamPool =>
      destination === '' ? { serverName: name, targets: [], algorithm: undefined } : poolOf(name, destination, scope),
    );
  });
  const twice = pools.find((pool, index) => pools.findIndex((each) => each.serverName === pool.serverName) < index);
  if (twice) throw new BadValue(`its map has ${quoted(twice.serverName)} twice`);
  return pools;
}

function serversOf(block: Directive[], origin: Origin | undefined, scope: Scope): StreamServer[] {
  const listens: ReturnType<typeof listenOf>[] = [];
  const server: Omit<StreamServer, keyof (typeof listens)[number]> = {
    origin,
    sendsProxyProtocol: false,
    tls: false,
    byServerName: false,
    pools: [],
    addresses: [],
    idleTimeout: undefined,
    replies: undefined,
  };
  const isAddressRule = ({ name }: Directive) => name === 'allow' || name === 'deny';
  const hasOwnRules = block.some(isAddressRule);
  const inherited = scope.all.filter((line) => INHERITED.test(line.name) || (!hasOwnRules && isAddressRule(line)));
  let prereads = false;
  for (const line of [...inherited, ...block]) {
    const { name, args } = line;
    const [first = ''] = args;
    if (name === 'listen') listens.push(listenOf(args));
    else if (name === 'ssl_preread') prereads = onOrOff(first);
    else if (name === 'proxy_protocol') server.sendsProxyProtocol = onOrOff(first);
    else if (name === 'proxy_ssl') server.tls = onOrOff(first);
    else if (name === 'proxy_responses') server.replies = count.parse(first, NOWHERE);
    else if (name === 'proxy_timeout') server.idleTimeout = millisecondsOf(first);
    else if (name === 'proxy_connect_timeout') server.connectTimeout = millisecondsOf(first);
    else if (name === 'proxy_next_upstream') server.retries = onOrOff(first);
    else if (name === 'proxy_next_upstream_tries') server.tries = Math.min(count.parse(first, NOWHERE) || 20, 20);
    else if (isAddressRule(line))
      server.addresses.push({
        allow: name === 'allow',
        range: first === 'all' ? undefined : addressRange.parse(first, NOWHERE),
      });
    else if (name === 'proxy_pass') {
      server.byServerName = first.startsWith('$');
      server.pools = server.byServerName ? poolsByName(first, scope) : [poolOf('*', first, scope)];
    } else passOver(line, scope);
  }
  if (listens.length === 0 || server.pools.every(({ targets }) => targets.length === 0))
    throw new BadValue('it needs a listen and a proxy_pass');
  if (server.byServerName && !prereads) throw new BadValue('its map needs ssl_preread on');
  if (scope.isUdp && (server.addresses.length > 0 || server.sendsProxyProtocol || server.tls || server.byServerName))
    throw new BadValue('a UDP port takes no allow, deny, proxy_protocol, proxy_ssl or ssl_preread');
  // `listen 53; listen [::]:53;` is one port.
  return [...new Map(listens.map((each) => [`${each.port} ${each.udp}`, { ...server, ...each }])).values()];
}

function millisecondsOf(text: string): number {
  const seconds = parseExpiry(text);
  return typeof seconds === 'number' && seconds > 0
    ? Math.min(seconds, 2_000_000) * 1000
    : expected('a time such as 10m', text);
}

/** A server that cannot be honoured as a whole is left out, so its port stays shut. */
export const streamDirectives = stringType('nginx directives', (text, { origin }, skip): StreamServer[] => {
  let all: Directive[];
  try {
    all = parseDirectives(text);
  } catch (error) {
    throw error instanceof BadSyntax ? new BadValue(`line ${error.line}: ${error.message}`) : error;
  }
  if (all.length > MAX_BLOCKS || all.some(({ block }) => block && block.length > MAX_LINES))
    throw new BadValue(`it can have at most ${MAX_BLOCKS} blocks of ${MAX_LINES} lines`);
  const reported = new Set<string>();
  const leaveOut = ({ name, line }: Directive) => {
    const message = `line ${line}, ${quoted(name)}: it is not translated`;
    if (!reported.has(message)) skip?.(new Unsupported(message));
    reported.add(message);
  };
  let pools = 0;
  return all.flatMap((directive) => {
    const { name, line, block = [] } = directive;
    if (name !== 'server') {
      if (![/^(upstream|map|allow|deny)$/, INHERITED, WITHOUT_EFFECT].some((known) => known.test(name)))
        leaveOut(directive);
      return [];
    }
    try {
      const isUdp = block.some((each) => each.name === 'listen' && each.args.includes('udp'));
      const servers = serversOf(block, origin, { all, isUdp, leaveOut });
      for (const server of servers) pools += server.pools.length;
      if (pools > MAX_POOLS) throw new BadValue(`a snippet can have at most ${MAX_POOLS} ports and names in all`);
      return servers;
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      skip?.(new Unsupported(`the server on line ${line} is left out: ${error.message}`));
      return [];
    }
  });
});
