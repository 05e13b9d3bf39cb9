import { ConfigError } from '../../config/diagnostics.ts';
import { hint, type Keyword } from '../../config/keywords.ts';
import type { ServerConfig } from '../../config/server.ts';
import { serverRow } from './rows.ts';

/** The options of a `server` line that decide which requests it gets. */
export interface ServerOptions {
  weight: number;
  backup: boolean;
  disabled: boolean;
  /** 0 means no limit, here and in the next two fields. */
  maxconn: number;
  minconn: number;
  maxqueue: number;
  slowstart: number;
  cookie: string | null;
  /** False for `non-stick`. */
  stick: boolean;
  /** The prefix of `redir`. */
  redirect: string | null;
  hashKey: 'id' | 'id32' | 'addr' | 'addr-port';
}

export const MAX_WEIGHT = 256;

export const DEFAULT_SERVER_OPTIONS: Readonly<ServerOptions> = {
  weight: 1,
  backup: false,
  disabled: false,
  maxconn: 0,
  minconn: 0,
  maxqueue: 0,
  slowstart: 0,
  cookie: null,
  stick: true,
  redirect: null,
  hashKey: 'id',
};

const row = (serverRow<'options'>).bind(null, 'options');

export const SERVER_OPTIONS: readonly Keyword<ServerConfig>[] = [
  {
    name: 'id',
    args: '<number>',
    doc: "Sets the server's id, which otherwise follows its position.",
    parse(server, args) {
      if (server.name === '') throw new ConfigError("'id' cannot be a default");
      server.id = args.integer(1);
      server.hasOwnId = true;
    },
  },
  row('weight', '<0-256>', "Sets the server's share of the load (default 1).", (args) => ({
    weight: args.leadingInteger(0, MAX_WEIGHT),
  })),
  row('backup', '', 'Uses the server only while no other is available.', () => ({ backup: true })),
  row('no-backup', '', 'Undoes `backup`.', () => ({ backup: false })),
  row('disabled', '', 'Starts the server in maintenance.', () => ({ disabled: true })),
  row('enabled', '', 'Undoes `disabled`.', () => ({ disabled: false })),
  row('maxconn', '<number>', 'Limits the requests under way on the server; more wait in a queue.', (args) => ({
    maxconn: args.leadingInteger(),
  })),
  row('minconn', '<number>', "Lets the limit grow from this to `maxconn` with the backend's load.", (args) => ({
    minconn: args.leadingInteger(),
  })),
  row('maxqueue', '<number>', "Sends requests elsewhere once this many wait in the server's own queue.", (args) => ({
    maxqueue: args.leadingInteger(),
  })),
  row('slowstart', '<time>', 'Raises weight and `maxconn` over this time when the server comes back.', (args) => ({
    slowstart: args.time(),
  })),
  row('cookie', '<value>', 'Sets the cookie value that stands for the server.', (args) => ({
    cookie: args.next('a value'),
  })),
  row('non-stick', '', 'Keeps the server out of stick tables.', () => ({ stick: false })),
  row('stick', '', 'Undoes `non-stick`.', () => ({ stick: true })),
  row('redir', '<prefix>', 'Answers GET and HEAD with a redirect to the prefix and the path.', (args) => ({
    redirect: args.next('a prefix'),
  })),
  hint('log-bufsize', 1),
  row('hash-key', 'id|id32|addr|addr-port', "Chooses what fixes the server's place in a consistent hash.", (args) => ({
    hashKey: args.oneOf(['id', 'id32', 'addr', 'addr-port']),
  })),
];
