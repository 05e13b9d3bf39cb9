import { parseAddress } from '../../../config/address.ts';
import { type BindConfig, parseBind } from '../../../config/bind.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import { hint, type SectionType } from '../../../config/keywords.ts';
import { parseName } from '../../../config/values.ts';
import type { Target } from '../settings.ts';
import { parseTargets, TARGET_ARGS } from '../target.ts';

const HOST_POLICIES = ['fill', 'replace', 'keep', 'append'] as const;

export interface ForwardConfig {
  name: string;
  binds: BindConfig[];
  datagramAddresses: { host: string; port: number }[];
  targets: Target[];
  maxconn: number;
  /** 0 for none. */
  clientTimeout: number;
  parses: boolean;
  readsCounts: boolean;
  hostPolicy: (typeof HOST_POLICIES)[number];
}

export const forwardSection: SectionType<ForwardConfig> = {
  name: 'log-forward',
  args: '<name>',
  doc: 'Receives syslog lines from other programs, and passes them on to its `log` destinations.',
  open: (args) => ({
    name: parseName(args.next('a name')),
    binds: [],
    datagramAddresses: [],
    targets: [],
    maxconn: 10,
    clientTimeout: 0,
    parses: true,
    readsCounts: true,
    hostPolicy: 'fill',
  }),
  nameOf: ({ name }) => name,
  keywords: [
    {
      name: 'bind',
      args: '<address> [<option>…]',
      doc: 'Listens for lines that end in a newline or are led by their length.',
      parse({ binds }, args, scope) {
        const bind = parseBind(args, scope);
        if (bind.acceptProxy) throw new ConfigError("a log-forward section cannot 'accept-proxy'");
        binds.push(bind);
      },
    },
    {
      name: 'dgram-bind',
      args: '<address>:<port>',
      doc: 'Listens on UDP.',
      parse({ datagramAddresses }, args) {
        const address = parseAddress(args.address());
        if (address.kind !== 'inet' || address.port <= 0 || address.lastPort !== address.port)
          throw new ConfigError("'dgram-bind' needs an IP address and one port");
        datagramAddresses.push({ host: address.host, port: address.port });
      },
    },
    {
      name: 'log',
      args: `global | ${TARGET_ARGS}`,
      doc: 'Adds a destination. Without `format`, a line keeps the one that it came in.',
      parse: ({ targets }, args, scope) => void targets.push(...parseTargets(args, scope)),
    },
    {
      name: 'maxconn',
      args: '<number>',
      doc: 'Closes connections beyond this many (default 10).',
      parse: (forward, args) => void (forward.maxconn = args.integer(1)),
    },
    {
      name: 'timeout client',
      args: '<time>',
      doc: 'Closes a connection that is silent for this long.',
      parse: (forward, args) => void (forward.clientTimeout = args.time()),
    },
    {
      name: 'option dont-parse-log',
      args: '',
      doc: 'Takes the whole of a line as its text, without looking for a header.',
      parse: (forward) => void (forward.parses = false),
    },
    {
      name: 'option assume-rfc6587-ntf',
      args: '',
      doc: 'Never takes the digits at the start of a line for its length.',
      parse: (forward) => void (forward.readsCounts = false),
    },
    {
      name: 'option host',
      args: HOST_POLICIES.join('|'),
      doc: "Says what the sender's address does to a line's host field; by default it fills an empty one.",
      parse: (forward, args) => void (forward.hostPolicy = args.oneOf(HOST_POLICIES)),
    },
    hint('backlog'),
  ],
};
