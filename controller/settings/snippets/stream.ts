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

export interface StreamServer {
  origin: Origin | undefined;
  port: number;
  udp: boolean;
  acceptsProxyProtocol: boolean;
  sendsProxyProtocol: boolean;
  tls: boolean;
  targets: { host: string; port: number; backup: boolean }[];
  /** The first that fits the client decides. One without a range fits all. */
  addresses: { allow: boolean; range: string | undefined }[];
  /** In milliseconds. */
  idleTimeout: number | undefined;
  replies: number | undefined;
  /** These are for TCP only. */
  algorithm?: string;
  connectTimeout?: number;
  retries?: boolean;
  tries?: number;
}

const MAX_BLOCKS = 32;
const MAX_LINES = 64;
/** They tune nginx itself, or its logs. */
const WITHOUT_EFFECT =
  /^(access_log|error_log|log_format|resolver\w*|tcp_nodelay|zone|proxy_(buffer_size|socket_keepalive|half_close))$/;
const TUNING = /^(proxy_(next_upstream_timeout|(up|down)load_rate|requests)|hash)$/;

function targetOf([address = '', ...options]: string[]): StreamServer['targets'][number] {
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

function serversOf(
  block: Directive[],
  all: Directive[],
  origin: Origin | undefined,
  leaveOut: (line: Directive) => void,
): StreamServer[] {
  const listens: ReturnType<typeof listenOf>[] = [];
  const server: Omit<StreamServer, keyof (typeof listens)[number]> = {
    origin,
    sendsProxyProtocol: false,
    tls: false,
    targets: [],
    addresses: [],
    idleTimeout: undefined,
    replies: undefined,
  };
  const isUdp = block.some(({ name, args }) => name === 'listen' && args.includes('udp'));
  const other = (line: Directive) => {
    const [first = ''] = line.args;
    const algorithm = algorithmOf(line);
    if (algorithm && isUdp) leaveOut(line);
    else if (algorithm) server.algorithm = algorithm;
    else if (line.name === 'proxy_connect_timeout') server.connectTimeout = millisecondsOf(first);
    else if (line.name === 'proxy_next_upstream') server.retries = onOrOff(first);
    else if (line.name === 'proxy_next_upstream_tries') server.tries = Math.min(count.parse(first, NOWHERE) || 20, 20);
    else if (TUNING.test(line.name)) leaveOut(line);
    else if (!WITHOUT_EFFECT.test(line.name)) throw new BadValue(`${quoted(line.name)} is not translated`);
  };
  const inherited = all.filter(({ name }) => name === 'allow' || name === 'deny');
  const hasOwn = block.some(({ name }) => name === 'allow' || name === 'deny');
  for (const line of [...(hasOwn ? [] : inherited), ...block]) {
    const { name, args } = line;
    const [first = ''] = args;
    if (name === 'listen') listens.push(listenOf(args));
    else if (name === 'proxy_protocol') server.sendsProxyProtocol = onOrOff(first);
    else if (name === 'proxy_ssl') server.tls = onOrOff(first);
    else if (name === 'proxy_responses') server.replies = count.parse(first, NOWHERE);
    else if (name === 'proxy_timeout') server.idleTimeout = millisecondsOf(first);
    else if (name === 'allow' || name === 'deny')
      server.addresses.push({
        allow: name === 'allow',
        range: first === 'all' ? undefined : addressRange.parse(first, NOWHERE),
      });
    else if (name === 'proxy_pass') {
      const upstream = all.find((each) => each.name === 'upstream' && each.args[0] === first)?.block;
      const members = upstream?.filter((each) => each.name === 'server' && !each.args.includes('down'));
      for (const each of upstream ?? []) if (each.name !== 'server') other(each);
      for (const each of members ?? [])
        if (each.args.some((word) => word.startsWith('weight='))) leaveOut({ ...each, name: 'weight' });
      server.targets = members?.map((each) => targetOf(each.args)) ?? [targetOf(args)];
    } else other(line);
  }
  if (listens.length === 0 || server.targets.length === 0) throw new BadValue('it needs a listen and a proxy_pass');
  if (isUdp && (server.addresses.length > 0 || server.sendsProxyProtocol || server.tls))
    throw new BadValue('a UDP port takes no allow, deny, proxy_protocol or proxy_ssl');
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
  const leaveOut = ({ name, line }: Directive) =>
    skip?.(new Unsupported(`line ${line}, ${quoted(name)}: it is not translated`));
  return all.flatMap((directive) => {
    const { name, line, block = [] } = directive;
    if (name !== 'server') {
      if (!/^(upstream|allow|deny)$/.test(name) && !WITHOUT_EFFECT.test(name)) leaveOut(directive);
      return [];
    }
    try {
      return serversOf(block, all, origin, leaveOut);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      skip?.(new Unsupported(`the server on line ${line} is left out: ${error.message}`));
      return [];
    }
  });
});
