import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { onEachDriver } from '../support/drivers.js';
import {
  connect,
  eachEngine,
  eventually,
  freePort,
  httpOrigin,
  onCleanup,
  scenario,
  startProxy,
  tcpOrigin,
} from '../support/index.js';

const listen = (...lines) => `
  listen web
    bind 127.0.0.1:{{port}}
    ${lines.join('\n')}
    server app {{app}}`;
const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nhost: a\r\n${more}\r\n`;
const chunked = 'POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n';

const ANSWERS = {
  '/chunked': 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n1;x=y\r\nc\r\n0\r\nX-Sum: 3\r\n\r\n',
  '/until-close': { raw: 'HTTP/1.1 200 OK\r\n\r\nto the end', close: true },
  '/old': { raw: 'HTTP/1.0 200 OK\r\nContent-Length: 3\r\n\r\nold', close: true },
  '/hints': 'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok',
  '/204': 'HTTP/1.1 204 No Content\r\n\r\n',
  '/304': 'HTTP/1.1 304 Not Modified\r\nETag: "a"\r\n\r\n',
  '/closing': { raw: 'HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\nok', close: true },
};

scenario('HTTP/1 messages of every shape pass', {
  config: listen('no option abortonclose'),
  origins: { app: (request) => ANSWERS[request.url] ?? { body: request.url } },
  steps: [
    {
      send: get('/a?b=c', 'X-Mixed:  spaced \r\nX-Empty:\r\n'),
      origin: {
        rawHeaders: [
          ['host', 'a'],
          ['x-mixed', 'spaced'],
          ['x-empty', ''],
        ],
      },
    },
    { send: get('/', 'TE: gzip, trailers\r\n'), origin: { headers: { te: 'trailers' } } },
    { send: get('/', 'TE: gzip\r\n'), origin: { headers: { te: undefined } } },
    { method: 'POST', body: 'hello', origin: { body: 'hello' } },
    {
      send: `${chunked}3\r\nabc\r\n2;ext\r\nde\r\n0\r\nx-sum: 5\r\n\r\n`,
      origin: { body: 'abcde', trailers: { 'x-sum': '5' } },
    },
    { path: '/chunked', response: { body: 'abc', trailers: { 'x-sum': '3' } } },
    { path: '/until-close', response: { body: 'to the end', headers: { connection: 'close' } } },
    { path: '/old', response: { version: 'HTTP/1.0', headers: { connection: 'keep-alive' } } },
    { path: '/hints', responses: [{ status: 103 }, { status: 200 }] },
    { path: '/204', response: { status: 204, headers: { 'content-length': undefined } } },
    { path: '/304', response: { status: 304, headers: { connection: undefined } } },
    { method: 'HEAD', path: '/four', response: { headers: { 'content-length': '5' }, body: '' } },
    { send: get('/closing') + get('/next'), responses: [{ headers: { connection: undefined } }, { body: '/next' }] },
    { send: get('/1') + get('/204') + get('/3'), responses: [{ body: '/1' }, { status: 204 }, { body: '/3' }] },
    { send: `\r\n${get('/after-blank')}`, response: { body: '/after-blank' } },
    { send: 'GET /1.0 HTTP/1.0\r\n\r\n', response: { headers: { connection: 'close' } }, reply: '' },
    {
      send: 'GET /1.0 HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n',
      response: { headers: { connection: 'keep-alive' } },
    },
    {
      send: get('/bye', 'Connection: close\r\n'),
      origin: { headers: { connection: undefined } },
      reply: '',
      response: { status: 200 },
    },
    {
      send: get('/half'),
      halfClose: true,
      response: { body: '/half' },
      reply: '',
      differs: 'whether the FIN is seen before the head leaves is a race',
    },
    { send: 'GET http://a:80/x HTTP/1.1\r\nhost: a\r\n\r\n', origin: { url: 'http://a/x' } },
    { send: 'OPTIONS * HTTP/1.1\r\nhost: a\r\n\r\n', origin: { url: '*' } },
  ],
});

scenario('a status without a reason gets that of its class', {
  since: '3.4',
  config: listen(),
  origins: { app: 'HTTP/1.1 299\r\nContent-Length: 0\r\n\r\n' },
  steps: [{ path: '/', response: { status: 299, reason: 'Success' } }],
});

scenario('an HTTP/1.0 client gets a chunked response without the chunks', {
  since: 'RFC 9112',
  config: listen(),
  origins: { app: ANSWERS['/chunked'] },
  steps: [{ send: 'GET / HTTP/1.0\r\n\r\n', response: { body: 'abc', headers: { 'transfer-encoding': undefined } } }],
});

scenario('the connection modes close the side that they name', {
  config: `
    frontend web
      bind 127.0.0.1:{{port}}
      option http-keep-alive
      use_backend %[path,field(2,/)]
    frontend closing
      bind 127.0.0.1:{{port:closing}}
      option httpclose
      default_backend keep
    backend keep
      server app {{app}}
    backend close
      option http-server-close
      server app {{app}}
    backend pretend
      option http-server-close
      option http-pretend-keepalive
      http-send-name-header x-server
      server app {{app}}`,
  steps: [
    { path: '/keep', origin: { headers: { connection: undefined } } },
    { path: '/close', origin: { headers: { connection: 'close' } }, response: { headers: { connection: undefined } } },
    { path: '/pretend', origin: { headers: { connection: undefined, 'x-server': 'app' } } },
    {
      port: 'closing',
      response: { headers: { connection: 'close' } },
      reply: '',
      differs: "HAProxy 2.6 closes the server's side too",
    },
  ],
});

scenario('header names can be respelt for peers that need it', {
  config: `
    global
      h1-case-adjust x-one X-ONE
      h1-case-adjust-file spelling.txt
    ${listen('option h1-case-adjust-bogus-client', 'option h1-case-adjust-bogus-server')}`,
  files: { 'spelling.txt': '# from, to\ncontent-length Content-Length\n' },
  steps: [
    {
      send: get('/', 'x-one: 1\r\n'),
      origin: { raw: /\r\nX-ONE: 1\r\n/ },
      response: { raw: /\r\nContent-Length: 2\r\n/ },
    },
  ],
});

scenario('trailers can be dropped', {
  since: '3.2',
  config: listen('option http-drop-request-trailers', 'option http-drop-response-trailers'),
  origins: { app: ANSWERS['/chunked'] },
  steps: [
    { send: `${chunked}0\r\nx-sum: 0\r\n\r\n`, origin: { raw: /\r\n0\r\n\r\n$/ }, response: { raw: /\r\n0\r\n\r\n$/ } },
  ],
});

eachEngine((engine) => {
  test('Expect: 100-continue is answered by the server', async () => {
    const app = await tcpOrigin(async (wire) => {
      await wire.readUntil('\r\n\r\n');
      const body = await wire.send('HTTP/1.1 100 Continue\r\n\r\n').read(2);
      wire.send(`HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\n${body}`);
    });
    const client = await connect((await startProxy({ engine, config: listen(), origins: { app } })).port);
    client.send('PUT / HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ncontent-length: 2\r\n\r\n');
    expect((await client.response()).status).toBe(100);
    expect((await client.send('hi').response()).body).toBe('hi');
  });

  test('each piece of a streamed response is passed on at once', async () => {
    const app = await tcpOrigin((wire) => wire.readUntil('\r\n\r\n'));
    const client = await connect((await startProxy({ engine, config: listen(), origins: { app } })).port);
    client.send(get('/'));
    await eventually(() => expect(app.connections[0].received).toContain('GET'));
    app.connections[0].send('HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n');
    expect(await client.readUntil('\r\n\r\n')).toContain('200 OK');
    for (const event of ['one', 'two']) {
      app.connections[0].send(`3\r\n${event}\r\n`);
      expect(await client.readUntil(event)).toContain(event);
    }
  });

  test('http-reuse decides which requests share a server connection', async () => {
    const app = await httpOrigin();
    const modes = { never: 3, safe: 3, aggressive: 1, always: 1 };
    const backends = Object.keys(modes).map(
      (mode) => `backend ${mode}\n http-reuse ${mode}\n server app {{app}} pool-purge-delay 1h`,
    );
    const config = `frontend web\n bind 127.0.0.1:{{port}}\n use_backend %[path,field(2,/)]\n${backends.join('\n')}`;
    const proxy = await startProxy({ engine, config, origins: { app } });
    for (const [mode, expected] of Object.entries(modes)) {
      for (let count = 0; count < 3; count++) {
        const client = await connect(proxy.port);
        await client.send(get(`/${mode}`)).response();
        await client.send(get(`/${mode}`, 'connection: close\r\n')).readToEnd();
      }
      const used = new Set(app.requests.filter(({ url }) => url === `/${mode}`).map(({ connection }) => connection));
      expect(used.size, mode).toBe(expected);
    }
  });
});

test('the pool options limit how connections are kept', async () => {
  const app = await httpOrigin();
  const options = {
    twice: 'max-reuse 1',
    none: 'pool-max-conn 0',
    named: 'pool-conn-name query',
    brief: 'pool-purge-delay 20ms',
  };
  const backends = Object.entries(options).map(
    ([name, option]) => `backend ${name}\n http-reuse always\n server app {{app}} ${option}`,
  );
  const config = `frontend web\n bind 127.0.0.1:{{port}}\n use_backend %[path,field(2,/)]\n${backends.join('\n')}`;
  const proxy = await startProxy({ config, origins: { app } });
  const connections = async (name, queries) => {
    for (const query of queries) await proxy.request(`/${name}?${query}`);
    const used = app.requests.slice(-queries.length).map(({ connection }) => connection);
    return used.map((connection) => connection - used[0]);
  };
  expect(await connections('twice', 'aaaa')).toEqual([0, 0, 1, 1]);
  expect(await connections('none', 'aa')).toEqual([0, 1]);
  expect(await connections('named', 'abab')).toEqual([0, 1, 0, 1]);
  await connections('brief', 'a');
  await eventually(() => expect(app.connections.at(-1).closed).toBe(true));
});

test('a connection that NTLM has authenticated serves no other client', async () => {
  const app = await httpOrigin([{ status: 401, headers: { 'www-authenticate': 'NTLM' } }, {}]);
  const proxy = await startProxy({ config: listen('http-reuse always'), origins: { app } });
  const client = await connect(proxy.port);
  await client.send(get('/')).response();
  await proxy.request('/');
  await client.send(get('/')).response();
  expect(app.requests.map(({ connection }) => connection)).toEqual([0, 1, 0]);
});

onEachDriver((env) => {
  const sum = (bytes) => createHash('sha1').update(bytes).digest('hex');

  test('large bodies arrive intact in both directions', async () => {
    const app = await httpOrigin(({ bytes }) => ({ body: bytes }));
    const proxy = await startProxy({ config: listen(), origins: { app }, env });
    const body = randomBytes(5_000_000);
    expect(sum((await proxy.request({ method: 'POST', body })).bytes)).toBe(sum(body));
  });

  test('a client that does not read stops the server from sending', async () => {
    const piece = Buffer.alloc(1 << 20);
    let sent = 0;
    let stalled = false;
    const app = await tcpOrigin(async ({ socket }) => {
      socket.write(`HTTP/1.1 200 OK\r\ncontent-length: ${200 * piece.length}\r\n\r\n`);
      for (; sent < 200; sent++) {
        const watch = setTimeout(() => (stalled = true), 500);
        await new Promise((resolve) => socket.write(piece, resolve));
        clearTimeout(watch);
      }
    });
    const client = await connect((await startProxy({ config: listen(), origins: { app }, env })).port);
    client.socket.removeAllListeners('data').pause();
    client.send(get('/'));
    await eventually(() => stalled);
    expect(sent).toBeLessThan(100);
    client.socket.resume();
    await eventually(() => expect(sent).toBe(200));
  });

  test('a WebSocket carries messages both ways', async () => {
    const port = await freePort();
    const server = new WebSocketServer({ host: '127.0.0.1', port });
    onCleanup(() => server.close());
    server.on('connection', (socket) => socket.on('message', (message) => socket.send(message)));
    const proxy = await startProxy({ config: listen(), origins: { app: { address: `127.0.0.1:${port}` } }, env });
    const socket = new WebSocket(`ws://127.0.0.1:${proxy.port}/`);
    await once(socket, 'open');
    const message = randomBytes(1_000_000);
    socket.send(message);
    expect(sum((await once(socket, 'message'))[0])).toBe(sum(message));
    socket.close(1000);
    expect((await once(socket, 'close'))[0]).toBe(1000);
  });
});
