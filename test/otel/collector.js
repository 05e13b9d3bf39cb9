import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { gunzipSync } from 'node:zlib';
import grpc from '@grpc/grpc-js';
import { onCleanup } from '../support/index.js';

const SERVICES = { traces: 'trace.v1.TraceService', metrics: 'metrics.v1.MetricsService', logs: 'logs.v1.LogsService' };

function plain(value = {}) {
  const [[type, content] = []] = Object.entries(value);
  return type === 'intValue' ? Number(content) : content;
}

const mapOf = (list = []) => Object.fromEntries(list.map(({ key, value }) => [key, plain(value)]));

function simplify(item) {
  const nested = ['events', 'links'].filter((key) => item[key]).map((key) => [key, item[key].map(simplify)]);
  return { ...item, ...Object.fromEntries(nested), attributes: mapOf(item.attributes), body: plain(item.body) };
}

/** The spans, metrics and log records of an OTLP/JSON export, with plain attributes and their `resource`. */
export function itemsOf(json) {
  return Object.values(json)[0].flatMap(({ resource, scopeSpans, scopeMetrics, scopeLogs }) =>
    (scopeSpans ?? scopeMetrics ?? scopeLogs).flatMap(({ scope, spans, metrics, logRecords }) =>
      (spans ?? metrics ?? logRecords).map((item) => ({
        ...simplify(item),
        scope: scope.name,
        resource: mapOf(resource.attributes),
      })),
    ),
  );
}

/** The fields with this number in a protobuf message: a varint as its number, and any other as its bytes. */
function fieldsOf(bytes, wanted) {
  let at = 0;
  const varint = () => {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      value += (bytes[at] & 127) * scale;
      if (bytes[at++] < 128) return value;
    }
  };
  const found = [];
  while (at < bytes.length) {
    const tag = varint();
    const length = { 0: () => 0, 1: () => 8, 2: varint, 5: () => 4 }[tag & 7]();
    const value = (tag & 7) === 0 ? varint() : bytes.subarray(at, (at += length));
    if (tag >> 3 === wanted) found.push(value);
  }
  return found;
}

/** Of spans in protobuf, the ids, name, kind, text and integer attributes, and whether it failed. Other items come as their bytes. */
function decode(signal, bytes) {
  const items = [1, 2, 2].reduce(
    (messages, number) => messages.flatMap((message) => fieldsOf(message, number)),
    [bytes],
  );
  if (signal !== 'traces') return items.map((item) => item.toString('latin1'));
  return items.map((span) => {
    const [traceId, spanId, parentSpanId] = [1, 2, 4].map((number) => fieldsOf(span, number)[0]?.toString('hex'));
    const attributes = fieldsOf(span, 9).map((pair) => {
      const [value] = fieldsOf(pair, 2);
      return [fieldsOf(pair, 1).toString(), fieldsOf(value, 1)[0]?.toString() ?? fieldsOf(value, 3)[0]];
    });
    return {
      traceId,
      spanId,
      parentSpanId,
      name: fieldsOf(span, 5).toString(),
      kind: fieldsOf(span, 6)[0],
      attributes: Object.fromEntries(attributes),
      failed: fieldsOf(span, 15).some((status) => fieldsOf(status, 3)[0] === 2),
    };
  });
}

/** An OTLP/HTTP receiver. While `stalled` is a list, requests wait in it, and `release()` answers them. */
export async function httpCollector(tls) {
  const collector = { traces: [], metrics: [], logs: [], headers: null, stalled: null };
  const server = (tls ? https : http).createServer(tls ?? {}, async (request, response) => {
    const sent = Buffer.concat(await request.toArray());
    const body = request.headers['content-encoding'] === 'gzip' ? gunzipSync(sent) : sent;
    const signal = request.url.split('/').at(-1);
    if (collector.stalled) await new Promise((resolve) => collector.stalled.push(resolve));
    collector.headers = request.headers;
    collector[signal].push(
      ...(request.headers['content-type'].includes('json') ? itemsOf(JSON.parse(body)) : decode(signal, body)),
    );
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => void server.close().closeAllConnections());
  collector.release = () => {
    for (const resolve of collector.stalled) resolve();
    collector.stalled = null;
  };
  return Object.assign(collector, { address: `127.0.0.1:${server.address().port}` });
}

export async function grpcCollector() {
  const collector = { traces: [], metrics: [], logs: [] };
  const server = new grpc.Server();
  const same = (bytes) => bytes;
  for (const [signal, service] of Object.entries(SERVICES)) {
    const receive = ({ request }, reply) => {
      collector[signal].push(...decode(signal, request));
      reply(null, Buffer.alloc(0));
    };
    server.register(`/opentelemetry.proto.collector.${service}/Export`, receive, same, same, 'unary');
  }
  const port = await new Promise((resolve, reject) =>
    server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (error, bound) =>
      error ? reject(error) : resolve(bound),
    ),
  );
  onCleanup(() => server.forceShutdown());
  return Object.assign(collector, { address: `127.0.0.1:${port}` });
}

/** A YAML file that sends all three signals. `exporter(signal)` gives each one's exporter; `parts` replace the others. */
export function pipelineFile(exporter, parts = {}) {
  const signals = Object.keys(SERVICES);
  return JSON.stringify({
    exporters: Object.fromEntries(signals.map((signal) => [signal, exporter(signal)])),
    samplers: { main: { type: 'parent_based' } },
    processors: { main: { type: 'batch', schedule_delay: 10 } },
    readers: { main: { export_interval: 100 } },
    providers: { main: { resources: [{ 'service.name': 'edge' }] } },
    signals: {
      traces: { scope_name: 'tests', exporters: 'traces', samplers: 'main', processors: 'main', providers: 'main' },
      metrics: { exporters: 'metrics', readers: 'main', providers: 'main' },
      logs: { exporters: 'logs', processors: 'main', providers: 'main', min_severity: 'info' },
    },
    ...parts,
  });
}

export const overHttp = (options) => (signal) => ({
  type: 'otlp_http',
  endpoint: `http://{{collector}}/v1/${signal}`,
  content_type: 'json',
  ...options,
});
