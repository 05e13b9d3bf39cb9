import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../core/commands/command.ts';
import { type MasterLink, topic } from '../../core/process/channel.ts';
import { clock } from '../../io/clock.ts';
import type { Endpoint } from '../../io/ip.ts';
import type { QuicConnection } from '../../io/quic/connection.ts';
import type { PathStatistics, Tuning } from '../../io/quic/native.ts';
import { Http3Connection } from '../../protocols/http/h3/connection.ts';

export interface ShownConnection {
  readonly proxyName: string;
  readonly tuning: Tuning;
  readonly startedAt: number;
}

type Listing = ReadonlyMap<QuicConnection, ShownConnection>;

const LEVELS = ['tp', 'sock', 'pktns', 'cc', 'mux'] as const;
type Level = (typeof LEVELS)[number];

interface Query {
  format: 'oneline' | 'stream' | readonly Level[];
  /** `fe`, `clo`, `be`, `all`, or a connection's handle. */
  filter: string;
}

const LIST = topic<Query, string>('quic.list');

const HELP = `Usage: show quic [help|<format>] [<filter>]
Formats: oneline (the default), stream, full, or some of ${LEVELS.join(',')}
Filters: all, clo (closing), be (to servers), or a connection's handle. The default is clients' open connections.
`;

let lastHandle = 0;
const handles = new WeakMap<QuicConnection, string>();

function handleOf(connection: QuicConnection): string {
  let handle = handles.get(connection);
  if (!handle)
    handles.set(connection, (handle = `0x${process.pid.toString(16)}${(++lastHandle).toString(16).padStart(8, '0')}`));
  return handle;
}

const place = ({ ip, port }: Endpoint): string => `${ip?.family === 6 ? `[${ip.text}]` : ip?.text}:${port}`;
const stateOf = ({ closed, handshaking }: QuicConnection): string =>
  closed ? 'CLOSE' : handshaking ? 'HDSHK' : 'ESTAB';
const milliseconds = (microseconds: number): number => Math.round(microseconds / 1000);

function line(...[name = '', state = '', ...rest]: (string | number)[]): string {
  const widths = [7, 22, 22];
  return `${`${name}`.padEnd(35)} ${state} ${rest.map((text, index) => `${text}`.padStart(widths[index] ?? 0)).join(' ')}\n`;
}

function streamsOf({ streams }: QuicConnection): { id: number; unsent: number }[] {
  return streams instanceof Http3Connection ? [...streams.channels.values()] : [];
}

function detail(level: Level, connection: QuicConnection, { tuning }: ShownConnection, path: PathStatistics): string {
  switch (level) {
    case 'tp':
      return `midle_timeout=${tuning.idleTimeout}ms md=${tuning.receiveWindow} msd=${tuning.streamWindow} ms_bidi=${tuning.bidirectionalStreams} ms_uni=${tuning.unidirectionalStreams}`;
    case 'sock':
      return `local_addr=${place(connection.local())} foreign_addr=${place(connection.remote())} mtu=${path.mtu}`;
    case 'pktns':
      return `sentpkts=${path.sentPackets} lostpkts=${path.lostPackets} rcvddgrams=${path.receivedDatagrams}`;
    case 'cc':
      return `cc=${tuning.congestion} srtt=${milliseconds(path.rtt)} rttmin=${milliseconds(path.minRtt)} cwnd=${path.window} max_win=${tuning.sendWindow}`;
    default:
      return `hreq=${streamsOf(connection).length}`;
  }
}

function describe({ format }: Query, connection: QuicConnection, shown: ShownConnection): string {
  const path = connection.statistics();
  if (!path) return '';
  const handle = handleOf(connection);
  const [name, state] = [`${handle}/${shown.proxyName}`, stateOf(connection)];
  if (format === 'oneline')
    return line(name, state, path.lostPackets, place(connection.local()), place(connection.remote()));
  if (format === 'stream')
    return streamsOf(connection)
      .map(({ id, unsent }) => `${handle}.${id}: unsent=${unsent}\n`)
      .join('');
  const head = `* ${name}: st=${state} worker=${process.pid} age=${Math.floor((clock.now - shown.startedAt) / 1000)}s\n`;
  return head + format.map((level) => `  ${detail(level, connection, shown, path)}\n`).join('');
}

export function answerShowQuic(master: MasterLink, { clients, servers }: { clients: Listing; servers: Listing }): void {
  master.on(LIST, (query) => {
    const { filter } = query;
    const isWanted = (connection: QuicConnection): boolean => {
      const kind = servers.has(connection) ? 'be' : connection.closed ? 'clo' : 'fe';
      return filter === 'all' || filter === kind || filter === handles.get(connection);
    };
    return [...clients, ...servers]
      .map(([each, shown]) => (isWanted(each) ? describe(query, each, shown) : ''))
      .join('');
  });
}

function parseFormat(args: Args): Query['format'] {
  if (args.accept('full')) return LEVELS;
  if (args.accept('stream')) return 'stream';
  const words = args.peek()?.split(',') ?? [];
  const levels = LEVELS.filter((level) => words.includes(level));
  if (levels.length === 0 || levels.length < new Set(words).size) {
    args.accept('oneline');
    return 'oneline';
  }
  args.optional();
  return levels;
}

export const SHOW_QUIC: RuntimeCommand = {
  name: 'show quic',
  args: '[help|oneline|stream|full|<level>[,…]] [all|clo|be|<handle>]',
  doc: 'Lists the QUIC connections.',
  level: 'operator',
  async run(args, { master }) {
    if (args.accept('help')) return HELP;
    const format = parseFormat(args);
    const filter = args.optional();
    if (filter !== undefined && !/^(all|clo|be|0x[\da-f]+)$/.test(filter))
      throw new ConfigError("Invalid argument, use 'help' for more details.");
    const head =
      format === 'oneline' ? line('# conn/frontend', 'state', 'lost_p', 'Local Address', 'Foreign Address') : '';
    return head + (await master.workers.gather(LIST, { format, filter: filter ?? 'fe' })).join('');
  },
};
