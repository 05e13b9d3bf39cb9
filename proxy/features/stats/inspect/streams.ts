import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { formatAge, formatEndpoint, formatMoment } from '../../../core/commands/text.ts';
import { topic } from '../../../core/process/channel.ts';
import type { WorkerRuntime } from '../../../core/runtime.ts';
import type { Stream, StreamEndings } from '../../../core/stream.ts';
import { clock, wallTime } from '../../../io/clock.ts';

interface Query {
  detailed: boolean;
  showsUri: boolean;
  handle?: string;
  /** Milliseconds. */
  olderThan?: number;
  frontend?: string;
  backend?: string;
  server?: string;
}

const LIST_STREAMS = topic<Query, string>('inspect.list-streams');
const KILL_STREAM = topic<string, boolean>('inspect.kill-stream');

/** By `Stage`. */
const STAGES = 'connection-rules frontend-rules backend-rules queue connect request response-rules data closed'.split(
  ' ',
);

/** It stands where HAProxy prints a pointer. */
function handleOf(stream: Stream): string {
  return `0x${process.pid.toString(16)}${stream.id.toString(16).padStart(10, '0')}`;
}

function matches(stream: Stream, { handle, olderThan = 0, frontend, backend, server }: Query): boolean {
  return (
    (handle === undefined || handle === handleOf(stream)) &&
    clock.now - stream.startedAt >= olderThan &&
    (frontend === undefined || frontend === stream.frontend.name) &&
    (backend === undefined || (stream.hasBackend && backend === stream.backend.name)) &&
    (server === undefined || server === stream.server?.name)
  );
}

function describe(stream: Stream, { detailed, showsUri }: Query): string {
  const { source, frontend, backend, server, request, config, session } = stream;
  const family = source.ip ? `tcpv${source.ip.toString().includes(':') ? 6 : 4}` : 'unix_stream';
  const backendName = stream.hasBackend ? backend.name : '<NONE>';
  const age = formatAge((clock.now - stream.startedAt) / 1000);
  const progress = `age=${age} stage=${STAGES[stream.stage]} bin=${stream.bytesIn} bout=${stream.bytesOut}`;
  const uri = showsUri && request ? ` uri=${JSON.stringify(request.target)}` : '';
  const names = `fe=${frontend.name} be=${backendName} srv=${server?.name ?? '<none>'}`;
  if (!detailed)
    return `${handleOf(stream)}: proto=${family} src=${formatEndpoint(source)} ${names} ts=00 ${progress}${uri}\n`;
  const started = formatMoment(wallTime(stream.startedAt));
  return `${handleOf(stream)}: [${started}] id=${stream.id} proto=${family} source=${formatEndpoint(source)}
  frontend=${frontend.name} (id=${config.idOf(frontend)} mode=${frontend.mode}), listener=${session.listener.bind.name || '?'} addr=${formatEndpoint(stream.destination)}
  backend=${backendName} (${stream.hasBackend ? `id=${config.idOf(backend)} mode=${backend.mode}` : 'id=-1 mode=-'})
  server=${server?.name ?? '<NONE>'} (id=${server?.id ?? -1})
  worker=${process.pid} mux=${session.protocol} retries=${stream.retries} ${progress}
${request ? `  meth=${request.method} status=${stream.response?.status ?? -1}${uri}\n` : ''}`;
}

/** In a worker. */
export function answerStreamQueries(runtime: WorkerRuntime): void {
  const find = (query: Query): (Stream & StreamEndings)[] =>
    [...runtime.sessions.streams()].filter((stream) => matches(stream, query));
  runtime.master.on(LIST_STREAMS, (query) =>
    find(query)
      .map((stream) => describe(stream, query))
      .join(''),
  );
  runtime.master.on(KILL_STREAM, (handle) => {
    const [stream] = find({ detailed: false, showsUri: false, handle });
    stream?.guard(() => stream.drop('K'));
    return stream !== undefined;
  });
}

function parseQuery(args: Args): Query {
  const query: Query = { detailed: false, showsUri: false };
  while (!args.done) {
    if (args.accept('show-uri')) query.showsUri = true;
    else if (args.accept('all')) query.detailed = true;
    else if (args.accept('older')) Object.assign(query, { detailed: true, olderThan: args.time('s') });
    else if (args.accept('frontend')) query.frontend = args.next('a frontend');
    else if (args.accept('backend')) query.backend = args.next('a backend');
    else if (args.accept('server')) [query.backend, query.server] = args.next('<backend>/<server>').split('/');
    else Object.assign(query, { detailed: true, handle: args.next('an id') });
  }
  return query;
}

export const STREAM_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'show sess',
    args: '[<id>|all] [older <age>] [frontend <name>] [backend <name>] [server <backend>/<server>] [show-uri]',
    doc: 'Lists the requests and TCP sessions under way.',
    level: 'operator',
    async run(args, { master }) {
      const query = parseQuery(args);
      const output = (await master.workers.gather(LIST_STREAMS, query)).join('');
      return output === '' && query.handle !== undefined ? 'Session not found.\n' : output;
    },
  },
  {
    name: 'shutdown session',
    args: '<id>',
    doc: 'Ends the request or TCP session that `show sess` lists with this id.',
    level: 'admin',
    async run(args, { master }) {
      if (args.done) throw new ConfigError("Session pointer expected (use 'show sess').");
      const found = await master.workers.gather(KILL_STREAM, args.next('an id'));
      if (!found.includes(true)) throw new ConfigError("No such session (use 'show sess').");
      return '';
    },
  },
];
