import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { EVENTS } from '../../proxy/features/otel/model.ts';
import { checkConfig, connect, eventually, httpOrigin, request, startProxy } from '../support/index.js';
import { httpCollector, overHttp, pipelineFile } from './collector.js';

const CALLER = '00f067aa0ba902b7';
const traceId = (mark) => `${mark}`.padStart(32, 'a');
const from = (mark, flags = '01') => ({ traceparent: `00-${traceId(mark)}-${CALLER}-${flags}` });
const spansWhere = (collector, matches, count) =>
  eventually(() => {
    const spans = collector.traces.filter(matches);
    expect(spans).toHaveLength(count);
    return spans;
  });

describe('server and client spans, switched on by route', () => {
  const route = (name, ...lines) => [`backend ${name}`, ...lines, 'server app {{app}}'].join('\n');
  const traced = (group) => [
    'http-request set-var(txn.otel) str(shop/web/cart)',
    `http-request otel-group otel ${group}`,
  ];
  const config = [
    'frontend web\n bind 127.0.0.1:{{port}}\n filter opentelemetry id otel config otel.cfg\n use_backend %[path,field(2,/)]',
    route('trusted', 'http-request set-var(txn.otel_route) str(/trusted)', ...traced('trusted')),
    route('untrusted', ...traced('untrusted')),
    route('denied', ...traced('trusted'), 'http-request deny deny_status 503'),
    route('plain'),
  ].join('\n');
  let proxy, app, collector;
  const forwarded = async (path, headers) => {
    await proxy.request({ path, headers });
    return app.requests.at(-1).headers;
  };

  beforeAll(async () => {
    [app, collector] = [await httpOrigin(), await httpCollector()];
    const files = {
      'otel.cfg': readFileSync(new URL('model.cfg', import.meta.url)),
      'otel.yml': pipelineFile(overHttp()),
    };
    proxy = await startProxy({ config, files, origins: { app, collector } });
  });

  test("the very first request continues its caller's trace, and the origin sees the same one", async () => {
    const headers = { ...from(1), tracestate: 'vendor=1', baggage: 'user=ann', 'user-agent': 'caf\xc3\xa9' };
    const sent = await forwarded('/trusted/1?secret', headers);
    const [client, server] = await spansWhere(collector, (span) => span.traceId === traceId(1), 2);
    expect(server).toMatchObject({
      name: 'GET /trusted',
      kind: 2,
      parentSpanId: CALLER,
      traceState: 'vendor=1',
      scope: 'tests',
    });
    expect(server.resource['service.name']).toBe('edge');
    expect(server.attributes).toEqual({
      'http.request.method': 'GET',
      'url.path': '/trusted/1',
      'url.scheme': 'http',
      'http.route': '/trusted',
      'server.address': 'localhost',
      'client.address': '127.0.0.1',
      'user_agent.original': 'café',
      'network.protocol.version': '1.1',
      'http.response.status_code': 200,
      'k8s.namespace.name': 'shop',
      'k8s.ingress.name': 'web',
      'k8s.service.name': 'cart',
    });
    expect(client).toMatchObject({ name: 'GET', kind: 3, parentSpanId: server.spanId });
    expect(client.attributes).toMatchObject({ 'server.port': app.port, 'url.full': 'http://localhost/trusted/1' });
    expect(sent).toMatchObject({
      traceparent: `00-${traceId(1)}-${client.spanId}-01`,
      tracestate: 'vendor=1',
      baggage: 'user=ann',
    });
    const times = [
      server.startTimeUnixNano,
      client.startTimeUnixNano,
      client.endTimeUnixNano,
      server.endTimeUnixNano,
    ].map(Number);
    expect(times).toEqual(times.toSorted((a, b) => a - b));
    expect(Math.abs(times[0] / 1e6 - Date.now())).toBeLessThan(600_000);
  });

  test('an untrusted caller is only linked to', async () => {
    const sent = await forwarded('/untrusted', { ...from(2, '00'), tracestate: 'vendor=1' });
    const [, server] = await spansWhere(collector, (span) => sent.traceparent.includes(span.traceId), 2);
    expect(server.traceId).not.toBe(traceId(2));
    expect(server.links).toMatchObject([{ traceId: traceId(2), spanId: CALLER }]);
    expect(sent.tracestate).toBeUndefined();
  });

  test.each([
    '',
    'nonsense',
    `00-${'0'.repeat(32)}-${CALLER}-01`,
    `00-${traceId(3)}-${CALLER}-01-more`,
    `ff-${traceId(3)}-${CALLER}-01`,
  ])('the traceparent %j starts a new trace', async (traceparent) => {
    const sent = await forwarded('/trusted', { traceparent });
    const [, server] = await spansWhere(collector, (span) => sent.traceparent.includes(span.traceId), 2);
    expect(server.parentSpanId).toBeUndefined();
  });

  test('unsampled and untraced requests export nothing, and a denied one has no client span', async () => {
    expect((await forwarded('/trusted', from(4, '00'))).traceparent).toMatch(
      new RegExp(`^00-${traceId(4)}-(?!${CALLER}).{16}-00$`),
    );
    expect(await forwarded('/plain', from(4))).toMatchObject(from(4));
    await proxy.request({ path: '/denied', headers: from(5) });
    const [server] = await spansWhere(collector, (span) => span.traceId === traceId(5), 1);
    expect(server).toMatchObject({ status: { code: 2 }, attributes: { 'error.type': '503' } });
    expect(collector.traces.filter((span) => span.traceId === traceId(4))).toEqual([]);
  });

  test('the runtime API switches the filter, and that lasts through a reload and a new worker', async () => {
    const isTraced = async () => (await forwarded('/trusted', from(6))).traceparent !== from(6).traceparent;
    expect(await proxy.command('flt-otel disable')).toBe('flt-otel otel: disabled\n\n');
    await proxy.reload(`${config}\nbackend more`);
    const [worker] = await proxy.workers();
    process.kill(worker, 'SIGKILL');
    await eventually(async () => (await proxy.workers()).some((pid) => pid !== worker));
    expect(await isTraced()).toBe(false);
    await proxy.command('flt-otel enable');
    expect(await isTraced()).toBe(true);
    await proxy.command('flt-otel rate 0; flt-otel hard-errors; flt-otel soft-errors; flt-otel logging on');
    expect(await isTraced()).toBe(false);
    expect(await proxy.command('flt-otel rate 101')).toContain('not a percentage');
    expect(await proxy.command('flt-otel status')).toMatch(
      /^flt-otel otel: enabled, rate limit 0.00, soft-errors, logging on\n.*traced=1 skipped=2/s,
    );
  });
});

