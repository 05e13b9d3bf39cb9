import type { Args } from '../../config/args.ts';
import { type BindConfig, parseMode } from '../../config/bind.ts';
import { hint, type Keyword } from '../../config/keywords.ts';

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
  parse: (bind: BindConfig, args: Args) => unknown,
): Keyword<BindConfig> => ({
  name,
  args,
  doc,
  parse: (bind, words) => void parse(bind, words),
});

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
  row('proto', 'h1|h2', 'Forces the HTTP version.', (bind, args) => (bind.protocol = args.oneOf(['h1', 'h2']))),
  row('accept-proxy', '', 'Requires a PROXY protocol header, version 1 or 2.', (bind) => (bind.acceptProxy = true)),
  row(
    'maxconn',
    '<number>',
    'Limits the connections of this listener.',
    (bind, args) => (bind.maxconn = args.integer()),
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
  ...['defer-accept', 'tfo'].map((name) => hint<BindConfig>(name, 0)),
  ...['mss', 'nice', 'process', 'shards', 'tcp-ut', 'thread'].map((name) => hint<BindConfig>(name, 1)),
];
