// Work per CPU-second beside a rival, which is haproxy or another checkout: one worker against one, taking turns.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { selfSigned } from '../support/certificates.js';
import { freePort, tempDir } from '../support/index.js';
import { hostOf, writeIngresses } from './ingresses.js';
import { h2load, measure, overHosts, processTree, spread, startEngine, wrk } from './rig.js';

/** A config with one frontend and one server. Gives its path and its URL. */
export async function plainConfig(
  origin,
  { mode = 'http', tls = false, quic = false, global = '', front = '', lines = '', workers = 1 } = {},
) {
  const dir = tempDir();
  const port = await freePort();
  if (tls) writeFileSync(join(dir, 'site.pem'), (await selfSigned('localhost')).pem);
  const path = join(dir, 'haproxy.cfg');
  writeFileSync(
    path,
    `global
      nbthread ${workers}
      ${global}
    defaults
      mode ${mode}
      timeout connect 5s
      timeout client 5m
      timeout server 5m
    frontend web
      bind 127.0.0.1:${port} ${tls ? `ssl crt ${dir}/site.pem alpn h2,http/1.1` : ''}
      ${quic ? `bind quic4@127.0.0.1:${port} ssl crt ${dir}/site.pem alpn h3` : ''}
      ${front}
      default_backend app
    backend app
      ${mode === 'http' ? 'http-reuse always' : ''}
      ${lines}
      server app ${origin.address}\n`,
  );
  return { path, port, url: `http${tls ? 's' : ''}://127.0.0.1:${port}` };
}

/** The two programs cannot share a port, so each runs a copy of the config that differs in its ports alone. */
async function withOwnPorts(path, ports) {
  let text = readFileSync(path, 'utf8');
  const own = {};
  for (const port of ports)
    text = text.replaceAll(new RegExp(`:${port}\\b`, 'g'), `:${(own[port] = await freePort())}`);
  const copy = `${path}.${own[ports[0]]}`;
  writeFileSync(copy, text);
  return { path: copy, port: own[ports[0]] };
}

/** Starts the contenders, warms each up, and runs them in turn. Gives each one's results, round by round. */
export async function takeTurns(contenders, once, { rounds, seconds }) {
  const running = [];
  for (const { engine, program, path, ports, load } of contenders) {
    const own = await withOwnPorts(path, ports);
    const proxy = await startEngine(engine, own.path, undefined, program);
    await load(own.port, engine === 'haproxy' ? 1 : 5);
    running.push({ proxy, results: [], load: (duration) => load(own.port, duration) });
  }
  for (let round = 0; round < rounds; round++) {
    // Whoever runs second finds the machine as the first left it, so the order alternates.
    for (const { proxy, results, load } of round % 2 === 0 ? running : running.toReversed())
      results.push(await once(processTree(proxy.pid), load, seconds));
  }
  for (const { proxy } of running) await proxy.stop();
  return running.map(({ results }) => results);
}

export function compare(ours, theirs, unit) {
  return {
    unit,
    ours: spread(ours),
    theirs: spread(theirs),
    ratio: spread(ours.map((value, round) => value / theirs[round])),
  };
}

async function against(ours, theirs, options) {
  return compareWork(
    await takeTurns(
      [
        { engine: 'fairlead', ...ours },
        { engine: options.rival, ...theirs },
      ],
      measure,
      options,
    ),
  );
}

export function compareWork(results) {
  const [ours, theirs] = results.map((rounds) => rounds.map(({ perCpuSecond }) => perCpuSecond));
  return compare(ours, theirs, 'requests per CPU-second');
}

const url = (tls, port, path) => `http${tls ? 's' : ''}://127.0.0.1:${port}${path}`;

function plain(name, title, settings, load, theirSettings) {
  const run = async (origin, options) => {
    const contender = async (chosen) => {
      const { path, port } = await plainConfig(origin, chosen);
      return { path, ports: [port], load };
    };
    return against(await contender(settings), await contender(theirSettings ?? settings), options);
  };
  return { name, title, run, fixedRival: theirSettings !== undefined };
}

function rendered(name, title, { tls = false, asRoutes = false } = {}) {
  const run = async (origin, options) => {
    const gatewayPort = asRoutes ? await freePort() : undefined;
    const { render, ports } = await writeIngresses(1000, origin.port, gatewayPort);
    const script = overHosts(Array.from({ length: 100 }, (_, index) => hostOf(index * 10 + (tls ? 9 : 0))));
    const contender = {
      ports: [...new Set([gatewayPort ?? (tls ? ports.https : ports.http), ports.http, ports.https, ports.stats])],
      load: (port, seconds) => wrk(url(tls, port, '/1k'), seconds, { script }),
    };
    return against({ ...contender, path: render() }, { ...contender, path: render(options.rival) }, options);
  };
  return { name, title, run };
}

const small = (port, seconds) => wrk(url(false, port, '/1k'), seconds);
const large = (port, seconds) => wrk(url(false, port, '/1m'), seconds, { connections: 16 });
const closing = (tls) => (port, seconds) => wrk(url(tls, port, '/1k'), seconds, { headers: ['Connection: close'] });
const SPLICING = { global: 'tune.pipesize 1048576', lines: 'option splice-response' };
const UPLOAD = 'wrk.method = "POST"; wrk.body = string.rep("x", 1048576)';