describe('the language of scopes', () => {
  const BOUND = EVENTS.filter((event) => event !== 'on-idle-timeout');
  const filter = (id, options, ...scopes) =>
    [
      `[${id}]`,
      'otel-instrumentation main',
      'config otel.yml',
      options,
      ...scopes.map((lines, index) => `scopes s${index}`),
      ...scopes.map((lines, index) => `otel-scope s${index}\n${lines}`),
    ].join('\n');
  const failing = [
    'span first\n otel-event on-stream-start',
    'span orphan parent later\n otel-event on-http-wait-request',
    'span later\n otel-event on-http-response',
  ];
  const FILTERS = [
    filter(
      'events',
      '',
      ...BOUND.map(
        (event) => `span events\n event ${event} port dst_port\n attribute port dst_port\n otel-event ${event}`,
      ),
    ),
    filter(
      'rich',
      'acl marked req.hdr(x-mark) -m found\n debug-level 0x77f',
      `extract -in
       set-var txn.word str(a) int(1)
       span outer parent -in kind internal
         attribute count int(7)
         attribute flag bool(1)
         attribute joined var(txn.word) str(-) src
         attribute format "%[%ci and %[method]]"
         attribute zone "str(\${ZONE})"
         attribute absent req.hdr(absent)
         attribute skipped int(1) unless marked
         event seen time ms int(1700000000000) first str(1)
         event seen second str(2)
         exception oops message str(went) str(wrong) attr code int(5)
         baggage plan req.fhdr(x-mark)
         status error str(no) unless marked
         status ok
         status error
         inject hand-over use-vars use-headers
       set-var-ctx txn.trace outer trace-id
       set-var-ctx txn.user -in baggage(user)
       unset-var txn.word
       otel-event on-frontend-http-request`,
      `acl put method PUT
       extract hand-over use-vars
       span inner parent hand-over
         link -in outer attr why str(test)
         inject -
       instrument cnt_int requests desc "Requests seen" unit 1 value int(2)
       instrument hist_int sizes value int(15) bounds "10 20"
       instrument hist_int spread aggr exp_histogram value int(15)
       instrument udcnt_int level value int(-3)
       instrument gauge_int last value int(9)
       instrument update requests attr method method
       instrument update requests if put
       instrument update sizes
       instrument update spread
       instrument update level
       instrument update last
       log-record warn id 7 event request span inner attr path path str(saw:) method
       log-record debug str(below-the-minimum)
       finish *req*
       otel-stop
       otel-event on-http-process-request`,
      'span never\n otel-event on-http-response',
    ),
    filter('soft', 'log global', ...failing),
    filter(
      'hard',
      'option hard-errors\n option dontlog-normal',
      ...failing.map((lines) => lines.replaceAll(/first|later/g, 'hard-$&')),
    ),
    filter(
      'needy',
      'option require-context',
      'extract -in\n span needy parent -in\n otel-event on-frontend-http-request',
    ),
    filter('off', 'option disabled', 'span off\n otel-event on-stream-start'),
    filter('none', 'rate-limit 0.0', 'span off\n otel-event on-stream-start'),
    filter('idle', '', 'idle-timeout 20ms\n span beat root\n finish beat\n otel-event on-idle-timeout'),
  ];
  const frontend = (name, ids, ...lines) =>
    [
      `frontend ${name}`,
      `bind 127.0.0.1:{{port:${name}}}`,
      ...ids.map((id) => `filter opentelemetry id ${id} config otel.cfg`),
      'default_backend app',
      ...lines,
    ].join('\n');
  let proxy, app, collector;
  const eventsAt = async (name) => {
    const [span] = await spansWhere(collector, ({ attributes }) => attributes.port === proxy.ports[name], 1);
    return span.events.map((event) => event.name);
  };

  beforeAll(async () => {
    [app, collector] = [await httpOrigin(), await httpCollector()];
    const config = [
      'global\n log stdout format raw local0',
      frontend('served', ['events']),
      frontend('unserved', ['events'], 'use_backend empty'),
      frontend('raw', ['events', 'idle'], 'mode tcp', 'use_backend raw'),
      frontend('rich', ['rich'], 'http-request set-header x-vars %[var(txn.trace)]/%[var(txn.user)]/%[var(txn.word)]'),
      frontend('errors', ['off', 'none', 'needy', 'hard', 'soft']),
      'backend app\n server app {{app}}\nbackend empty\nbackend raw\n mode tcp\n server app {{app}}',
    ].join('\n');
    const files = { 'otel.cfg': FILTERS.join('\n'), 'otel.yml': pipelineFile(overHttp()) };
    proxy = await startProxy({ config, files, env: { ZONE: 'west' }, origins: { app, collector } });
  });

  test('events fire in order', async () => {
    await request(proxy.ports.served);
    const order = BOUND.filter((event) => !/unavailable|reply|end-request/.test(event));
    expect(await eventsAt('served')).toEqual(
      order.toSpliced(order.indexOf('on-server-session-start') + 1, 0, 'on-http-end-request'),
    );
    await request(proxy.ports.unserved);
    expect((await eventsAt('unserved')).slice(-4)).toEqual([
      'on-server-unavailable',
      'on-http-reply',
      'on-client-session-end',
      'on-stream-stop',
    ]);
  });

  test('a TCP stream has no HTTP events, and an idle one beats', async () => {
    const client = await connect(proxy.ports.raw);
    await eventually(() => collector.traces.filter(({ name }) => name === 'beat').length >= 2);
    client.close();
    expect(await eventsAt('raw')).toEqual(BOUND.filter((event) => !/http|unavailable/.test(event)));
  });

  test('spans, metrics and logs carry what their lines say', async () => {
    await request(proxy.ports.rich, { headers: { ...from(7), 'x-mark': 'gold, 1', baggage: 'user=ann%20b' } });
    const [inner, outer] = await spansWhere(collector, (span) => span.traceId === traceId(7), 2);
    expect(outer).toMatchObject({ name: 'outer', kind: 1, status: { code: 1 } });
    expect(outer.attributes).toEqual({
      count: 7,
      flag: true,
      joined: 'a1-127.0.0.1',
      format: '127.0.0.1 and GET',
      zone: 'west',
    });
    expect(outer.events).toMatchObject([
      { name: 'seen', timeUnixNano: '1700000000000000000', attributes: { first: '1', second: '2' } },
      { name: 'exception', attributes: { 'exception.type': 'oops', 'exception.message': 'wentwrong', code: 5 } },
    ]);
    expect(inner).toMatchObject({
      parentSpanId: outer.spanId,
      links: [{ spanId: CALLER, attributes: { why: 'test' } }, { spanId: outer.spanId }],
    });
    expect(app.requests.at(-1).headers).toMatchObject({
      traceparent: `00-${traceId(7)}-${inner.spanId}-01`,
      'hand-over-traceparent': `00-${traceId(7)}-${outer.spanId}-01`,
      baggage: 'user=ann%20b,plan=gold%2C%201',
      'x-vars': `${traceId(7)}/ann b/`,
    });
    await eventually(() => collector.logs.length > 0 && collector.metrics.length >= 5);
    expect(collector.logs).toMatchObject([
      {
        severityNumber: 13,
        eventName: 'request',
        body: 'saw:GET',
        spanId: inner.spanId,
        attributes: { path: '/', 'event.id': 7 },
      },
    ]);
    expect(Object.fromEntries(collector.metrics.map((metric) => [metric.name, metric]))).toMatchObject({
      requests: {
        description: 'Requests seen',
        sum: { isMonotonic: true, dataPoints: [{ asInt: 2, attributes: [{ key: 'method' }] }] },
      },
      sizes: { histogram: { dataPoints: [{ explicitBounds: [10, 20], bucketCounts: [0, 1, 0] }] } },
      spread: { exponentialHistogram: { dataPoints: [{ sum: 15 }] } },
      level: { sum: { isMonotonic: false, dataPoints: [{ asInt: -3 }] } },
      last: { gauge: { dataPoints: [{ asInt: 9 }] } },
    });
    expect(collector.traces.map(({ name }) => name)).not.toContain('never');
  });

  test('options keep a filter from a stream, and a hard error ends its tracing', async () => {
    await request(proxy.ports.errors);
    await request(proxy.ports.errors, { headers: from(8) });
    await spansWhere(collector, ({ name }) => name === 'first', 2);
    const names = collector.traces.map(({ name }) => name).filter((name) => /off|needy|orphan|first|later/.test(name));
    expect(names.toSorted()).toEqual(['first', 'first', 'hard-first', 'hard-first', 'later', 'later', 'needy']);
    await proxy.logLine("'soft': the span 'orphan' has no parent");
  });
});

