import { expect, test } from 'vitest';
import { checkConfig, connect, eventually, httpOrigin, scenario, startProxy } from '../support/index.js';

async function linesOf(config, count, act = (proxy) => proxy.request('/a')) {
  const proxy = await startProxy({ config, origins: { app: await httpOrigin() } });
  await act(proxy);
  await eventually(() => expect(proxy.stdout.length).toBeGreaterThanOrEqual(count));
  await proxy.stop();
  return proxy.stdout.map((line) => line.replace(/ \d{4}-\S+ - (\S+) \d+/, ' $1'));
}

const web = (lines) => `
  listen web
    bind 127.0.0.1:{{port}}
    log-format "%OG %HU %ST"
    server app {{app}}
    ${lines}`;

test('log-steps writes a line at each step', async () => {
  expect(await linesOf(web('log stdout format raw local0\n log-steps all\n option logasap'), 5)).toEqual([
    'txn_accept /a -1',
    'txn_request /a -1',
    'txn_connect /a -1',
    'txn_response /a 200',
    'txn_close /a 200',
  ]);
  expect(await linesOf(web('log stdout format raw local0\n log-steps request'), 1)).toEqual(['txn_request /a -1']);
});

test('a log-profile changes the lines of its own target, and do-log can name another', async () => {
  const config = `${web(`log stdout format rfc5424 profile audit local0
    log stdout format raw local0
    log-steps connect,close
    http-request do-log
    http-response do-log profile extra`)}
  log-profile audit
    log-tag audit
    on connect drop
    on http-req format "asked for %HU"
    on error format "bad: %OG"
    on any sd "[s]"
  log-profile extra
    on http-res format "answered %ST"`;
  const act = async (proxy) => {
    await proxy.request('/a');
    await (await connect(proxy.port)).send('junk\r\n\r\n').readToEnd();
  };
  expect(await linesOf(config, 9, act)).toEqual([
    '<134>1 audit - - asked for /a',
    'http-req /a -1',
    'txn_connect /a -1',
    '<134>1 haproxy - - answered 200',
    'answered 200',
    '<134>1 audit - [s] txn_close /a 200',
    'txn_close /a 200',
    '<134>1 audit - - bad: sess_error',
    'sess_error <BADREQ> 400',
  ]);
});

test('an unknown profile or step is refused', async () => {
  const { output } = await checkConfig('fairlead', 'frontend web\n log stdout profile none local0\n log-steps acept');
  expect(output).toContain("no log-profile section named 'none'");
  expect(output).toContain("did you mean 'accept'");
});

scenario('a JSON or CBOR item keeps the type of its value, and a stream is logged at each step', {
  since: '3.1',
  config: `
    log-profile steps
      on connect drop
      on any format "%OG %{+json}[int(-5)] %{+json}[bool(1)] %{+json}[src] %{+cbor}[int(300)]"
    listen web
      bind 127.0.0.1:{{port}}
      log stdout format raw profile steps local0
      option httplog
      log-steps all
      http-request do-log
      server app {{app}}`,
  steps: [{ path: '/', log: 'txn_close -5 true "127.0.0.1" 19012C' }],
});
