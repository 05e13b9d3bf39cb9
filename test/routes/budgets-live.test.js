/** Tenants at and past their budgets, on a real proxy whose heaps are capped. It counts what the proxy holds, and takes no times. */
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { COST } from '../../controller/model/cost.ts';
import { startFairlead, startSidecar, writeManifests } from '../support/controller.js';
import { command, httpOrigin, tempDir } from '../support/index.js';
import { ingress, service, site, slice } from '../support/objects.js';
import { runs } from '../support/property-runs.js';

const MEBIBYTE = 2 ** 20;
const MEMORY = 256;
/** What docs/limits.md gives for that memory. */
const [INGRESS_BUDGET, NAMESPACE_BUDGET] = [32 * MEBIBYTE, 96 * MEBIBYTE];
const namespace = 'loud';
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const PODS = many(10, (index) => `127.0.0.${index + 1}`);
const MATCHED = `/${'a'.repeat(20)}b0`;

/** Each kind multiplies something else, and at `size` 1 is near the budget of one Ingress. All of them serve MATCHED. */
const KINDS = {
  backends: (size) => ({ paths: many(250 * size, (each) => `/p${each}`), settings: { 'rewrite-target': '/x' } }),
  patterns: (size) => ({
    hosts: 2,
    paths: many(350 * size, (each) => `/(.*a){20}.*b${each}`),
    settings: { 'use-regex': 'true' },
  }),
  hosts: (size) => ({ hosts: 1000 * size, paths: many(15, (each) => `/p${each}`) }),
  rules: (size) => ({
    settings: { 'request-headers': many(900 * size, (each) => `H${each % 20}: ${each}`).join('\n') },
  }),
  addresses: (size) => ({
    settings: {
      'deny-list': many(25_000 * size, (each) => `10.${each >> 16}.${(each >> 8) & 255}.${each & 255}`).join(),
    },
  }),
};

function loudIngress(name, { kind, size }) {
  const { hosts = 1, paths = [], settings = {} } = KINDS[kind](size);
  const annotations = Object.fromEntries(Object.entries(settings).map(([key, text]) => [`fairlead.dev/${key}`, text]));
  const object = ingress(name, { namespace, service: 'app', annotations });
  const [path] = object.spec.rules[0].http.paths;
  const http = { paths: [MATCHED, ...paths].map((each) => ({ ...path, path: each })) };
  object.spec.rules = many(hosts, (index) => ({ host: `h${index}.${name}.test`, http }));
  return object;
}

async function startCapped(objects) {
  const dir = tempDir();
  const [manifests, config, socket] = ['objects.json', 'config', 'master.sock'].map((name) => join(dir, name));
  writeManifests(manifests, objects);
  const args = ['controller', '--manifests', manifests, '--config-dir', config, '--master-socket', socket];
  const env = { ...process.env, FAIRLEAD_MEMORY_LIMIT: `${MEMORY}`, FAIRLEAD_PROXY_MEMORY: `${MEMORY * MEBIBYTE}` };
  const pod = await startFairlead(args, { engine: 'fairlead', wait: false, env });
  await pod.until(() => pod.output.includes("waiting for the proxy's master socket"));
  const proxy = startSidecar('fairlead', config, socket, { env });
  await pod.ready();
  const workers = async () => (await command(socket, 'show proc')).match(/^\d+(?=\s+worker)/gm);
  return Object.assign(pod, { proxy, socket, workers, write: (next) => writeManifests(manifests, next) });
}

/** What the backends and servers that the proxy holds for these names count as. */
function heldBytes(stats, start) {
  const rows = stats.split('\n').filter((row) => row.startsWith(start));
  return rows.reduce((sum, row) => sum + (row.includes(',BACKEND,') ? COST.section : COST.entry), 0);
}

test('no mix of Ingresses at and past the budgets, or of requests to them, costs a quiet tenant anything', async () => {
  const origin = await httpOrigin({ body: 'ok' });
  for (const host of PODS.slice(1)) await httpOrigin({ body: 'ok' }, { host, port: origin.port });
  const fixed = [...site('quiet', origin), service('app', namespace), slice('app', origin.port, PODS, namespace)];
  const pod = await startCapped(fixed);
  const workers = await pod.workers();
  const outcomes = new Set();
  let round = 0;

  const shape = fc.record({ kind: fc.constantFrom(...Object.keys(KINDS)), size: fc.constantFrom(0.5, 0.8, 1, 1.5, 3) });
  const property = fc.asyncProperty(fc.array(shape, { minLength: 6, maxLength: 6 }), async (shapes) => {
    const names = shapes.map((_, index) => `r${round}-${index}`);
    const marker = `marker-${round++}`;
    const loud = names.map((name, index) => loudIngress(name, shapes[index]));
    pod.write([...fixed, ...loud, ingress(marker, { service: 'quiet' })]);
    await pod.until(
      async () => {
        outcomes.add(`quiet ${(await pod.get('quiet.test')).status}`);
        return (await pod.get(`${marker}.test`)).status === 200;
      },
      { timeout: 200_000 },
    );

    const stats = await command(pod.socket, '@1 show stat');
    expect(heldBytes(stats, `${namespace}_`)).toBeGreaterThan(0);
    expect(heldBytes(stats, `${namespace}_`)).toBeLessThan(NAMESPACE_BUDGET);
    for (const [index, name] of names.entries()) {
      expect(heldBytes(stats, `${namespace}_${name}_`)).toBeLessThan(INGRESS_BUDGET);
      const host = `h0.${name}.test`;
      const { status } = await pod.get(host, MATCHED);
      // A closed Ingress loses its patterns, and with them its host.
      const closed = status === 503 || (status === 404 && shapes[index].kind === 'patterns');
      outcomes.add(`loud ${closed ? 'closed' : status}`);
      if (closed) await pod.until(() => new RegExp(`${name}.*TooLarge|TooLarge.*${name}`).test(pod.output));
      // No pattern matches it, and each must read all of it: the search ends, or its budget of steps does.
      const [costly, quiet] = await Promise.all([pod.get(host, `/${'a'.repeat(15_000)}`), pod.get('quiet.test')]);
      expect([404, 500, 503]).toContain(costly.status);
      outcomes.add(`quiet ${quiet.status}`);
    }
  });
  // The example fills the namespace's budget with Ingresses that each fit their own.
  const full = many(6, () => ({ kind: 'backends', size: 0.8 }));
  await fc.assert(property, { ...runs(4), examples: [[full]], endOnFailure: true });

  expect(outcomes).toEqual(new Set(['loud 200', 'loud closed', 'quiet 200']));
  expect(pod.output).toMatch(/ingress-budget/);
  expect(pod.output).toMatch(/namespace-budget/);
  expect(await pod.workers()).toEqual(workers);
  expect(await pod.metric('reloads_total{result="refused"}')).toBe(0);
  expect(pod.proxy.output).not.toContain('[ALERT]');
}, 900_000);
