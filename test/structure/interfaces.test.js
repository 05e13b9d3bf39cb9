// Small features that are built on the core's interfaces alone, and served by a worker in this process.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { CONFIG_SLOTS } from '../../proxy/assembly/slots.ts';
import { AssembledWorker } from '../../proxy/assembly/worker-runtime.ts';
import { createLanguage } from '../../proxy/config/language.ts';
import { ConfigLoader } from '../../proxy/config/loader.ts';
import { NoClient } from '../../proxy/core/detached.ts';
import { FilterRank } from '../../proxy/core/filter.ts';
import { listenersOf } from '../../proxy/core/listeners.ts';
import { openStream } from '../../proxy/core/open-stream.ts';
import { Verdict } from '../../proxy/core/rule.ts';
import { driver } from '../../proxy/io/chosen-driver.ts';
import { clock, tick } from '../../proxy/io/clock.ts';
import { systemEndpoint } from '../../proxy/io/ip.ts';
import { language } from '../../proxy/language.ts';
import { Headers } from '../../proxy/protocols/http/headers.ts';
import { CHUNKED, Request, Response } from '../../proxy/protocols/http/message.ts';
import { connect, eventually, freePort, httpOrigin, onCleanup, request, tcpOrigin, tempDir } from '../support/index.js';

const SILENT_MASTER = { on() {}, send() {}, call: () => new Promise(() => {}) };

/** Serves a `listen` section with these lines, in a language that has one more module. */
async function serve(
  module,
  lines,
  { bindOptions = '', bindSocket = async (address) => driver.bind(address, {}) } = {},
) {
  const [port, file] = [await freePort(), join(tempDir(), 'test.cfg')];
  const timeouts = ['client', 'server', 'connect'].map((name) => `timeout ${name} 1m`);
  const bind = `bind 127.0.0.1:${port} ${bindOptions}`;
  writeFileSync(file, ['listen web', 'mode http', bind, ...timeouts, ...lines, ''].join('\n'));
  const extended = createLanguage([module, ...language.modules], CONFIG_SLOTS);
  const { change, diagnostics } = new ConfigLoader(extended).load([file], null);
  expect(diagnostics).toEqual([]);
  tick();
  const worker = new AssembledWorker(SILENT_MASTER, 1, 1);
  worker.apply(change);
  for (const [key, { address }] of listenersOf(change.config)) worker.sessions.listen(key, await bindSocket(address));
  onCleanup(() => worker.sessions.stopListening());
  return { port, worker };
}

const withAction = (action) => ({
  actions: [{ name: 'extension', sets: ['tcpRequest', 'httpRequest'], compile: () => action }],
});

describe('a filter', () => {
  async function serveFilters(...filters) {
    const app = await httpOrigin();
    const module = withAction((stream) => {
      for (const filter of filters) stream.addFilter(filter);
      return Verdict.Next;
    });
    return { app, ...(await serve(module, ['http-request extension', `server app 127.0.0.1:${app.port}`])) };
  }

  test('can make each head wait, and edit it meanwhile', async () => {
    const waiting = [];
    const edit = async ({ headers }) => headers.add('x-late', await new Promise((resolve) => waiting.push(resolve)));
    const { app, port } = await serveFilters({
      requestHead: (stream) => edit(stream.request),
      responseHead: (stream) => edit(stream.response),
    });
    const answer = request(port, { method: 'POST', body: 'sent early' });
    await eventually(() => waiting.length === 1);
    expect(app.connections).toHaveLength(0);
    waiting[0]('request');
    await eventually(() => waiting.length === 2);
    expect(app.requests).toMatchObject([{ headers: { 'x-late': 'request' }, body: 'sent early' }]);
    waiting[1]('response');
    expect(await answer).toMatchObject({ status: 200, headers: { 'x-late': 'response' }, body: 'ok' });
  });

  test('runs by its rank, then in the order of adding, and waits for those before it', async () => {
    const calls = [];
    const named = (name, rank) => ({
      rank,
      requestHead: () => new Promise(setImmediate).then(() => void calls.push(name)),
      responseHead: () => void calls.push(name),
    });
    const { port } = await serveFilters(
      named('c'),
      named('b', FilterRank.Content),
      named('d'),
      named('a', FilterRank.Source),
    );
    await request(port);
    expect(calls.join('')).toBe('abcdabcd');
  });

  test.for(['requestHead', 'responseHead'])('that refuses in %s keeps the later ones from running', async (hook) => {
    const later = vi.fn();
    const refuse = (stream) => new Promise(setImmediate).then(() => stream.fail(403, 'P'));
    const { port } = await serveFilters({ [hook]: refuse }, { [hook]: later });
    expect((await request(port)).status).toBe(403);
    expect(later).not.toHaveBeenCalled();
  });

  test('whose promise is rejected gives a 500, and is reported', async () => {
    const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    onTestFinished(() => stderr.mockRestore());
    const { app, port } = await serveFilters({ requestHead: () => Promise.reject(new Error('the agent is gone')) });
    expect((await request(port)).status).toBe(500);
    expect(app.connections).toHaveLength(0);
    expect(stderr.mock.calls.join()).toContain('the agent is gone');
  });
});

