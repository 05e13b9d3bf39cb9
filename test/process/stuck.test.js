import { expect, test } from 'vitest';
import { connect, eventually, onCleanup, request, startProxy } from '../support/index.js';
import { ask, isRunning, saying } from './support.js';

function freeze(pid) {
  process.kill(pid, 'SIGSTOP');
  const thaw = () => isRunning(pid) && process.kill(pid, 'SIGCONT');
  onCleanup(thaw);
  return thaw;
}

const PROBES = '\nfrontend probes\n bind 127.0.0.1:{{port:probe}} x-reserved\n monitor-uri /healthz';
const probe = async (proxy) => (await request(proxy.ports.probe, '/healthz')).status;

test.each([1, 2])('with %i workers, a reserved listener answers while the proxy is full', async (workers) => {
  const proxy = await startProxy({ config: `global\n nbthread ${workers}\n maxconn 4${saying('hello')}${PROBES}` });
  const prober = await connect(proxy.ports.probe);
  const clients = [];
  while (clients.length < 4) await ask(clients[clients.push(await connect(proxy.port)) - 1]);
  const late = await connect(proxy.port);
  const lateAnswer = ask(late);
  expect([await probe(proxy), (await ask(prober, '/healthz')).status]).toEqual([200, 200]);
  expect(late.received).toHaveLength(0);
  clients[0].close();
  expect((await lateAnswer).body).toBe('hello');
});

test.each(['worker', 'master'])('no connection is handed to a stuck %s', async (which) => {
  const proxy = await startProxy({ config: `global\n nbthread 2\n x-watchdog-timeout 0${saying('hello')}` });
  freeze(which === 'master' ? proxy.pid : (await proxy.workers())[0]);
  for (let count = 0; count < 40; count++) expect((await ask(await connect(proxy.port))).body).toBe('hello');
});

test('while the master is stuck the probe fails, and rate limits go on counting', async () => {
  const config = `
    global
      nbthread 2
      x-watchdog-timeout 2s
    frontend web
      bind 127.0.0.1:{{port}}
      stick-table type ip size 10 store http_req_cnt
      http-request track-sc0 src
      http-request deny if { sc_http_req_cnt(0) gt 2 }
      http-request return status 200${PROBES}`;
  const proxy = await startProxy({ config });
  const client = await connect(proxy.port);
  expect(await probe(proxy)).toBe(200);
  const thaw = freeze(proxy.pid);
  const statuses = [];
  while (statuses.length < 3) statuses.push((await ask(client)).status);
  expect(statuses).toEqual([200, 200, 403]);
  await eventually(async () => expect(await probe(proxy)).toBe(503));
  thaw();
  await eventually(async () => expect(await probe(proxy)).toBe(200));
  await eventually(async () => expect(await proxy.command('show table web')).toContain('http_req_cnt=3'));
});
