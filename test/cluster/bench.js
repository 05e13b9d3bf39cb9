// How fast changes go live, how long a cold start takes, and how much memory both programs use, on a real API server.
// Usage: node test/cluster/bench.js [--sizes 100,1000,10000] [--samples 31] [--starts 3] [--quiet SECONDS]
//   [--kind HTTPRoute] [--engine haproxy] [--json FILE]
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { Agent, createServer, get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { cpuSeconds, megabytes, processTree } from '../bench/rig.js';
import { createCa } from '../support/certificates.js';
import { cleanUp, onCleanup, tempDir } from '../support/cleanup.js';
import { startFairlead } from '../support/controller.js';
import { gateway, gatewayClass, httpRoute } from '../support/gateway-objects.js';
import { ingress, service, slice, tlsSecret } from '../support/objects.js';
import { Cluster } from './support/api-server.js';
import { gatewayCrds, installCrds } from './support/gateway-api.js';
import { isIsolated, runIsolated } from './support/isolation.js';

const { values: flags } = parseArgs({
  options: {
    sizes: { type: 'string', default: '100,1000,10000' },
    samples: { type: 'string', default: '31' },
    starts: { type: 'string', default: '3' },
    quiet: { type: 'string', default: '2' },
    kind: { type: 'string', default: 'Ingress' },
    engine: { type: 'string', default: 'fairlead' },
    json: { type: 'string' },
  },
});
const usesGateway = flags.kind === 'HTTPRoute';
const crds = usesGateway ? gatewayCrds('standard') : [];
if (!isIsolated) {
  await import('../../scripts/build.js');
  process.exit(runIsolated(process.argv.slice(1)));
}

const POD_PORT = 3000;
const GATEWAY_ADDRESS = '198.18.2.1';
const agent = new Agent({ keepAlive: true });
let podCount = 0;
const newPod = () => `198.19.${Math.floor(++podCount / 250)}.${(podCount % 250) + 1}`;

function routeOf(name, { service = name, secret }) {
  if (!usesGateway) return ingress(name, { service, secret });
  const route = httpRoute(name, 'edge', service);
  route.spec.hostnames = [`${name}.test`];
  return route;
}

/** Each site is a route, a Service and three endpoints. Every tenth Ingress has a certificate of its own. */
async function addSites(cluster, ca, from, to) {
  let next = from;
  const creator = async () => {
    while (next < to) {
      const name = `site-${next}`;
      const secret = next++ % 10 === 9 && !usesGateway ? name : undefined;
      if (secret) await cluster.apply(tlsSecret(name, await ca.issue(`${name}.test`)));
      await cluster.apply(
        service(name),
        slice(name, POD_PORT, [newPod(), newPod(), newPod()]),
        routeOf(name, { secret }),
      );
    }
  };
  await Promise.all(Array.from({ length: 8 }, creator));
}

/** Milliseconds from now, when the API server has just replied, until the host gives the expected answer. */
async function timeUntil(listener, host, isExpected) {
  const started = performance.now();
  while (performance.now() - started < 120_000) {
    const response = await new Promise((resolve) => {
      get({ agent, ...listener, headers: { host } }, resolve).on('error', () => resolve(undefined));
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
    await sleep(Number(flags.quiet) * 1000);
    values.push(await measure(n));
  }
  return values.slice(3);
}

/** Waits until the programs have done what follows a start, such as writing statuses. */
async function untilIdle(pids) {
  for (let before = -Infinity; cpuSeconds(pids) - before > 0.05; await sleep(1000)) before = cpuSeconds(pids);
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
    if (usesGateway) args.push('--gateway-addresses=198.18.2.0/24');
    const started = performance.now();
    run = await startFairlead(args, { engine: flags.engine, wait: false });
    await run.ready({ timeout: 300_000, interval: 25 });
    coldStarts.push((performance.now() - started) / 1000);
  }
  const pids = processTree(run.child.pid);
  await untilIdle(pids);
  const listener = usesGateway ? { host: GATEWAY_ADDRESS, port: 80 } : { host: '127.0.0.1', port: run.ports.http };
  const added = [];
  const newRoute = await sample(async (n) => {
    added.push(routeOf(`new-${n}`, { service: `site-${n % size}` }));
    await cluster.apply(added.at(-1));
    return timeUntil(listener, `new-${n}.test`, () => true);
  });
  await cluster.delete(added);
  await sleep(2000);
  const endpointChange = await sample(async (n) => {
    const [name, pods] = [`site-${(n * 10) % size}`, [newPod(), newPod(), newPod()]];
    await cluster.apply(slice(name, POD_PORT, pods));
    return timeUntil(listener, `${name}.test`, (body) => pods.includes(body));
  });
  const memory = { controller: megabytes(pids.slice(0, 1)), proxy: megabytes(pids.slice(1)) };
  await run.stop();
  return {
    routes: size,
    newRouteMs: summary(newRoute),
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
  if (usesGateway) {
    await installCrds(cluster, crds);
    await cluster.apply(gatewayClass(), gateway('edge', [80], { addresses: [{ value: GATEWAY_ADDRESS }] }));
  }
  const results = [];
  const cell = ({ median, p10, p90 }) => `${median} (${p10} to ${p90})`;
  console.log('Medians, with the 10th and 90th percentiles. One worker.\n');
  console.log(`| routes | new ${flags.kind}, ms | endpoint change, ms | cold start, s | controller, MB | proxy, MB |`);
  console.log('|---|---|---|---|---|---|');
  for (const size of flags.sizes
    .split(',')
    .map(Number)
    .sort((a, b) => a - b)) {
    await addSites(cluster, ca, results.at(-1)?.routes ?? 0, size);
    results.push(await measure(cluster, volume, size));
    const cells = Object.values(results.at(-1)).map((value) => (typeof value === 'number' ? value : cell(value)));
    console.log(`| ${cells.join(' | ')} |`);
  }
  if (flags.json) writeFileSync(flags.json, `${JSON.stringify({ engine: flags.engine, results }, null, 2)}\n`);
} finally {
  await cleanUp();
}
