import type { Args } from '../../config/args.ts';
import { type BindConfig, parseMode } from '../../config/bind.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import { hint, type Keyword } from '../../config/keywords.ts';
import type { Scope } from '../../config/scope.ts';
import { requireSystemCalls, tunesWithSystemCalls } from '../../config/system-calls.ts';
import { withOptions } from '../../io/kernel/sockets.ts';
import { type OptionRow, OPTIONS_OF_BOTH_SIDES, readInterface, readNamespace, tuning } from './socket-values.ts';

declare module '../../config/slots.ts' {
  interface BindSlots {
    /** 0 for no limit of its own. */
    maxconn: number;
    /** Its connections are outside the limits of the whole proxy. */
    reserved: boolean;
  }
}

const row = (
  name: string,
  args: string,
  doc: string,
  parse: (bind: BindConfig, args: Args, scope: Scope) => unknown,
): Keyword<BindConfig> => ({
  name,
  args,
  doc,
  parse: (bind, words, scope) => void parse(bind, words, scope),
});

/** How many connections may wait with data that came before the end of their handshake. */
const FAST_OPEN_QUEUE = 4096;

const SOCKET_OPTIONS: readonly OptionRow[] = [
  ...OPTIONS_OF_BOTH_SIDES,
  {
    name: 'interface',
    args: '<name>',
    doc: 'Takes only the connections that come in through this network interface.',
    read: (args) => ({ interface: readInterface(args) }),
  },
  {
    name: 'transparent',
    args: '',
    doc: 'Binds an address that this machine does not have, and takes the connections that TPROXY diverts to it.',
    read() {
      requireSystemCalls('transparent');
      return { transparent: 1, freeBind: 1 };
    },
  },
  {
    name: 'defer-accept',
    args: '',
    doc: 'Accepts a connection only once its client has sent something, or after a second.',
    read: (_, scope) => tuning('defer-accept', scope, { deferAccept: 1 }),
  },
  {
    name: 'tfo',
    args: '',
    doc: 'Allows TCP Fast Open.',
    read: (_, scope) => tuning('tfo', scope, { fastOpen: FAST_OPEN_QUEUE }),
  },
  {
    name: 'tcp-ss',
    args: '0|1|2',
    doc: "Keeps each connection's SYN for `fc_saved_syn`: from its IP header, or with 2 from its Ethernet header.",
    read(args) {
      requireSystemCalls('tcp-ss');
      return { saveSyn: args.integer(0, 2) };
    },
  },
];

export const BIND_KEYWORDS: readonly Keyword<BindConfig>[] = [
  row(
    'name',
    '<name>',
    'Names the listener in logs and statistics.',
    (bind, args) => (bind.name = args.next('a name')),
  ),
  row('id', '<number>', "Sets the listener's id.", (bind, args) => (bind.id = args.integer(1))),
  row('disabled', '', 'Leaves the address unbound.', (bind) => (bind.disabled = true)),
  row('enabled', '', 'Undoes `disabled`.', (bind) => (bind.disabled = false)),
  row(
    'proto',
    'h1|h2|none',
    'Forces the HTTP version, or with `none` keeps a TCP connection from becoming HTTP.',
    (bind, args) => {
      const name = args.oneOf(['h1', 'h2', 'none']);
      bind.rawOnly = name === 'none';
      bind.protocol = name === 'none' ? null : name;
    },
  ),
  row(
    'idle-ping',
    '<time>',
    'Pings an idle HTTP/2 client this often, and closes if no answer comes before the next.',
    (bind, args) => (bind.idlePing = args.time()),
  ),
  row(
    'accept-netscaler-cip',
    '<magic number>',
    "Requires NetScaler's Client IP header.",
    (bind, args) => (bind.netScalerMagic = args.integer(1, 2 ** 32 - 1)),
  ),
  row('accept-proxy', '', 'Requires a PROXY protocol header, version 1 or 2.', (bind) => (bind.acceptProxy = true)),
  row(
    'maxconn',
    '<number>',
    'Limits the connections of this listener.',
    (bind, args) => (bind.maxconn = args.leadingInteger()),
  ),
  row(
    'x-reserved',
    '',
    "Keeps this listener open when the proxy is full, as for probes: only its own and its frontend's limits apply.",
    (bind) => (bind.reserved = true),
  ),
  row(
    'backlog',
    '<number>',
    "Sets the length of the kernel's accept queue.",
    (bind, args) => (bind.backlog = args.integer()),
  ),
  row('v4v6', '', 'Accepts IPv4 clients on an IPv6 wildcard address too.', (bind) => (bind.v6only = false)),
  row('v6only', '', 'Accepts only IPv6 clients on an IPv6 wildcard address.', (bind) => (bind.v6only = true)),
  row(
    'mode',
    '<octal>',
    'Sets the file mode of a Unix socket.',
    (bind, args) => (bind.permissions.mode = parseMode(args.next('a mode'))),
  ),
  ...['user', 'uid'].map((name) =>
    row(
      name,
      '<user>',
      'Sets the owner of a Unix socket.',
      (bind, args) => (bind.permissions.user = args.next('a user')),
    ),
  ),
  ...['group', 'gid'].map((name) =>
    row(
      name,
      '<group>',
      'Sets the group of a Unix socket.',
      (bind, args) => (bind.permissions.group = args.next('a group')),
    ),
  ),
  ...SOCKET_OPTIONS.map((option) =>
    row(option.name, option.args, option.doc, (bind, args, scope) => {
      bind.socket = withOptions(bind.socket, option.read(args, scope));
    }),
  ),
  row(
    'mss',
    '<bytes>',
    'Limits the size of TCP segments; a negative number lowers it by that much.',
    (bind, args, scope) => {
      const mss = args.integer(-65_535, 65_535);
      if (mss === 0) throw new ConfigError("'mss' cannot be 0");
      if (!tunesWithSystemCalls('mss', scope)) return;
      if (mss < 0) bind.mssReduction = -mss;
      else bind.socket = withOptions(bind.socket, { mss });
    },
  ),
  row('namespace', '<name>', 'Listens in this network namespace.', (bind, args) => {
    bind.socket = { ...bind.socket, namespace: readNamespace(args) };
  }),
  ...['label', 'nice', 'process', 'shards', 'thread'].map((name) => hint<BindConfig>(name, 1)),
];
