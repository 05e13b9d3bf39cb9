import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { checkConfig, connect, eventually, httpOrigin, startProxy } from '../support/index.js';

const GET = 'GET / HTTP/1.1\r\nhost: a\r\n\r\n';
const silent = (_request, wire) => wire;

async function trickle(_request, wire) {
  wire.send('HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n');
  for (; !wire.closed && !wire.socket.readableEnded; await delay(20)) wire.send('1\r\nx\r\n');
}

async function start(answers, ...lines) {
  const app = await httpOrigin(answers);
  const config = `
    listen web
      bind 127.0.0.1:{{port}}
      log stdout format raw local0
      log-format "ended %ST %ts %rc"
      timeout client 1h
      timeout server 1h
      server app {{app}}
      ${lines.join('\n')}`;
  const proxy = await startProxy({ config, origins: { app } });
  return { app, proxy, logged: (line) => eventually(() => expect(proxy.stdout).toContain(`ended ${line}`)) };
}

test.each(['x-request', 'x-attempt'])('timeout %s answers 504 when no response has begun', async (name) => {
  const { proxy, logged } = await start(silent, `timeout ${name} 500`);
  expect((await proxy.request('/')).status).toBe(504);
  await logged('504 sH 0');
});

test.each(['x-request', 'x-attempt'])('timeout %s cuts off a response that is never silent', async (name) => {
  const { proxy, logged } = await start(trickle, `timeout ${name} 1s`);
  const received = await (await connect(proxy.port)).send(GET).readToEnd();
  expect(received).toMatch(/^HTTP\/1.1 200 [^]*x\r\n$/);
  await logged('200 sD 0');
});

test.each(['x-request', 'x-attempt'])('timeout %s ends with the response, or with an upgrade', async (name) => {
  const upgrade = { connection: 'upgrade', upgrade: 'chat' };
  const answers = [{}, { status: 101, headers: upgrade }, { body: 'still here' }];
  const { proxy } = await start(answers, `timeout ${name} 700`);
  const client = await connect(proxy.port);
  await client.send(GET).response();
  await delay(800);
  client.send('GET / HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: chat\r\n\r\n');
  expect((await client.message()).status).toBe(101);
  await delay(800);
  expect((await client.send(GET).response()).body).toBe('still here');
});

test('each try has a deadline of its own', async () => {
  const { proxy } = await start(
    [silent, silent, { body: 'third' }],
    'timeout x-attempt 300',
    'retries 50',
    'retry-on response-timeout',
  );
  expect((await proxy.request('/')).body).toBe('third');
});

test("the request's deadline ends the retries, even in a pause", async () => {
  const { app, proxy } = await start({ status: 503 }, 'timeout x-request 1s', 'retry-on 503', 'x-retry-backoff 1h');
  expect((await proxy.request('/')).status).toBe(504);
  expect(app.requests).toHaveLength(1);
});

test('a request that is past its deadline still gets its error page', async () => {
  const answers = [silent, () => delay(50, { body: 'sorry' })];
  const pages = ['x-error-backend pages 504', 'backend pages', 'server app {{app}}'];
  const { proxy } = await start(answers, 'timeout x-request 500', ...pages);
  expect((await proxy.request('/')).body).toBe('sorry');
});

test.each(['no option redispatch', 'option redispatch 1'])(
  'any status is retried after the pause, with %s',
  async (option) => {
    const times = [];
    const answer = () => ({ status: [409, 599, 418][times.push(performance.now()) - 1] });
    const { app, proxy } = await start(answer, option, 'retry-on x-409 x-599', 'x-retry-backoff 150');
    expect((await proxy.request({ method: 'PUT', body: 'again' })).status).toBe(418);
    expect(app.requests.map(({ body }) => body)).toEqual(['again', 'again', 'again']);
    expect(Math.min(times[1] - times[0], times[2] - times[1])).toBeGreaterThanOrEqual(150);
  },
);

test('a status below 400 cannot be retried', async () => {
  expect(JSON.stringify(await checkConfig('fairlead', 'backend app\n retry-on x-399'))).toMatch(/399.*400/);
});
