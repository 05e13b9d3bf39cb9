import { parseAddress } from '../../config/address.ts';
import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Keyword, SectionType } from '../../config/keywords.ts';
import { parseServer, type ServerConfig } from '../../config/server.ts';
import { parseName } from '../../config/values.ts';
import { HEADER_FORMATS, type HeaderFormat } from './settings.ts';

export interface Ring {
  name: string;
  description: string;
  format: HeaderFormat;
  maxLength: number;
  /** The bytes of recent lines that are kept. */
  size: number;
  servers: ServerConfig[];
  /** 0 for the default, and in `sendTimeout` for none. */
  connectTimeout: number;
  sendTimeout: number;
  file: string | null;
}

const newRing = (name: string): Ring => ({
  name,
  description: name,
  format: 'raw',
  maxLength: 16384,
  size: 16384,
  servers: [],
  connectTimeout: 0,
  sendTimeout: 0,
  file: null,
});

export const DEBUG_RING: Ring = {
  ...newRing('buf0'),
  description: 'in-memory ring buffer',
  format: 'timed',
  maxLength: 1024,
  size: 1024 * 1024,
};

export const ringSection: SectionType<Ring> = {
  name: 'ring',
  args: '<name>',
  doc: 'A buffer of recent log lines, which `show events` prints and its servers receive over TCP.',
  open: (args) => newRing(parseName(args.next('a name'))),
  nameOf: ({ name }) => name,
  keywords: [
    {
      name: 'description',
      args: '<text>',
      doc: 'Shown by `show events`.',
      parse: (ring, args) => void (ring.description = args.rest().join(' ')),
    },
    {
      name: 'format',
      args: '<format>',
      doc: 'The header of its lines; by default none.',
      parse: (ring, args) => void (ring.format = args.oneOf(HEADER_FORMATS)),
    },
    {
      name: 'maxlen',
      args: '<length>',
      doc: 'Longer lines are cut.',
      parse: (ring, args) => void (ring.maxLength = args.integer(1)),
    },
    {
      name: 'size',
      args: '<size>',
      doc: 'How many bytes of lines it keeps.',
      parse: (ring, args) => void (ring.size = args.size()),
    },
    {
      name: 'server',
      args: '<name> <address> [<option>…]',
      doc: 'A syslog server that is sent every line, ended by a newline or led by its length.',
      parse(ring, args, scope) {
        const name = parseName(args.next('a name'));
        const address = parseAddress(args.address());
        if (address.kind === 'fd' || (address.kind === 'inet' && address.port <= 0))
          throw new ConfigError('a log server needs a port or a socket path');
        const server = parseServer(name, address, null, args, scope);
        if (server.tls.proxyVersion !== 0) throw new ConfigError("a ring's server cannot use the PROXY protocol");
        ring.servers.push(server);
      },
    },
    {
      name: 'timeout connect',
      args: '<time>',
      doc: 'Gives up an attempt to connect to a server after this long (default 5s).',
      parse: (ring, args) => void (ring.connectTimeout = args.time()),
    },
    {
      name: 'timeout server',
      args: '<time>',
      doc: 'Connects again when a server has taken none of the waiting lines for this long.',
      parse: (ring, args) => void (ring.sendTimeout = args.time()),
    },
    {
      name: 'backing-file',
      args: '<path>',
      doc: 'Keeps a copy of the lines in a file, which outlasts the process.',
      parse: (ring, args, scope) => void (ring.file = scope.resolvePath(args.next('a path'))),
    },
  ],
};

export const LOG_PROTO: Keyword<ServerConfig> = {
  name: 'log-proto',
  args: 'legacy|octet-count',
  doc: 'Ends each line to a TCP log server with a newline, or leads it with its length.',
  parse: (server, args) => void (server.countsOctets = args.oneOf(['legacy', 'octet-count']) === 'octet-count'),
};

export function ringsOf(config: Config): Ring[] {
  const declared = config.sections(ringSection);
  return [...(declared.has(DEBUG_RING.name) ? [] : [DEBUG_RING]), ...declared.values()];
}

export function findRing(config: Config, name: string): Ring | undefined {
  return config.sections(ringSection).get(name) ?? (name === DEBUG_RING.name ? DEBUG_RING : undefined);
}
