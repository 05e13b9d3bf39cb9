// `npm run soak [MINUTES]`: `fairlead run` under checked traffic and ten changes a second, while workers are killed, pods
// and a replica roll, and DNS breaks. It fails on a lost request that was not in a killed worker, or if memory, descriptors or
// the config folder grow.
import { mkdirSync, readdirSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { dnsServer } from '../backend/dns-server.js';
import { megabytes, processTree, spread } from '../bench/rig.js';
import build from '../support/build.js';
import { selfSigned } from '../support/certificates.js';
import { cleanUp } from '../support/cleanup.js';
import { freePort, request, tempDir } from '../support/index.js';
import { ingress, service, slice } from '../support/objects.js';
import { unreliableDns, workerKiller } from './faults.js';
import { rollingPod, rollingReplica, startReplica } from './rolling.js';
import { startCheckedOrigin, startTraffic, unlessStuck } from './traffic.js';

const minutes = Number(process.argv[2] ?? 20);
if (!(minutes > 0)) throw new Error(`give the minutes as a number, such as 'npm run soak 4', not '${process.argv[2]}'`);
const SAMPLES = 40;
/** The last quarter of the run may exceed the second by this much. The first quarter is warm-up. */
const GROWTH = 1.1;
const PODS = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];

await build();
const originPort = await freePort();
for (const pod of PODS) await startCheckedOrigin(originPort, pod);
const certificates = await Promise.all([1, 2, 3].map(() => selfSigned('a.test')));
const dns = await unreliableDns(PODS);
const app = await rollingPod(originPort);

/** Each step changes one thing in turn: the endpoints, a setting, the set of Ingresses, or the certificate. */
function objectsAt(step) {
  const [endpoints, setting, other, certificate] = [3, 2, 1, 0].map((offset) => Math.floor((step + offset) / 4));
  const { cert, key } = certificates[certificate % certificates.length];
  const annotations = {
    'nginx.ingress.kubernetes.io/ssl-redirect': 'false',
    'nginx.ingress.kubernetes.io/proxy-read-timeout': String(60 + setting),
  };
  return [
    ingress('main', { host: 'a.test', service: 'app', secret: 'site', annotations }),
    ...Array.from({ length: 50 }, (_, index) => ingress(`other-${other + index}`, { service: 'app' })),
    ingress('rolled', { host: 'c.test' }),
    service('rolled'),
    slice('rolled', originPort, app.endpoints),
    ingress('external', { host: 'b.test', service: 'external' }),
    {
      apiVersion: 'v1',
      kind: 'Service',
      metadata: { name: 'external' },
      spec: { type: 'ExternalName', externalName: dns.name, ports: [{ port: 80, targetPort: originPort }] },
    },
    { apiVersion: 'v1', kind: 'Service', metadata: { name: 'app' }, spec: { ports: [{ port: 80 }] } },
    {
      apiVersion: 'v1',
      kind: 'Secret',
      type: 'kubernetes.io/tls',
      metadata: { name: 'site' },
      stringData: { 'tls.crt': cert, 'tls.key': key },
    },
    {
      apiVersion: 'discovery.k8s.io/v1',
      kind: 'EndpointSlice',
      metadata: { name: 'app', labels: { 'kubernetes.io/service-name': 'app' } },
      addressType: 'IPv4',
      ports: [{ port: originPort }],
      endpoints: PODS.toSpliced(endpoints % PODS.length, 1).map((pod) => ({ addresses: [pod] })),
    },
  ];
}

const dir = tempDir();
const [manifests, configDir] = ['manifests', 'config'].map((name) => join(dir, name));
mkdirSync(manifests);
let step = 0;
function change() {
  writeFileSync(join(dir, 'next'), JSON.stringify({ apiVersion: 'v1', kind: 'List', items: objectsAt(step++) }));
  renameSync(join(dir, 'next'), join(manifests, 'all.json'));
}
change();