const latency = {
  name: 'latency',
  title: "p99 latency at half of haproxy's top rate",
  async run(origin, options) {
    const { path, port } = await plainConfig(origin);
    const [[top]] = await takeTurns([{ engine: 'haproxy', path, ports: [port], load: small }], measure, {
      ...options,
      rounds: 1,
    });
    const log = join(tempDir(), 'requests.tsv');
    const load = async (ownPort, seconds) => {
      writeFileSync(log, '');
      await h2load(url(false, ownPort, '/1k'), seconds, [
        '--h1',
        '-c',
        '64',
        '--rps',
        String(top.perSecond / 2 / 64),
        '--log-file',
        log,
      ]);
      const times = readFileSync(log, 'utf8')
        .trim()
        .split('\n')
        .map((line) => Number(line.split('\t')[2]));
      return times.sort((a, b) => a - b)[Math.floor(times.length * 0.99)] / 1000;
    };
    const contenders = ['fairlead', options.rival].map((engine) => ({ engine, path, ports: [port], load }));
    const [ours, theirs] = await takeTurns(contenders, (_pids, once, seconds) => once(seconds), options);
    return compare(ours, theirs, 'ms');
  },
};

/** Our own request rate with a feature, against that without it. */
function costOf(name, title, settings, feature) {
  const run = async (origin, options) => {
    const contenders = [];
    for (const chosen of [{ ...settings, ...feature(origin) }, settings]) {
      const { path, port } = await plainConfig(origin, chosen);
      contenders.push({ engine: 'fairlead', path, ports: [port], load: small });
    }
    return compareWork(await takeTurns(contenders, measure, options));
  };
  return { name, title, run, fixedRival: true };
}

/** One server span for each sampled request, sent to the origin as OTLP. */
const tracing = (ratio) => (origin) => {
  const dir = tempDir();
  const pipeline = {
    exporters: { out: { type: 'otlp_http', endpoint: `http://${origin.address}/v1/traces` } },
    samplers: { some: { type: 'trace_id_ratio_based', ratio } },
    processors: { batch: { type: 'batch', max_queue_size: 16384, max_export_batch_size: 2048 } },
    signals: { traces: { exporters: 'out', samplers: 'some', processors: 'batch' } },
  };
  writeFileSync(join(dir, 'otel.yml'), JSON.stringify(pipeline));
  writeFileSync(
    join(dir, 'otel.cfg'),
    `otel-instrumentation main
      config ${dir}/otel.yml
      scopes request response
    otel-scope request
      extract -caller
      span request parent -caller kind server
      attribute http.request.method method
      attribute url.path path
      inject -upstream
      otel-event on-frontend-http-request
    otel-scope response
      span request x-existing
      attribute http.response.status_code status
      otel-event on-stream-stop\n`,
  );
  return { front: `filter opentelemetry config ${dir}/otel.cfg` };
};

const TRACKING = 'stick-table type ip size 1k store http_req_rate(1s)\n http-request track-sc0 src';

export const AGAINST_HAPROXY = [
  plain('keep-alive', 'HTTP/1.1 keep-alive, 1 KiB', {}, small),
  rendered('ingress', '1,000 Ingresses, access log on'),
  rendered('ingress-tls', 'the same over TLS', { tls: true }),
  rendered('httproute', '1,000 HTTPRoutes, access log on', { asRoutes: true }),
  plain('http2', 'HTTP/2 clients over TLS', { tls: true }, (port, seconds) =>
    h2load(url(true, port, '/1k'), seconds, ['-c', '8', '-m', '8']),
  ),
  plain('connect', 'a new connection per request', {}, closing(false)),
  plain('connect-tls', 'a new TLS connection per request', { tls: true }, closing(true)),
  plain('download', '1 MiB downloads', {}, large),
  plain('upload', '1 MiB uploads', {}, (port, seconds) =>
    wrk(url(false, port, '/sink'), seconds, { connections: 16, script: UPLOAD }),
  ),
  plain('tcp', '1 MiB downloads in TCP mode', { mode: 'tcp' }, large),
  plain('tcp-buffers', 'the same, haproxy with 256 KiB buffers', { mode: 'tcp' }, large, {
    mode: 'tcp',
    global: 'tune.bufsize 262144',
  }),
  plain('tcp-splice', 'the same, both splicing', { mode: 'tcp', ...SPLICING }, large),
  plain('download-splice', '1 MiB downloads, both splicing', SPLICING, large),
];

export const TRAFFIC = [
  ...AGAINST_HAPROXY,
  latency,
  costOf('otel-1', 'OpenTelemetry sampling 1%, against ourselves without it', {}, tracing(0.01)),
  costOf('otel-100', 'OpenTelemetry sampling 100%, likewise', {}, tracing(1)),
  costOf('track-1', 'a stick-table counter with one worker, likewise', {}, () => ({ front: TRACKING })),
  costOf('track-2', 'a stick-table counter with two workers, likewise', { workers: 2 }, () => ({ front: TRACKING })),
];
