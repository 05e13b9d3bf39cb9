// Starts a cluster and Fairlead, and runs the suite against them. run.js starts this in a network of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Cluster } from '../../cluster/support/api-server.js';
import { gatewayCrds, installCrds } from '../../cluster/support/gateway-api.js';
import { cleanUp } from '../../support/cleanup.js';
import { startFairlead } from '../../support/controller.js';
import { Kubelet } from '../kubelet.js';

/** The suite skips the tests of a feature that the class does not list, and still exits with 0. */
const TESTS_OUTSIDE_MESH = 131;
const PROFILES = ['HTTP', 'GRPC', 'TLS', 'TCP', 'UDP'].map((name) => `GATEWAY-${name}`);
const CONTROLLERS = ['deployment', 'replicaset', 'endpoint', 'endpointslice', 'namespace', 'garbagecollector'];

const [folder, ...words] = process.argv.slice(2);
const names = words.filter((word) => !word.startsWith('-'));
const suiteFlags = words.filter((word) => word.startsWith('-'));
const logs = { suite: join(folder, 'suite.log'), fairlead: join(folder, 'fairlead.log') };

/** The suite's CoreDNS would forward to public resolvers. Its test needs only a reply, so this returns the query. */
const NAME_SERVER = `const socket = require('dgram').createSocket('udp4').bind(53, () => console.log('listening'));
  socket.on('message', (query, from) => { query[2] |= 0x80; socket.send(query, from.port, from.address); });`;

async function startCluster() {
  const cluster = await Cluster.start({ flags: { 'disable-admission-plugins': 'ServiceAccount' } });
  await installCrds(cluster, gatewayCrds());
  cluster.startControllerManager(CONTROLLERS, ['--kube-api-qps=200', '--kube-api-burst=400']);
  const programs = { 'echo-basic': [join(folder, 'echo-basic')], coredns: [process.execPath, '-e', NAME_SERVER] };
  await new Kubelet(cluster, programs).start();
  return cluster;
}

async function serve(cluster) {
  const gatewayClass = {
    apiVersion: 'gateway.networking.k8s.io/v1',
    kind: 'GatewayClass',
    metadata: { name: 'fairlead' },
    spec: { controllerName: 'fairlead.dev/gateway-controller' },
  };
  await cluster.apply(gatewayClass);
  const flags = [`--kubeconfig=${cluster.kubeconfig}`, '--gateway-addresses=198.18.1.0/24'];
  const fairlead = await startFairlead(['run', ...flags]);
  const log = createWriteStream(logs.fairlead);
  log.write(fairlead.output);
  for (const stream of [fairlead.child.stdout, fairlead.child.stderr]) stream.pipe(log, { end: false });
  await fairlead.until(async () => (await cluster.get(gatewayClass)).status.supportedFeatures.length > 0);
}

/** Gives the exit code, and the names of the tests by their result. */
async function runSuite(cluster) {
  const flags = [
    '-test.v',
    '-test.parallel=64',
    '-test.timeout=20m',
    ...(names.length > 0 ? [`-test.run=TestConformance/^(${names.join('|')})$`] : []),
    '-gateway-class=fairlead',
    `-conformance-profiles=${PROFILES.join()}`,
    '-usable-address=198.18.1.200',
    '-unusable-address=198.18.2.1',
    '-cleanup-base-resources=false',
    ...suiteFlags,
  ];
  const env = { ...process.env, KUBECONFIG: cluster.kubeconfig };
  const suite = spawn(join(folder, 'gateway.test'), flags, { env, stdio: ['ignore', 'pipe', 'inherit'] });
  suite.stdout.pipe(createWriteStream(logs.suite));
  const results = { PASS: [], FAIL: [], SKIP: [] };
  createInterface(suite.stdout).on('line', (line) => {
    const [, result, name] = /^ {4}--- (PASS|FAIL|SKIP): TestConformance\/(\w+) /.exec(line) ?? [];
    if (result && !name.startsWith('Mesh')) results[result].push(name);
    if (/^\s*(--- FAIL|Error:|Messages:)/.test(line)) console.log(line);
  });
  const [code] = await once(suite, 'close');
  return { code, results };
}

try {
  const cluster = await startCluster();
  await serve(cluster);
  console.log(`Running the suite. Its output goes to ${logs.suite}, and Fairlead's to ${logs.fairlead}.`);
  const { code, results } = await runSuite(cluster);
  const expected = names.length || TESTS_OUTSIDE_MESH;
  for (const name of results.SKIP) console.log('skipped:', name);
  for (const name of results.FAIL) console.log('failed:', name);
  console.log(`${results.PASS.length} of ${expected} tests passed. The suite's exit code is ${code}.`);
  process.exitCode = code === 0 && results.PASS.length === expected ? 0 : 1;
} catch (error) {
  console.error(error);
  process.exitCode = 1;
}
await cleanUp();
process.exit();
