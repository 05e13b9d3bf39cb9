import { expect, test } from 'vitest';
import { endRecord, fastcgiOrigin } from '../support/fastcgi.js';
import { connect, eachEngine, eventually, formatRequest, httpOrigin, startProxy } from '../support/index.js';

const backend = (name, options, reuse = 'always') => `
  fcgi-app ${name}
    docroot /www
    ${options.join('\n')}
  backend ${name}
    http-reuse ${reuse}
    use-fcgi-app ${name}
    server app {{app}} proto fcgi`;

const CONFIG = `
  frontend web
    bind 127.0.0.1:{{port}}
    use_backend %[path,field(2,/)]
  ${backend('kept', [])}
  ${backend('once', ['no option keep-conn'])}
  ${backend('shared', ['option mpxs-conns', 'option max-reqs 2'])}
  ${backend('asking', ['option get-values'])}
  ${backend('safe', ['option mpxs-conns', 'option max-reqs 9'], 'safe')}`;

/** A request for `…/held` is answered only when the test says so. */
async function start(engine, options) {
  const answer = (call) => (call.params.SCRIPT_NAME.endsWith('/held') ? undefined : 'A: b\r\n\r\nok');
  const app = await fastcgiOrigin(answer, { values: { FCGI_MAX_REQS: '3', FCGI_MPXS_CONNS: '1' }, ...options });
  const proxy = await startProxy({ engine, config: CONFIG, origins: { app } });
  await eventually(async () => (await connect(proxy.port)).close());
  const send = async (request, wire) => {
    const before = app.calls.length;
    wire ??= await connect(proxy.port);
    wire.send(formatRequest(request));
    return { wire, call: await eventually(() => app.calls[before] ?? false) };
  };
  const hold = async (name, count) => {
    const held = [];
    while (held.length < count) held.push(await send({ path: `/${name}/held` }));
    return held;
  };
  return { app, proxy, send, hold };
}

const sharing = (held) => held.map(({ call }) => held.findIndex((other) => other.call.connection === call.connection));

/** The answers go out in pieces, mixed and in reverse order. */
async function answerAll(held) {
  for (const { call } of held.toReversed()) call.write(`A: b\r\n\r\nfor ${call.connection}`);
  for (const { call } of held.toReversed()) call.end(`/${call.id}`);
  for (const { wire, call } of held) expect((await wire.message()).body).toBe(`for ${call.connection}/${call.id}`);
}

eachEngine((engine) => {
  test('keeps a connection unless it is told not to', async () => {
    const { app, proxy, send } = await start(engine);
    for (const [name, keep, connections] of [
      ['kept', true, 1],
      ['once', false, 3],
    ]) {
      const wire = await connect(proxy.port);
      for (let count = 0; count < 3; count++) {
        await send({ path: `/${name}` }, wire);
        expect((await wire.message()).body).toBe('ok');
      }
      const calls = app.calls.slice(-3);
      expect([calls[0].keep, new Set(calls.map((call) => call.connection)).size]).toEqual([keep, connections]);
    }
    expect(app.asked).toEqual([]);
  });
});

test('shares a connection as far as the config or the application allows', async () => {
  const { app, proxy, hold, send } = await start('fairlead');
  for (const [name, wanted] of Object.entries({
    kept: [0, 1],
    shared: [0, 0, 2, 2, 4],
    asking: [0, 0, 0, 3],
    safe: [0, 1],
  })) {
    const held = await hold(name, wanted.length);
    expect([name, sharing(held)]).toEqual([name, wanted]);
    await answerAll(held);
  }
  expect(app.asked[0]).toEqual(['FCGI_MAX_REQS', 'FCGI_MPXS_CONNS']);

  const [leaving, staying] = await hold('shared', 2);
  expect(leaving.call.connection).toBe(staying.call.connection);
  leaving.wire.socket.resetAndDestroy();
  await eventually(() => {
    leaving.call.write('A: b\r\n\r\n');
    return leaving.call.aborted;
  });
  leaving.call.end('late');
  await answerAll([staying]);

  const [alone] = await hold('kept', 1);
  alone.wire.socket.resetAndDestroy();
  await eventually(() => {
    alone.call.write('A: b\r\n\r\n');
    return alone.call.socket.destroyed;
  });

  const early = await send({ path: '/kept/held' });
  early.call.write('Content-Length: 2\r\n\r\nok');
  expect((await early.wire.message()).body).toBe('ok');
  const next = await send({ path: '/kept' });
  expect(next.call.connection, 'the first request has not ended').not.toBe(early.call.connection);
  early.call.socket.write(endRecord(early.call.id));
  expect((await proxy.request('/kept')).body).toBe('ok');
});

test('streams large bodies no faster than the other side takes them', async () => {
  const piece = 'x'.repeat(2 ** 20);
  const onHead = (call) => call.params.REQUEST_METHOD === 'PUT' && call.socket.pause();
  const { proxy, send } = await start('fairlead', { onHead });
  /** Writes until the socket takes no more, which a proxy that buffers everything would never bring about. */
  const fill = async (socket, write) => {
    for (let count = 1; count <= 100; count++) {
      write();
      for (let round = 0; round < 20 && socket.writableLength > 0; round++) await proxy.request('/once');
      if (socket.writableLength > 0) return count;
    }
    throw new Error('nothing held the sender back');
  };

  const down = await send({ path: '/kept/held' });
  down.wire.socket.pause();
  down.call.write('A: b\r\n\r\n');
  const sent = await fill(down.call.socket, () => down.call.write(piece));
  down.call.end();
  down.wire.socket.resume();
  expect((await down.wire.message()).bytes.length).toBe(sent * piece.length);

  const wire = await connect(proxy.port);
  wire.send(`PUT /kept HTTP/1.1\r\nHost: a\r\nContent-Length: ${200 * piece.length}\r\n\r\n`);
  const up = await send({ path: '/', body: piece }, wire);
  const uploaded = await fill(wire.socket, () => wire.send(piece));
  up.call.socket.resume();
  await eventually(() => up.call.body.length > (uploaded + 1) * piece.length);
  up.call.end('Status: 413 Enough\r\n\r\n');
  expect((await wire.message()).status).toBe(413);
});

test('follows a reload and a server that is added at run time', async () => {
  const [app, web] = [await fastcgiOrigin(({ params }) => `A: b\r\n\r\n${params.ROOT}`), await httpOrigin()];
  const config = (root) => `
    fcgi-app a
      docroot ${root}
      index i.php
      set-param ROOT %[fcgi.docroot]/%[fcgi.index]
    listen site
      bind 127.0.0.1:{{port}}
      http-reuse always
      use-fcgi-app a
      server app {{app}} proto fcgi
    backend plain
      server web {{web}}`;
  const proxy = await startProxy({ config: config('/old'), origins: { app, web } });
  expect((await proxy.request('/')).body).toBe('/old/i.php');
  await proxy.reload(config('/new'));
  expect((await proxy.request('/')).body).toBe('/new/i.php');
  await proxy.command(
    `add server site/more ${app.address} proto fcgi; enable server site/more; disable server site/app`,
  );
  expect((await proxy.request('/')).body).toBe('/new/i.php');
  expect(await proxy.command(`add server plain/more ${app.address} proto fcgi`)).toContain("needs 'use-fcgi-app'");
});
