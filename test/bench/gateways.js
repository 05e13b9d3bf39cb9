// What 5,000 HTTPRoutes cost a change and a request.
import { startLoad } from '../support/controller.js';
import { eventually, freePort, request } from '../support/index.js';
import { ingress, service, slice } from '../support/objects.js';
import { gatewayObjects, hostOf, route } from './ingresses.js';
import { startPod, timesUntilLive } from './pod.js';
import { ORIGIN_ADDRESSES, cpuSeconds, measure, overHosts, processTree, spread, wrk } from './rig.js';
import { compare, compareWork } from './traffic.js';

const LARGE = 5000;
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Each route has its own host, and a Service with three endpoints. Without Gateways, the routes are Ingresses. */
async function startRoutes(origin, count, gateways = 1) {
  const ports = [];
  while (ports.length < gateways) ports.push(await freePort());
  const routeOf = (name, host, to, index) =>
    gateways > 0 ? route(name, host, { to, gateway: index % gateways }) : ingress(name, { host, service: to });
  const pod = await startPod([
    ...gatewayObjects(ports),
    ...many(count, (index) => {
      const name = `app-${index}`;
      return [routeOf(name, hostOf(index), name, index), service(name), slice(name, origin.port, ORIGIN_ADDRESSES)];
    }),
  ]);
  return { ...pod, port: ports[0] ?? pod.ports.http, routeFor: (host) => routeOf('new', host, 'app-0', 0) };
}

const newRoute = (name, what, gateways) => ({
  name,
  fixedRival: true,
  async run(origin, { rounds }) {
    const pods = [await startRoutes(origin, LARGE, gateways), await startRoutes(origin, LARGE, 0)];
    const [times, costs] = [pods.map(() => []), pods.map(() => [])];
    // The first round warms both up.
    for (let round = 0; round <= rounds; round++) {
      for (const [index, pod] of pods.entries()) {
        const pids = processTree(pod.pid);
        const before = cpuSeconds(pids);
        const taken = await timesUntilLive(pod, pod.port, pod.routeFor);
        if (round === 0) continue;
        times[index].push(spread(taken).median);
        costs[index].push(((cpuSeconds(pids) - before) * 1000) / taken.length);
      }
    }
    return [
      { title: `a new route is live among ${what}, against 5,000 Ingresses`, ...compare(...times, 'ms') },
      { title: 'what that costs the controller and the proxy', ...compare(...costs, 'ms of CPU') },
    ];
  },
});

const script = overHosts(many(9, hostOf));
const load = ({ port }, seconds) => wrk(`http://127.0.0.1:${port}/1k`, seconds, { script });

const requestCost = {
  name: 'http-routes',
  fixedRival: true,
  title: 'request rate with 5,000 HTTPRoutes, against ourselves with 10',
  async run(origin, { rounds, seconds }) {
    const pods = [await startRoutes(origin, LARGE), await startRoutes(origin, 10)];
    const results = new Map(pods.map((pod) => [pod, []]));
    for (const pod of pods) await load(pod, Math.min(5, rounds * seconds));
    for (let round = 0; round < rounds; round++) {
      for (const pod of round % 2 === 0 ? pods : pods.toReversed()) {
        const proxy = processTree(pod.pid).slice(1);
        results.get(pod).push(await measure(proxy, (duration) => load(pod, duration), seconds));
      }
    }
    return compareWork([...results.values()]);
  },
};

const routeEdits = {
  name: 'route-edits',
  fixedRival: true,
  async run(origin, { rounds, seconds }) {
    const pod = await startRoutes(origin, LARGE);
    const host = 'edited.example.test';
    const edit = (version) => {
      const value = String(version);
      const filters = [
        { type: 'ResponseHeaderModifier', responseHeaderModifier: { set: [{ name: 'x-version', value }] } },
      ];
      pod.change(route('edited', host, { to: `app-${version % 2}`, filters }));
      const isLive = async () =>
        (await request(pod.port, { path: '/1k', headers: { host } })).headers['x-version'] === value;
      return eventually(isLive, { interval: 5, timeout: 60_000 });
    };
    await edit(0);
    const target = { address: '127.0.0.1', ports: { http: pod.port } };
    const loads = [true, false].map((keepAlive) => startLoad(target, host, { keepAlive, path: '/1k' }));
    let edits = 0;
    for (const end = performance.now() + rounds * seconds * 1000; performance.now() < end;) await edit(++edits);
    const results = await Promise.all(loads.map((each) => each.stop()));
    const lost = results.flatMap(({ failures }) => failures).length;
    const sent = results.reduce((sum, { answered }) => sum + answered, lost);
    return {
      title: `requests lost while one of 5,000 HTTPRoutes is edited ${edits} times`,
      unit: `of ${sent}`,
      ours: spread([lost]),
    };
  },
};

export const GATEWAYS = [
  newRoute('new-route', '5,000 HTTPRoutes', 1),
  newRoute('gateways', '5,000 HTTPRoutes of 100 Gateways', 100),
  requestCost,
  routeEdits,
];