const alerts = [];
const source = ['--manifests', manifests, '--http3', '--workers=2', `--name-server=${dns.address}`];
const replica = await startReplica([...source, '--config-dir', configDir], alerts);
const { ports } = replica;
const killer = workerKiller(() => processTree(replica.pid));
// The name server's outages wait for queries, so those of a second replica must not count.
const rolled = await rollingReplica(
  ['--manifests', manifests, '--http3', '--workers=1', `--name-server=${(await dnsServer({})).address}`],
  alerts,
);

function sample() {
  const pids = processTree(replica.pid);
  const files = readdirSync(configDir, { recursive: true }).map((name) =>
    statSync(join(configDir, name), { throwIfNoEntry: false }),
  );
  return {
    'memory (MB)': megabytes(pids),
    descriptors: pids.reduce((sum, pid) => sum + readdirSync(`/proc/${pid}/fd`).length, 0),
    'config folder (KB)': files.reduce((sum, stats) => sum + (stats?.isFile() ? stats.size : 0), 0) / 1024,
  };
}

const route = { httpPort: ports.http, httpsPort: ports.https, wasLost: killer.wasLost };
const traffics = [
  startTraffic({ ...route, pause: 40 }),
  startTraffic({ ...route, host: 'b.test', pause: 400 }),
  startTraffic({ ...route, host: 'c.test', pause: 400, chatLength: 20 }),
  startTraffic({ httpPort: () => rolled.ports.http, httpsPort: () => rolled.ports.https, pause: 200, chatLength: 20 }),
];
const total = (name) => traffics.reduce((sum, traffic) => sum + traffic[name], 0);
let breaking = true;
async function repeat([name, fault]) {
  for (let going = true; going; going = breaking) await unlessStuck(fault(), name);
}
const faults = Promise.all(
  Object.entries({ 'a DNS outage': dns.breakOnce, "a pod's end": app.roll, "a replica's end": rolled.roll }).map(
    repeat,
  ),
);
// By the clock, because a busy process's intervals run late.
const began = Date.now();
const changing = setInterval(() => step * 100 <= Date.now() - began && change(), 25);
const samples = [];
while (samples.length < SAMPLES && traffics.every(({ failures }) => failures.length === 0)) {
  await sleep((minutes * 60_000) / SAMPLES);
  samples.push(sample());
  await killer.kill();
  const figures = Object.entries(samples.at(-1)).map(([name, value]) => `${name} ${Math.round(value)}`);
  console.log(`${total('requests')} requests, ${step} changes, ${figures.join(', ')}`);
}
breaking = false;
await faults;
clearInterval(changing);
await Promise.all(traffics.map((traffic) => traffic.stop()));

const deaths = alerts.filter((line) => line.includes('was killed by SIGKILL'));
const failures = [
  ...traffics.flatMap((traffic) => traffic.failures),
  ...alerts.filter((line) => !deaths.includes(line)),
];
if (deaths.length > killer.kills) failures.push(`${deaths.length} workers died, and ${killer.kills} were killed`);
for (const name of samples.length === SAMPLES ? Object.keys(samples[0]) : []) {
  // The folder also holds the files of reloads that are under way, so only its smallest size shows a leak.
  const typical = (values) => (name.startsWith('config') ? Math.min(...values) : spread(values).median);
  const [early, late] = [1, 3].map((quarter) =>
    typical(samples.slice((quarter * SAMPLES) / 4, ((quarter + 1) * SAMPLES) / 4).map((each) => each[name])),
  );
  console.log(`${name}: ${Math.round(early)} in the second quarter, ${Math.round(late)} in the last`);
  if (late > early * GROWTH) failures.push(`${name} grew`);
}
const reloads = (await request(ports.health, '/metrics')).body.match(/^fairlead\w*reloads\w*.*$/gm) ?? [];
console.log(
  `${total('requests')} requests, ${total('messages')} WebSocket messages, ${step} changes; ${reloads.join('; ')}`,
);
console.log(
  `${dns.outages} DNS outages; ${killer.kills} workers killed, with ${total('lost')} requests and WebSockets in them`,
);
console.log(`${app.rolls} pods and ${rolled.rolls} replicas replaced`);
console.log(failures.length === 0 ? 'The soak passed.' : `The soak failed:\n${failures.join('\n')}`);
await cleanUp();
process.exitCode = failures.length === 0 ? 0 : 1;
