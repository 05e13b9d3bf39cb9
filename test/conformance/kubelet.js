/**
 * Stands in for the scheduler and the kubelet. A Pod is a local program in a network namespace of its own, on a bridge.
 * It changes the network, so it runs only under `runIsolated`.
 */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer, get } from 'node:https';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { isIsolated } from '../cluster/support/isolation.js';

const NODE = { name: 'stand-in', address: '10.244.0.1', port: 10250 };
const BRIDGE = `link add name pods address 02:00:00:00:00:01 type bridge
addr add ${NODE.address}/16 dev pods
link set pods up
`;
/** Takes the name of the link on the bridge, the Pod's address, and its command. */
const PLUG_IN = `ip link add name eth0 type veth peer name $0 netns $PPID
nsenter -t $PPID -n ip link set $0 master pods up
ip addr add $1/16 dev eth0; ip link set eth0 up; ip link set lo up
shift; exec "$@" 2>&1`;

const pathOf = ({ namespace, name }) => `/api/v1/namespaces/${namespace}/pods/${name}`;

export class Kubelet {
  /** By UID. */
  pods = new Map();
  lastHost = 1;

  /** `programs` has a command for the last part of each image's name. It must print a line once it listens. */
  constructor(cluster, programs) {
    this.cluster = cluster;
    this.programs = programs;
  }

  async start() {
    if (!isIsolated) throw new Error('the stand-in kubelet needs a network of its own');
    const { cluster } = this;
    execFileSync('ip', ['-batch', '-'], { input: BRIDGE });
    const [cert, key] = ['crt', 'key'].map((type) => readFileSync(join(cluster.dir, `certs/apiserver.${type}`)));
    createServer({ cert, key }, (request, response) => response.end(this.logOf(request.url))).listen(
      NODE.port,
      NODE.address,
    );
    await cluster.send('POST', '/api/v1/nodes', {
      metadata: { name: NODE.name },
      status: {
        addresses: [{ type: 'InternalIP', address: NODE.address }],
        daemonEndpoints: { kubeletEndpoint: { Port: NODE.port } },
      },
    });
    const url = `https://127.0.0.1:${cluster.port}/api/v1/pods?watch=1&resourceVersion=0&timeoutSeconds=86400`;
    const [events] = await once(
      get(url, { ca: cert, headers: { authorization: `Bearer ${cluster.token}` } }),
      'response',
    );
    createInterface(events)
      .on('line', (line) => this.onEvent(JSON.parse(line)).catch((error) => console.error(`kubelet: ${error.message}`)))
      // The API server is killed at the end of a run.
      .on('error', () => {});
  }

  async onEvent({ type, object }) {
    if (type === 'ERROR') throw new Error(object.message);
    const { uid, deletionTimestamp } = object.metadata;
    const pod = this.pods.get(uid) ?? { path: pathOf(object.metadata), log: [] };
    if (type === 'DELETED') this.pods.delete(uid);
    else this.pods.set(uid, pod);
    if (type === 'ADDED' && !deletionTimestamp) return this.run(object, pod);
    if (pod.stopped || (type !== 'DELETED' && !deletionTimestamp)) return;
    pod.stopped = true;
    pod.child?.kill();
    if (type !== 'DELETED') await this.cluster.send('DELETE', `${pod.path}?gracePeriodSeconds=0`);
  }

  async run({ metadata, spec }, pod) {
    const [{ image }] = spec.containers;
    const command = this.programs[/([^/:@]+)[:@]/.exec(image)?.[1]];
    if (!command) throw new Error(`no program for ${image}`);
    const binding = { metadata: { name: metadata.name }, target: { name: NODE.name } };
    await this.cluster.send('POST', `${pod.path}/binding`, binding);
    // The suite makes some Secrets after the Pods that mount them.
    let env;
    while (!pod.stopped && !(env = await this.prepare(metadata, spec).catch(() => undefined))) await sleep(250);
    if (pod.stopped) return;
    const host = ++this.lastHost;
    const ip = `10.244.${host >> 8}.${host & 255}`;
    const options = { env, stdio: ['ignore', 'pipe', 'inherit'] };
    pod.child = spawn('unshare', ['-n', 'sh', '-ec', PLUG_IN, `pod${host}`, ip, ...command], options);
    const lines = createInterface(pod.child.stdout).on('line', (text) => pod.log.push({ at: Date.now(), text }));
    await once(lines, 'line');
    // The TCP tests connect once, as soon as the Pods are ready, and count on the slow start of a real one.
    await sleep(1000);
    if (pod.stopped) return;
    const status = { phase: 'Running', podIP: ip, podIPs: [{ ip }], conditions: [{ type: 'Ready', status: 'True' }] };
    await this.cluster.send('PATCH', `${pod.path}/status`, { status }, 'application/merge-patch+json');
  }

  /** Writes the volumes of Secrets and ConfigMaps to files. Gives the container's environment, pointed at those. */
  async prepare(metadata, { containers: [{ env = [], volumeMounts = [] }], volumes }) {
    const root = join(this.cluster.dir, 'pods', metadata.uid);
    for (const { name, mountPath } of volumeMounts) {
      const { secret, configMap } = volumes.find((volume) => volume.name === name);
      if (!secret && !configMap) continue;
      const source = secret ? `secrets/${secret.secretName}` : `configmaps/${configMap.name}`;
      const { data } = await this.cluster.get(`/api/v1/namespaces/${metadata.namespace}/${source}`);
      for (const item of (secret ?? configMap).items ?? Object.keys(data).map((key) => ({ key, path: key }))) {
        const file = join(root, mountPath, item.path);
        mkdirSync(dirname(file), { recursive: true });
        writeFileSync(file, data[item.key], secret ? 'base64' : 'utf8');
      }
    }
    const valueOf = ({ value = '', valueFrom }) => {
      if (valueFrom) return metadata[valueFrom.fieldRef.fieldPath.replace('metadata.', '')];
      return volumeMounts.some(({ mountPath }) => value.startsWith(`${mountPath}/`)) ? root + value : value;
    };
    return Object.fromEntries([['PATH', process.env.PATH], ...env.map((each) => [each.name, valueOf(each)])]);
  }

  /** The API server fetches a Pod's log from its node, at /containerLogs/NAMESPACE/POD/CONTAINER. */
  logOf(url) {
    const { pathname, searchParams } = new URL(url, 'https://node');
    const [, , namespace, name] = pathname.split('/');
    const since = new Date(searchParams.get('sinceTime') ?? 0).getTime();
    const { log = [] } = [...this.pods.values()].find(({ path }) => path === pathOf({ namespace, name })) ?? {};
    return log.flatMap(({ at, text }) => (at >= since ? `${text}\n` : [])).join('');
  }
}
