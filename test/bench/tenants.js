// A quiet tenant beside one that has used up its namespace's budget, and sends the requests that cost it most.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/index.js';
import { ingress, service, slice } from '../support/objects.js';
import { startPod, statusOf, timesUntilLive } from './pod.js';
import { ORIGIN_ADDRESSES, h2load, spread } from './rig.js';
import { compare } from './traffic.js';

const namespace = 'loud';
/** More than the namespace's budget admits. */
const LOUD_INGRESSES = 16;
const LOUD_CLIENTS = 4;
/** No pattern matches it, and each must read all of it to find that out. */
const COSTLY_PATH = `/${'a'.repeat(15_000)}`;
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const loudHost = (index, copy = 0) => `h${copy}.loud-${index}.test`;

/** Each is close to the budget of one Ingress: by its patterns, or by its backends and their endpoints. */
function loudIngress(index) {
  const byPatterns = index % 2 === 0;
  const annotations = byPatterns ? { 'fairlead.dev/use-regex': 'true' } : { 'fairlead.dev/rewrite-target': '/1k' };
  const object = ingress(`loud-${String(index).padStart(2, '0')}`, { namespace, service: 'app', annotations });
  const [path] = object.spec.rules[0].http.paths;
  const paths = byPatterns
    ? many(1000, (each) => ({ ...path, path: `/(.*a){20}.*b${each}` }))
    : many(650, (each) => ({ ...path, path: `/p${each}` }));
  object.spec.rules = many(byPatterns ? 2 : 1, (copy) => ({ host: loudHost(index, copy), http: { paths } }));
  return object;
}

async function checkBudgetIsFull({ ports }) {
  const statuses = [];
  for (const index of [1, LOUD_INGRESSES - 1]) statuses.push(await statusOf(ports.http, loudHost(index), '/p1'));
  statuses.push(await statusOf(ports.http, loudHost(0), `/${'a'.repeat(20)}b1`));
  // The origin has no such file. An Ingress past the budget is closed.
  if (statuses.join() !== '200,503,404') throw new Error(`the loud tenant is not at its budget: ${statuses.join()}`);
}

async function whileLoud({ ports }, work) {
  let loud = true;
  const clients = many(LOUD_CLIENTS, async () => {
    for (;;) {
      await statusOf(ports.http, loudHost(0), COSTLY_PATH);
      if (!loud) return;
    }
  });
  const [result] = await Promise.all([work().finally(() => (loud = false)), ...clients]);
  return result;
}

async function p99({ ports }, seconds) {
  const log = join(tempDir(), 'requests.tsv');
  writeFileSync(log, '');
  const args = ['--h1', '-c', '16', '--rps', '60', '-H', ':authority: quiet.test', '--log-file', log];
  await h2load(`http://127.0.0.1:${ports.http}/1k`, seconds, args);
  const times = readFileSync(log, 'utf8')
    .trim()
    .split('\n')
    .map((line) => Number(line.split('\t')[2]));
  return times.sort((a, b) => a - b)[Math.floor(times.length * 0.99)] / 1000;
}

export const TENANTS = {
  name: 'tenants',
  fixedRival: true,
  async run(origin, { rounds, seconds }) {
    const quiet = [ingress('quiet'), service('quiet'), slice('quiet', origin.port, ORIGIN_ADDRESSES)];
    const pods = many(20, (index) => `127.0.0.${index + 1}`);
    const loud = [
      service('app', namespace),
      slice('app', origin.port, pods, namespace),
      many(LOUD_INGRESSES, loudIngress),
    ];
    const [beside, alone] = [await startPod([...quiet, ...loud]), await startPod(quiet)];
    await checkBudgetIsFull(beside);
    const measure = async (pod) => ({
      latency: await p99(pod, seconds),
      change: spread(await timesUntilLive(pod, pod.ports.http, (host) => ingress('new', { host, service: 'quiet' })))
        .median,
    });
    const results = [];
    for (let round = 0; round <= rounds; round++)
      results.push([await whileLoud(beside, () => measure(beside)), await measure(alone)]);
    // The first round warms both up.
    const columns = (key) => [0, 1].map((side) => results.slice(1).map((pair) => pair[side][key]));
    return [
      {
        title: "a quiet tenant's p99 beside the worst tenant that the budgets admit, against alone",
        ...compare(...columns('latency'), 'ms'),
      },
      {
        title: "the time until the quiet tenant's new Ingress is live, likewise",
        ...compare(...columns('change'), 'ms'),
      },
    ];
  },
};
