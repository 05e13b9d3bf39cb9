/** Objects in, a plan out, without a cluster or any I/O. */
import { createPlanner } from '../../../controller/planner.ts';
import { Store } from '../../../controller/source/store.ts';
import { selfSigned } from '../../support/certificates.js';

const FALLBACK = await selfSigned('fallback.invalid');

export function planOptions(more = {}) {
  return {
    ingressClass: 'fairlead',
    profile: 'standard',
    engine: 'fairlead',
    configMap: { namespace: 'system', name: 'config' },
    configDir: '/etc/fairlead',
    bindAddress: '127.0.0.1',
    ipv6: false,
    httpPort: 8080,
    httpsPort: 8443,
    statsPort: 8404,
    publicHttpsPort: 443,
    healthPort: 10254,
    workers: 1,
    standalone: true,
    fromFiles: true,
    nameServers: [],
    fallbackCertificate: FALLBACK.pem,
    ...more,
  };
}

export function storeOf(objects) {
  const store = new Store();
  for (const object of objects) store.set(object.kind, object);
  return store;
}

/** Gives the `plan`, and `apply(objects, removed)` for the next one. */
export function planning(objects, options = {}) {
  const store = storeOf(objects);
  if (!options.configMap && !store.get('ConfigMap', 'system', 'config')) store.set('ConfigMap', config({}));
  const planner = createPlanner(planOptions(options), options.inputs);
  const state = {
    store,
    planner,
    apply(changed = [], removed = []) {
      for (const object of changed) store.set(object.kind, object);
      for (const object of removed) store.delete(refOf(object));
      return (state.plan = planner.update(store, store.takeChanges()));
    },
  };
  state.apply();
  return state;
}

export const refOf = ({ kind, metadata: { namespace, name } }) => ({ kind, namespace, name });
export const configText = (plan) => Buffer.concat(plan.config).toString();
export const problemLines = (plan) =>
  plan.problems.map(({ object, effect, reason, message }) => `${object.name} ${effect} ${reason}: ${message}`);

export const object = (kind, namespace, name, rest = {}, metadata = {}) => ({
  kind,
  metadata: { namespace, name, ...metadata },
  ...rest,
});
export const config = (data) => object('ConfigMap', 'system', 'config', { data });

export function secret(namespace, name, data) {
  const encoded = Object.entries(data).map(([key, text]) => [key, Buffer.from(text).toString('base64')]);
  return object('Secret', namespace, name, { data: Object.fromEntries(encoded) });
}

export async function tlsSecret(namespace, name, host) {
  const { cert, key } = await selfSigned(host);
  return secret(namespace, name, { 'tls.crt': cert, 'tls.key': key });
}

/** `service`, or `service:port` with a number or a name. */
export function backend(text) {
  const [name, port = '80'] = text.split(':');
  return { service: { name, port: /^\d+$/.test(port) ? { number: +port } : { name: port } } };
}

/** A path is its text, or `[text, pathType, backend]`. An empty host means none. `age` is in days. */
export function ingress(namespace, name, { hosts, paths = ['/'], service = 'app', annotations, age = 0, spec }) {
  const http = {
    paths: paths.map((entry) => {
      const [path, pathType = 'Prefix', target = service] = [entry].flat();
      return { path, pathType, backend: backend(target) };
    }),
  };
  const rules = hosts.map((host) => ({ host: host || undefined, http }));
  const creationTimestamp = new Date(Date.UTC(2024, 0, 100 - age)).toISOString();
  return object(
    'Ingress',
    namespace,
    name,
    { spec: { ingressClassName: 'fairlead', rules, ...spec } },
    { annotations, creationTimestamp },
  );
}

/** A Service on port 80, with a slice for each pod: `{port, ip, conditions}`. */
export function service(namespace, name, pods, { annotations, spec } = {}) {
  const labels = { 'kubernetes.io/service-name': name };
  return [
    object('Service', namespace, name, { spec: { ports: [{ name: 'http', port: 80 }], ...spec } }, { annotations }),
    ...pods.map(({ port, ip = '127.0.0.1', conditions }, index) =>
      object(
        'EndpointSlice',
        namespace,
        `${name}-${index}`,
        { ports: [{ name: 'http', port }], endpoints: [{ addresses: [ip], conditions }] },
        { labels },
      ),
    ),
  ];
}