describe('a service', () => {
  const shout = withAction((stream) => {
    stream.serve('<SHOUT>', (context) => ({
      head: () => context.onResponseHead(new Response(200, new Headers(), CHUNKED)),
      data(buffer, start, end) {
        context.onResponseData(Buffer.from(buffer.toString('latin1', start, end).toUpperCase()), 0, end - start);
      },
      end: () => context.onResponseEnd(null),
      pause: () => context.onServerCongestion(true),
      resume: () => context.onServerCongestion(false),
      close() {},
    }));
    return Verdict.Done;
  });

  test('answers while the request is still coming, through the response rules', async () => {
    const { port } = await serve(shout, ['http-request extension', 'http-response set-header x-rule yes']);
    const client = await connect(port);
    client.send('POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n3\r\none\r\n');
    expect(await client.readUntil('ONE')).toContain('x-rule: yes');
    client.send('3\r\ntwo\r\n0\r\n\r\n');
    expect(await client.readUntil('0\r\n\r\n')).toContain('TWO');
  });

  test('also speaks in TCP mode', async () => {
    const { port, worker } = await serve(shout, ['mode tcp', 'tcp-request content extension']);
    const client = await connect(port);
    client.send('one');
    await client.readUntil('ONE');
    expect(await client.end('two').readToEnd()).toBe('TWO');
    await eventually(() => worker.sessions.all.length === 0);
  });
});

test('a server protocol carries requests, and its connections are pooled', async () => {
  /** Sends the target as a line, and takes what comes back as the body. */
  const lineProtocol = {
    start(transport, tls, lease) {
      const open = (exchange) => {
        transport.receiver = {
          onData(buffer, start, end) {
            exchange.onResponseHead(new Response(200, new Headers(), end - start));
            exchange.onResponseData(buffer, start, end);
            exchange.onResponseEnd(null);
          },
          onEnd: () => exchange.onServerFailure('closed'),
          onError: () => exchange.onServerFailure('closed'),
          onCongestion: (congested) => exchange.onServerCongestion(congested),
        };
        transport.resume();
        return {
          transport,
          sendHead: ({ target }) => transport.writeText(`${target}\n`),
          end() {},
          close: () => lease.keep(connection) || transport.close(),
        };
      };
      const connection = { tls, lease, open, retire: () => transport.close() };
      return connection;
    },
  };
  const choose = (server) => (server.connection = { ...server.connection, otherProtocol: lineProtocol });
  const app = await tcpOrigin();
  const { port } = await serve({ server: [{ name: 'lines', parse: choose }] }, [
    'http-reuse always',
    'http-request set-path /app%[path]',
    `server app 127.0.0.1:${app.port} lines`,
  ]);
  expect((await request(port, '/a')).body).toBe('/app/a\n');
  expect((await request(port, '/b')).body).toBe('/app/b\n');
  expect(app.connections).toHaveLength(1);
});

test('a listener yields sessions that have no connection', async () => {
  /** Each datagram is the target of a request, and is answered with the body. */
  const datagramListener = {
    listen(socket, _bind, intake) {
      const local = systemEndpoint(socket.address().address, socket.address().port);
      return socket.on('message', (target, { address, port }) =>
        intake.open(systemEndpoint(address, port), local, (session) => {
          const client = Object.assign(new NoClient(), {
            data: (buffer, start, end) => socket.send(Buffer.from(buffer.subarray(start, end)), port, address),
            close: () => session.close(),
          });
          const head = new Request('GET', target.toString(), '1.1', new Headers(['host', 'a']), 0);
          const stream = openStream(session, client, head, clock.now, clock.now);
          session.handler = { streams: () => [stream], drain() {}, destroy: () => stream.drop('K') };
          stream.onRequestEnd(null);
          stream.start();
        }),
      );
    },
  };
  const bindSocket = async ({ host, port }) => {
    const socket = createSocket('udp4').bind(port, host);
    await once(socket, 'listening');
    return socket;
  };
  const app = await httpOrigin(({ url, headers }) => ({ body: `${url} from ${headers['x-forwarded-for']}` }));
  const { port, worker } = await serve(
    { bind: [{ name: 'datagrams', parse: (bind) => (bind.listenerType = datagramListener) }] },
    ['option forwardfor', `server app 127.0.0.1:${app.port}`],
    { bindOptions: 'datagrams', bindSocket },
  );
  const client = await bindSocket({ host: '127.0.0.1', port: 0 });
  onCleanup(() => void client.close());
  client.send('/hello', port, '127.0.0.1');
  const [answer] = await once(client, 'message');
  expect(answer.toString()).toBe('/hello from 127.0.0.1');
  await eventually(() => worker.sessions.all.length === 0);
});
