import { closeSync, openSync, readFileSync, statSync, writeSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { connect, eventually, startProxy } from '../support/index.js';
import { lacksQuic as lacksCrate } from '../support/quic.js';
import { entriesOf } from './output.js';

const config = (more = '') => `
  global
    nbthread 2
  frontend web
    bind 127.0.0.1:{{port}}
    stick-table type string len 2000 size 10k store http_req_cnt
    http-request track-sc0 path unless { method HEAD }
    ${more}
    http-request return hdr count %[sc0_http_req_cnt] hdr thread %[thread]
  frontend reader
    bind 127.0.0.1:{{port:reader}}
    http-request return
    http-after-response set-header count %[path,table_http_req_cnt(web)]
    http-after-response set-header thread %[thread]`;

const ask = async (client, path = '/') =>
  (await client.send(`GET ${path} HTTP/1.1\r\nhost: a\r\n\r\n`).response()).headers;

/** One open connection to each worker. */
async function toEachWorker(port) {
  const clients = [];
  while (!clients[0] || !clients[1]) {
    const client = await connect(port);
    clients[(await ask(client, '/find')).thread] = client;
  }
  return clients;
}

const journalOf = async (proxy) => `/proc/${(await proxy.workers())[0]}/fd/4`;

describe.skipIf(lacksCrate())('workers that share a journal', () => {
  test('count exactly while the master is stopped, which catches up later', async () => {
    const proxy = await startProxy({ config: config() });
    const clients = await toEachWorker(proxy.port);
    process.kill(proxy.pid, 'SIGSTOP');
    try {
      for (let count = 1; count <= 40; count++) expect((await ask(clients[count % 2])).count).toBe(`${count}`);
    } finally {
      process.kill(proxy.pid, 'SIGCONT');
    }
    expect((await entriesOf(proxy, 'web'))['/'].http_req_cnt).toBe(40);
  });

  test('count exactly through reloads that add and remove a table', async () => {
    const proxy = await startProxy({ config: config() });
    const clients = await toEachWorker(proxy.port);
    const extra = `${config('http-request track-sc1 src table extra')}\nbackend extra\n stick-table type ip size 9 store conn_cnt`;
    const counts = [];
    const stop = new AbortController();
    const traffic = clients.map(async (client) => {
      while (!stop.signal.aborted) counts.push(Number((await ask(client)).count));
    });
    for (let round = 0; round < 10; round++) expect((await proxy.reload(round % 2 ? config() : extra)).ok).toBe(true);
    stop.abort();
    await Promise.all(traffic);
    expect(counts.toSorted((a, b) => a - b)).toEqual(counts.map((_, index) => index + 1));
  });

  test('an idle worker learns of changes too, and what all have read takes no memory', async () => {
    const proxy = await startProxy({ config: config() });
    const [[busy], [, idle]] = [await toEachWorker(proxy.port), await toEachWorker(proxy.ports.reader)];
    const path = `/${'x'.repeat(1900)}`;
    for (let count = 0; count < 2500; count++) await ask(busy, path);
    await eventually(async () => expect((await ask(idle, path)).count).toBe('2500'));
    const journal = await journalOf(proxy);
    expect(statSync(journal).size).toBeGreaterThan(4_000_000);
    await eventually(() => expect(statSync(journal).blocks * 512).toBeLessThan(1_500_000));
  });

  test('half an entry, as a killed worker may leave, costs no other', async () => {
    const proxy = await startProxy({ config: config() });
    const clients = await toEachWorker(proxy.port);
    const journal = await journalOf(proxy);
    const firstEntry = readFileSync(journal).subarray(65_536);
    const fd = openSync(journal, 'a');
    for (const [index, length] of [3, 12, 50].entries()) {
      writeSync(fd, firstEntry.subarray(0, length));
      expect((await ask(clients[0])).count).toBe(`${2 * index + 1}`);
      expect((await ask(clients[1])).count).toBe(`${2 * index + 2}`);
    }
    closeSync(fd);
    expect((await entriesOf(proxy, 'web'))['/'].http_req_cnt).toBe(6);
  });

  test.each(['SIGSTOP', 'SIGKILL'])('a busy worker that gets %s does not stop the other', async (signal) => {
    // Hashing keeps the worker inside its turn for most of the time.
    const slow = 'http-request set-var(txn.x) path,sha2(512),hex if { path /slow }\n'.repeat(45);
    const proxy = await startProxy({ config: config(slow) });
    const [victim, other] = await toEachWorker(proxy.port);
    const [pid] = await proxy.workers();
    victim.send('GET /slow HTTP/1.1\r\nhost: a\r\n\r\n'.repeat(3000));
    await victim.response();
    process.kill(pid, signal);
    try {
      for (let count = 1; count < 10; count++) expect((await ask(other)).count).toBe(`${count}`);
    } finally {
      if (signal === 'SIGSTOP') process.kill(pid, 'SIGCONT');
    }
  });
});
