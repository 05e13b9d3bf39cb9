import { execFileSync } from 'node:child_process';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCa } from '../support/certificates.js';
import { freePort, tempDir } from '../support/index.js';
import { ORIGIN_ADDRESSES, programOf } from './rig.js';

export const hostOf = (index) => `app-${index}.example.test`;
const base64 = (text) => Buffer.from(text).toString('base64');

function sliceOf(index, port, addresses) {
  const name = `app-${index}`;
  return {
    apiVersion: 'discovery.k8s.io/v1',
    kind: 'EndpointSlice',
    metadata: { name, labels: { 'kubernetes.io/service-name': name } },
    addressType: 'IPv4',
    ports: [{ name: 'http', port }],
    endpoints: addresses.map((address) => ({ addresses: [address] })),
  };
}

const apiVersion = 'gateway.networking.k8s.io/v1';

export function gatewayObjects(ports) {
  const controllerName = 'fairlead.dev/gateway-controller';
  return [
    { apiVersion, kind: 'GatewayClass', metadata: { name: 'fairlead' }, spec: { controllerName } },
    ...ports.map((port, index) => ({
      apiVersion,
      kind: 'Gateway',
      metadata: { name: `edge-${index}` },
      spec: { gatewayClassName: 'fairlead', listeners: [{ name: 'http', protocol: 'HTTP', port }] },
    })),
  ];
}

export function route(name, host, { to = name, gateway = 0, filters } = {}) {
  const rules = [{ filters, backendRefs: [{ name: to, port: 80 }] }];
  const spec = { parentRefs: [{ name: `edge-${gateway}` }], hostnames: [host], rules };
  return { apiVersion, kind: 'HTTPRoute', metadata: { name }, spec };
}

async function objectsOf(index, port, ca, asRoute) {
  const metadata = { name: `app-${index}` };
  const paths = [{ path: '/', pathType: 'Prefix', backend: { service: { ...metadata, port: { number: 80 } } } }];
  const spec = { ingressClassName: 'fairlead', rules: [{ host: hostOf(index), http: { paths } }] };
  const objects = [
    asRoute
      ? route(metadata.name, hostOf(index))
      : { apiVersion: 'networking.k8s.io/v1', kind: 'Ingress', metadata, spec },
    { apiVersion: 'v1', kind: 'Service', metadata, spec: { ports: [{ name: 'http', port: 80 }] } },
  ];
  if (index > 0) objects.push(sliceOf(index, port, ORIGIN_ADDRESSES));
  if (index % 10 === 9 && !asRoute) {
    const { cert, key } = await ca.issue(hostOf(index));
    spec.tls = [{ hosts: [hostOf(index)], secretName: metadata.name }];
    objects.push({
      apiVersion: 'v1',
      kind: 'Secret',
      type: 'kubernetes.io/tls',
      metadata,
      data: { 'tls.crt': base64(cert), 'tls.key': base64(key) },
    });
  }
  return objects;
}

/**
 * Manifests for so many Ingresses, each with its own host and Service and three endpoints. Every tenth has a
 * certificate. `setEndpoints` rewrites the one small file that holds the first Service's endpoints. With `gatewayPort`
 * they are HTTPRoutes on that port, without certificates.
 */
export async function writeIngresses(count, originPort, gatewayPort) {
  const manifests = join(tempDir(), 'manifests');
  const configDir = tempDir();
  mkdirSync(manifests);
  const ca = await createCa();
  const items = gatewayPort ? gatewayObjects([gatewayPort]) : [];
  for (let index = 0; index < count; index++)
    items.push(...(await objectsOf(index, originPort, ca, Boolean(gatewayPort))));
  writeFileSync(join(manifests, 'all.json'), JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
  const setEndpoints = (addresses) => {
    writeFileSync(`${manifests}.next`, JSON.stringify(sliceOf(0, originPort, addresses)));
    renameSync(`${manifests}.next`, join(manifests, 'first.json'));
  };
  setEndpoints(ORIGIN_ADDRESSES);
  const ports = { http: await freePort(), https: await freePort(), stats: await freePort(), health: await freePort() };
  const flags = [
    '--manifests',
    manifests,
    '--config-dir',
    configDir,
    '--workers',
    '1',
    '--bind-address',
    '127.0.0.1',
    ...Object.entries(ports).flatMap(([name, port]) => [`--${name}-port`, String(port)]),
  ];
  /** Another checkout renders its own config, in a folder of its own. */
  const folders = { fairlead: configDir, haproxy: configDir };
  const render = (engine = 'fairlead') => {
    const folder = (folders[engine] ??= tempDir());
    const args = [programOf(engine, 'fairlead'), 'render', ...flags, '--config-dir', folder];
    execFileSync(process.execPath, args, { stdio: 'ignore' });
    return join(folder, 'haproxy.cfg');
  };
  return { ports, flags, configDir, render, setEndpoints };
}