test('mistakes are reported with their own file and line', async () => {
  const lines = [
    ['otel-instrumentation main'],
    ['config bad.yml', "in 'bad.yml': 'exporters.traces.endpont' is unknown or unsupported; did you mean 'endpoint'"],
    ['config broken.yml', 'at line 1'],
    ['config otel.yml'],
    ['scopes one missing', "no 'otel-scope' section named 'missing'"],
    ['rate-limit 200', 'not a percentage'],
    ['otel-scope one', "'idle-timeout' and"],
    ['attribute a src', "needs a 'span' line"],
    ['span a parent nobody', "no span or context is named 'nobody'"],
    ['attribute a nonsense', 'nonsense'],
    ['instrument update none', "no instrument is named 'none'"],
    ['otel-event on-idle-timeout'],
  ];
  const exporter = (options) => pipelineFile(() => ({ type: 'otlp_grpc', endpoint: '127.0.0.1:1', ...options }));
  const files = {
    'otel.cfg': lines.map(([line]) => line).join('\n'),
    'otel.yml': exporter(),
    'bad.yml': exporter({ endpont: 1 }),
    'broken.yml': 'a: [',
  };
  const { output } = await checkConfig(
    'fairlead',
    'backend b\n filter opentelemetry config otel.cfg\n http-request otel-group otel-filter g',
    { files },
  );
  const found = lines.map((_, index) => output.split('\n').find((line) => line.includes(`otel.cfg:${index + 1}]`)));
  expect(found).toEqual(lines.map(([, message]) => message && expect.stringContaining(message)));
  expect(output).toMatch(/haproxy.cfg:3.*has a group 'g'/);
});
