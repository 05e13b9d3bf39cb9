import type { GlobalConfig } from '../../config/global.ts';
import { hint, type Keyword } from '../../config/keywords.ts';
import { parseCliSocket } from './sockets.ts';

const ROOM_FOR_COMMAND = 16 * 1024;

export const CLI_KEYWORDS: readonly Keyword<GlobalConfig>[] = [
  {
    name: 'stats socket',
    args: '<address> [level user|operator|admin] [severity-output <format>] [expose-fd listeners] [<bind option>…]',
    doc: 'Serves the runtime API on a socket.',
    parse: ({ cli }, args, scope) => void cli.sockets.push(parseCliSocket(args, scope, false)),
  },
  {
    name: 'stats timeout',
    args: '<time>',
    doc: 'Disconnects idle clients of the stats sockets (default 10s).',
    parse: ({ cli }, args) => void (cli.timeout = args.time()),
  },
  {
    name: 'stats maxconn',
    args: '<number>',
    doc: 'Limits the clients that the stats sockets serve at once (default 10).',
    parse: ({ cli }, args) => void (cli.maxConnections = args.integer(1)),
  },
  {
    name: 'tune.cli.max-payload-size',
    args: '<size>',
    doc: 'Limits the payload of a runtime command (default 16m).',
    parse: ({ cli }, args) => void (cli.maxRequest = args.size() + ROOM_FOR_COMMAND),
  },
  hint('stats calculate-max-counters'),
];
