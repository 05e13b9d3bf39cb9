// What the firewall adds to a request: the CPU time of the proxy, the agent and its inspectors, against an open route.
import { BROWSER, TEST_REQUEST } from '../support/firewall.js';
import { ingress, service, slice } from '../support/objects.js';
import { startPod, statusOf } from './pod.js';
import { measure, ORIGIN_ADDRESSES, processTree, wrk } from './rig.js';
import { compare } from './traffic.js';

const HEADERS = Object.entries(BROWSER).map(([name, value]) => `${name}: ${value}`);
/** V8 compiles code by how often it has run, so the warm-up is counted in requests. */
const WARM_REQUESTS = 10_000;
const ROUTES = {
  core: { 'fairlead.dev/firewall': 'block' },
  baseline: { 'fairlead.dev/firewall': 'block', 'fairlead.dev/firewall-core-rules': 'false' },
  open: {},
};

export const FIREWALL = {
  name: 'firewall',
  fixedRival: true,
  async run(origin, { rounds, seconds }) {
    const routes = Object.entries(ROUTES).map(([name, annotations]) => ingress(name, { service: 'app', annotations }));
    const { pid, ports } = await startPod([...routes, service('app'), slice('app', origin.port, ORIGIN_ADDRESSES)]);
    const status = await statusOf(ports.http, 'core.test', TEST_REQUEST);
    if (status !== 403) throw new Error(`the firewall answers an attack with ${status}; is libmodsecurity3 installed?`);
    const costs = { core: [], baseline: [], open: [] };
    for (let round = 0; round < rounds; round++) {
      for (const [name, list] of Object.entries(costs)) {
        const options = { connections: 16, headers: [...HEADERS, `Host: ${name}.test`] };
        const load = (time) => wrk(`http://127.0.0.1:${ports.http}/1k?q=red+shoes&page=2`, time, options);
        if (round === 0) for (let sent = 0; sent < WARM_REQUESTS;) sent += await load(2);
        list.push(1e6 / (await measure(processTree(pid), load, seconds)).perCpuSecond);
      }
    }
    return [
      {
        title: 'a GET through the Core Rule Set, against an open route',
        ...compare(costs.core, costs.open, 'µs of CPU'),
      },
      { title: 'the same with only the baseline rules', ...compare(costs.baseline, costs.open, 'µs of CPU') },
    ];
  },
};
