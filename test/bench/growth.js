// What ten times as much of each input costs `fairlead run`, from its start until it is ready.
import { setTimeout as sleep } from 'node:timers/promises';
import { selfSigned } from '../support/certificates.js';
import { gateway, gatewayClass, httpRoute } from '../support/gateway-objects.js';
import { freePort } from '../support/index.js';
import { ingress, service, slice, tlsSecret } from '../support/objects.js';
import { startPod, statusOf } from './pod.js';
import { cpuSeconds, megabytes, processTree, spread } from './rig.js';
import { compare } from './traffic.js';

const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const address = (index) => `127.${1 + (index >> 16)}.${(index >> 8) & 255}.${index & 255}`;
const own = (key, value) => ({ annotations: { [`fairlead.dev/${key}`]: value } });
const app = (name, options) => ingress(name, { service: 'app', ...options });

function withPaths(object, paths) {
  const { http } = object.spec.rules[0];
  http.paths.push(...paths.map((path) => ({ ...http.paths[0], path })));
  return object;
}

/** The usual size of each input, and the objects that have so many of it. */
const INPUTS = {
  Ingresses: [1000, (count) => many(count, (index) => app(`app-${index}`))],
  HTTPRoutes: [
    500,
    async (count) => [
      gatewayClass(),
      gateway('edge', [await freePort()]),
      ...many(count, (index) => {
        const route = httpRoute(`route-${index}`, 'edge', 'app');
        return { ...route, spec: { ...route.spec, hostnames: [`route-${index}.test`] } };
      }),
    ],
  ],
  'paths of one host': [
    2000,
    (count) => [
      withPaths(
        app('paths'),
        many(count, (index) => `/p${index}`),
      ),
    ],
  ],
  'patterns of one host': [
    500,
    (count) => [
      withPaths(
        app('patterns', own('use-regex', 'true')),
        many(count, (index) => `/p${index}/[a-z]+`),
      ),
    ],
  ],
  'endpoints of one Service': [
    2000,
    (count) => [ingress('wide'), service('wide'), slice('wide', 9, many(count, address))],
  ],
  'ranges of one allow-list': [5000, (count) => [app('listed', own('allow-list', many(count, address).join()))]],
  certificates: [
    200,
    async (count) => {
      const objects = [];
      for (const name of many(count, (index) => `site-${index}`))
        objects.push(app(name, { secret: name }), tlsSecret(name, await selfSigned(`${name}.test`)));
      return objects;
    },
  ],
  'canaries by header': [
    200,
    (count) =>
      many(count, (index) => [
        app(`main-${index}`),
        app(`canary-${index}`, {
          host: `main-${index}.test`,
          annotations: { 'fairlead.dev/canary': 'true', 'fairlead.dev/canary-by-header': `x-${index}` },
        }),
      ]).flat(),
  ],
};

async function costOf(origin, objects) {
  const pod = await startPod([ingress('app'), service('app'), slice('app', origin.port), ...objects]);
  const pids = processTree(pod.pid);
  const cost = { cpu: cpuSeconds(pids), memory: megabytes(pids) };
  // A problem is logged once it has lasted a second.
  await sleep(1500);
  const [problem = ''] = /"level":"warn".*/.exec(pod.errors()) ?? [];
  if (problem || (await statusOf(pod.ports.http, 'app.test')) !== 200) throw new Error(`not all is served: ${problem}`);
  await pod.stop();
  return cost;
}

export const GROWTH = {
  name: 'growth',
  fixedRival: true,
  async run(origin) {
    const rows = [];
    for (const [name, [usual, make]] of Object.entries(INPUTS)) {
      const [small, large] = [await costOf(origin, await make(usual)), await costOf(origin, await make(usual * 10))];
      const title = `${(usual * 10).toLocaleString('en')} ${name}, against a tenth as many`;
      rows.push({ title, ...compare([large.cpu], [small.cpu], 'CPU-seconds') });
      rows.push({ title, ...compare([large.memory], [small.memory], 'MB') });
    }
    const { cpu, memory } = await costOf(origin, []);
    const title = 'one Ingress';
    return [
      ...rows,
      { title, unit: 'CPU-seconds', ours: spread([cpu]) },
      { title, unit: 'MB', ours: spread([memory]) },
    ];
  },
};
