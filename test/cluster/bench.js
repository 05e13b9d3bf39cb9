// How fast changes go live, how long a cold start takes, and how much memory both programs use, on a real API server.
// Usage: node test/cluster/bench.js [--sizes 100,1000,10000] [--samples 31] [--starts 3] [--engine haproxy] [--json FILE]
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { Agent, createServer, get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { createCa } from '../support/certificates.js';
import { cleanUp, onCleanup, tempDir } from '../support/cleanup.js';
import { startFairlead } from '../support/controller.js';
import { ingress, service, slice, tlsSecret } from '../support/objects.js';
import { Cluster } from './support/api-server.js';
import { isIsolated, runIsolated } from './support/isolation.js';

const { values: flags } = parseArgs({
  options: {
    sizes: { type: 'string', default: '100,1000,10000' },
    samples: { type: 'string', default: '31' },
    starts: { type: 'string', default: '3' },
    engine: { type: 'string', default: 'fairlead' },
    json: { type: 'string' },
  },
});
if (!isIsolated) {
  await import('../../scripts/build.js');
  process.exit(runIsolated(process.argv.slice(1)));
}

const POD_PORT = 3000;
const agent = new Agent({ keepAlive: true });
let podCount = 0;
const newPod = () => `198.19.${Math.floor(++podCount / 250)}.${(podCount % 250) + 1}`;

/** Each site is an Ingress, a Service and three endpoints. Every tenth has a certificate of its own. */
async function addSites(cluster, ca, from, to) {
  let next = from;
  const creator = async () => {
    while (next < to) {
      const name = `site-${next}`;
      const secret = next++ % 10 === 9 ? name : undefined;
      if (secret) await cluster.apply(tlsSecret(name, await ca.issue(`${name}.test`)));
      await cluster.apply(
        service(name),
        slice(name, POD_PORT, [newPod(), newPod(), newPod()]),
        ingress(name, { secret }),
      );
    }
  };
  await Promise.all(Array.from({ length: 8 }, creator));
}

/** Milliseconds from now, when the API server has just replied, until the host gives the expected answer. */
async function timeUntil(port, host, isExpected) {
  const started = performance.now();
  while (performance.now() - started < 120_000) {
    const response = await new Promise((resolve) => {
      get({ agent, host: '127.0.0.1', port, headers: { host } }, resolve).on('error', () => resolve(undefined));
    });
    const body = response && (await text(response));
    if (response?.statusCode === 200 && isExpected(body)) return performance.now() - started;
    // Asking without a pause would take a core from the programs being measured.
    await sleep(1);
  }
  throw new Error(`${host} never answered as expected`);
}

/** The first few are not counted, so that the code is compiled as it would be in a running controller. */
async function sample(measure) {
  const values = [];
  for (let n = 0; n < Number(flags.samples) + 3; n++) {
    values.push(await measure(n));
    await sleep(flags.engine === 'haproxy' ? 1000 : 150);
  }
  return values.slice(3);
}

/** Resident megabytes of the controller, and of its descendants, which are the proxy's master and worker. */
function memoryOf(pid) {
  const rows = execFileSync('ps', ['-eo', 'pid=,ppid='], { encoding: 'utf8' }).trim().split('\n');
  const pairs = rows.map((row) => row.trim().split(/\s+/).map(Number));
  const below = (parent) => pairs.flatMap(([child, of]) => (of === parent ? [child, ...below(child)] : []));
  const resident = (id) => Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${id}/status`, 'utf8'))?.[1] ?? 0) / 1024;
  return { controller: resident(pid), proxy: below(pid).reduce((sum, id) => sum + resident(id), 0) };
}

function summary(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (fraction) => Number(sorted[Math.round((sorted.length - 1) * fraction)].toFixed(1));
  return { median: at(0.5), p10: at(0.1), p90: at(0.9) };
}

async function measure(cluster, volume, size) {
  const coldStarts = [];
  let run;
  for (let n = 0; n < Number(flags.starts); n++) {
    await run?.stop();
    const args = ['run', '--kubeconfig', cluster.kubeconfig, '--config-dir', join(volume, `${size}-${n}`)];
    const started = performance.now();
    run = await startFairlead(args, { engine: flags.engine, wait: false });
    await run.ready({ timeout: 300_000, interval: 25 });
    coldStarts.push((performance.now() - started) / 1000);
  }
  const port = run.ports.http;
  const added = [];
  const newIngress = await sample(async (n) => {
    added.push(ingress(`new-${n}`, { service: `site-${n % size}` }));
    await cluster.apply(added.at(-1));
    return timeUntil(port, `new-${n}.test`, () => true);
  });
  await cluster.delete(added);
  await sleep(2000);
  const endpointChange = await sample(async (n) => {
    const [name, pods] = [`site-${(n * 10) % size}`, [newPod(), newPod(), newPod()]];
    await cluster.apply(slice(name, POD_PORT, pods));
    return timeUntil(port, `${name}.test`, (body) => pods.includes(body));
  });
  const memory = memoryOf(run.child.pid);
  await run.stop();
  return {
    ingresses: size,
    newIngressMs: summary(newIngress),
    endpointChangeMs: summary(endpointChange),
    coldStartSeconds: summary(coldStarts),
    controllerMegabytes: Math.round(memory.controller),
    proxyMegabytes: Math.round(memory.proxy),
  };
}

process.on('SIGINT', () => cleanUp().then(() => process.exit(130)));
try {
  // One origin stands for every pod, and says at which address it was reached.
  const origin = createServer((request, response) => response.end(request.socket.localAddress)).listen(
    POD_PORT,
    '0.0.0.0',
  );
  onCleanup(() => origin.close().closeAllConnections());
  // In memory, as in the chart.
  const volume = tempDir();
  execFileSync('mount', ['-t', 'tmpfs', 'none', volume]);
  onCleanup(() => void execFileSync('umount', ['-l', volume]));
  const [cluster, ca] = [await Cluster.start(), await createCa()];
  const results = [];
  const cell = ({ median, p10, p90 }) => `${median} (${p10} to ${p90})`;
  console.log('Medians, with the 10th and 90th percentiles. One worker.\n');
  console.log('| Ingresses | new Ingress, ms | endpoint change, ms | cold start, s | controller, MB | proxy, MB |');
  console.log('|---|---|---|---|---|---|');
  for (const size of flags.sizes
    .split(',')
    .map(Number)
    .sort((a, b) => a - b)) {
    await addSites(cluster, ca, results.at(-1)?.ingresses ?? 0, size);
    results.push(await measure(cluster, volume, size));
    const cells = Object.values(results.at(-1)).map((value) => (typeof value === 'number' ? value : cell(value)));
    console.log(`| ${cells.join(' | ')} |`);
  }
  if (flags.json) writeFileSync(flags.json, `${JSON.stringify({ engine: flags.engine, results }, null, 2)}\n`);
} finally {
  await cleanUp();
}
