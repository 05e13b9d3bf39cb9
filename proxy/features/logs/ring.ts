import { parseAddress } from '../../config/address.ts';
import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import { hint, type SectionType } from '../../config/keywords.ts';
import { parseName } from '../../config/values.ts';
import { HEADER_FORMATS, type HeaderFormat, type SocketAddress } from './settings.ts';

export interface Ring {
  name: string;
  description: string;
  format: HeaderFormat;
  maxLength: number;
  /** The bytes of recent lines that are kept. */
  size: number;
  servers: { address: SocketAddress; octetCount: boolean }[];
}

const newRing = (name: string): Ring => ({
  name,
  description: name,
  format: 'raw',
  maxLength: 16384,
  size: 16384,
  servers: [],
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
      args: '<name> <address> [log-proto legacy|octet-count]',
      doc: 'A syslog server that is sent every line, ended by a newline or led by its length.',
      parse(ring, args) {
        parseName(args.next('a name'));
        const address = parseAddress(args.next('an address'));
        if (address.kind === 'fd' || (address.kind === 'inet' && address.port <= 0))
          throw new ConfigError('a log server needs a port or a socket path');
        const octetCount = args.accept('log-proto') && args.oneOf(['legacy', 'octet-count']) === 'octet-count';
        ring.servers.push({
          address: address.kind === 'unix' ? { path: address.path } : { host: address.host, port: address.port },
          octetCount,
        });
      },
    },
    hint('timeout connect'),
    hint('timeout server'),
  ],
};

export function findRing(config: Config, name: string): Ring | undefined {
  return config.sections(ringSection).get(name) ?? (name === DEBUG_RING.name ? DEBUG_RING : undefined);
}
