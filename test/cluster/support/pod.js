/** Stands in for the kubelet: runs the containers of a pod template as processes, with their commands unchanged. */
import { copyFileSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import { onCleanup, tempDir } from '../../support/cleanup.js';
import { request } from '../../support/client.js';
import { clientOf } from '../../support/controller.js';
import { startProcess } from '../../support/processes.js';
import { FAIRLEAD, FAIRLEAD_PROXY } from '../../support/programs.js';

export const CHART = fileURLToPath(new URL('../../../charts/fairlead', import.meta.url));

/** The pods share the tests' one network, so each is told to listen on its own address. */
const OWN_ADDRESS = {
  controller: {
    extraEnvs: [{ name: 'POD_IP', valueFrom: { fieldRef: { fieldPath: 'status.podIP' } } }],
    extraArgs: { 'bind-address': '$(POD_IP)', 'lease-duration': 4 },
    shutdownDelaySeconds: 2,
  },
  proxy: { workers: 1, engine: process.env.ENGINE ?? 'fairlead' },
};

/** Runs `helm install` or `helm upgrade` for a release named after its namespace, and gives what it printed. */
export function helm(cluster, verb, namespace, values = {}) {
  const base = join(cluster.dir, 'values.yaml');
  writeFileSync(base, stringify(OWN_ADDRESS));
  const args = [verb, 'fairlead', CHART, '--namespace', namespace, '--values', base, '--values', '-'];
  return cluster.run('helm', args, stringify(values));
}

/** Records a Pod as running and ready at an address, so that the controller manager puts it in EndpointSlices. */
export async function registerPod(cluster, metadata, address, spec = { containers: [{ name: 'app', image: 'app' }] }) {
  const { nodeName = 'node' } = spec;
  const account = { name: spec.serviceAccountName ?? 'default', namespace: metadata.namespace };
  const pod = { apiVersion: 'v1', kind: 'Pod', metadata, spec: { ...spec, nodeName } };
  await cluster.apply(
    { apiVersion: 'v1', kind: 'Node', metadata: { name: nodeName } },
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata: account },
    pod,
  );
  const conditions = [{ type: 'Ready', status: 'True' }];
  await cluster.setStatus(pod, { phase: 'Running', podIP: address, podIPs: [{ ip: address }], conditions });
  return pod;
}

let podCount = 0;

/** Starts a pod of the installed Deployment. Gives a client, `controller`, `proxy`, `restart(container)` and `register()`. */
export async function startPod(cluster, namespace, { env: extraEnv, wait = true } = {}) {
  const deployment = await cluster.get(`/apis/apps/v1/namespaces/${namespace}/deployments/fairlead`);
  const { metadata, spec } = deployment.spec.template;
  const dir = tempDir();
  const name = `fairlead-${++podCount}`;
  const address = `198.18.100.${podCount}`;
  for (const folder of ['bin', ...spec.volumes.map((volume) => volume.name)]) mkdirSync(join(dir, folder));
  symlinkSync(FAIRLEAD, join(dir, 'bin/fairlead'));
  symlinkSync(FAIRLEAD_PROXY, join(dir, 'bin/fairlead-proxy'));
  writeFileSync(join(dir, 'token/token'), await cluster.tokenOf(namespace, spec.serviceAccountName));
  writeFileSync(join(dir, 'token/namespace'), namespace);
  copyFileSync(cluster.caFile, join(dir, 'token/ca.crt'));

  const fields = {
    'metadata.name': name,
    'metadata.namespace': namespace,
    'status.podIP': address,
    'spec.nodeName': 'node',
  };
  const start = (container) => {
    const env = Object.fromEntries(
      container.env.map((item) => [item.name, item.value ?? fields[item.valueFrom.fieldRef.fieldPath]]),
    );
    const words = [...container.command, ...container.args].map((word) =>
      word.replaceAll(/\$\((\w+)\)/g, (all, key) => env[key] ?? all),
    );
    // These mounts are seen by this one container only. All of the chart's are under /run or /var/lib.
    const mounts = container.volumeMounts.map(
      ({ name: volume, mountPath }) => `mkdir -p ${mountPath} && mount --bind ${dir}/${volume} ${mountPath}`,
    );
    const { runAsUser, runAsGroup } = spec.securityContext;
    const script = [
      'mount -t tmpfs none /run',
      'mount -t tmpfs none /var/lib',
      ...mounts,
      `exec unshare --map-user=${runAsUser} --map-group=${runAsGroup} "$@"`,
    ];
    return startProcess('unshare', ['-m', 'sh', '-c', script.join(' && '), 'sh', ...words], {
      keep: true,
      env: {
        PATH: `${dir}/bin:${dirname(process.execPath)}:${process.env.PATH}`,
        KUBERNETES_SERVICE_HOST: '127.0.0.1',
        KUBERNETES_SERVICE_PORT: cluster.port,
        ...extraEnv,
        ...env,
      },
    });
  };

  const ports = Object.fromEntries(
    spec.containers.flatMap((container) => container.ports.map((port) => [port.name, port.containerPort])),
  );
  const pod = { name, dir, ...clientOf(ports, () => pod.controller.output + pod.proxy.output.slice(-500), address) };
  pod.restart = (which) => (pod[which] = start(spec.containers.find((container) => container.name === which)));
  pod.kill = () => Promise.all([pod.controller.killGroup(), pod.proxy.killGroup()]);
  // Whichever test restarts its containers, they last as long as the pod.
  onCleanup(pod.kill);
  pod.register = (nodeName) =>
    registerPod(cluster, { name, namespace, labels: metadata.labels }, address, { ...spec, nodeName });
  pod.emptyVolume = () => rmSync(join(dir, 'shared/config'), { recursive: true });
  pod.engine = spec.containers[1].args[0] === 'haproxy' ? 'haproxy' : 'fairlead';
  /** Whether every container passes its own readiness probe. */
  pod.isReady = async () => {
    const probes = spec.containers.map(({ readinessProbe: { httpGet } }) =>
      request(ports[httpGet.port], { host: address, path: httpGet.path }),
    );
    return (await Promise.all(probes)).every(({ status }) => status === 200);
  };
  for (const container of spec.containers) pod.restart(container.name);
  if (wait) await pod.until(pod.isReady);
  return pod;
}
