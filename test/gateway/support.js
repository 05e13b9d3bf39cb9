/** Gateway API's objects for tests, and a proxy that serves them. */
import { freePort, request } from '../support/index.js';
import { object, planning, service } from '../routes/support/planning.js';
import { pod } from '../routes/support/site.js';
import { createStage } from '../routes/support/stage.js';

export const GROUP = 'gateway.networking.k8s.io';
export const CLASS = object('GatewayClass', '', 'fairlead', {
  spec: { controllerName: 'fairlead.dev/gateway-controller' },
});

/** `id` is `namespace/name`, or a name in `shop`. `age` is in days. */
export function resource(kind, id, spec, { age = 0, ...metadata } = {}) {
  const [name, namespace = 'shop'] = id.split('/').reverse();
  const creationTimestamp = new Date(Date.UTC(2024, 0, 100 - age)).toISOString();
  return object(kind, namespace, name, { spec }, { creationTimestamp, generation: 1, ...metadata });
}

export const HTTP = { name: 'http', protocol: 'HTTP', port: 80, allowedRoutes: { namespaces: { from: 'All' } } };

export const gateway = (listeners = [HTTP], more = {}, id = 'edge') =>
  resource('Gateway', id, { gatewayClassName: 'fairlead', listeners, ...more });

export const route = (id, rules, { kind = 'HTTPRoute', age, ...spec } = {}) =>
  resource(kind, id, { parentRefs: [{ namespace: 'shop', name: 'edge' }], rules, ...spec }, { age });

export const to = (name, more) => ({ name, port: 80, ...more });
export const prefix = (value, more) => ({ path: { type: 'PathPrefix', value }, ...more });
export const rule = (name, matches, more) => ({
  backendRefs: [to(name)],
  matches: matches && [matches].flat(),
  ...more,
});

/** `ports` has the proxy's port by a key such as `TCP/80`. */
export function placement({ metadata: { namespace, name } }, ports) {
  return object('GatewayPlacement', namespace, name, { addresses: [{ type: 'IPAddress', value: '127.0.0.1' }], ports });
}

export const samePorts = (each) =>
  placement(
    each,
    Object.fromEntries(
      each.spec.listeners.map(({ protocol, port }) => [`${protocol === 'UDP' ? 'UDP' : 'TCP'}/${port}`, port]),
    ),
  );

/** Like `planning`, and it keeps every status by `Kind/name`. */
export function gatewayPlanning(objects, options) {
  const state = planning([CLASS, ...objects], options);
  const statuses = new Map();
  const note = (plan) => {
    for (const { object: ref, status } of plan.statusChanges) {
      if (status) statuses.set(`${ref.kind}/${ref.name}`, status);
      else statuses.delete(`${ref.kind}/${ref.name}`);
    }
    return plan;
  };
  note(state.plan);
  const apply = state.apply.bind(state);
  return Object.assign(state, { statuses, apply: (...args) => note(apply(...args)) });
}

/** Each condition as `Type` if it holds for the usual reason, and else as `Type=Status:Reason`. */
export const shown = ({ conditions }) =>
  conditions
    .filter(({ reason }) => reason !== 'NoConflicts')
    .map(({ type, status, reason }) => (status === 'True' && reason === type ? type : `${type}=${status}:${reason}`))
    .join(' ');

/** A proxy with the Services a, b and c in `shop`. `serve` gives every port of its Gateways a free one. */
export async function createSite(engine) {
  const stage = await createStage(engine);
  const pods = { a: await pod('a'), b: await pod('b'), c: await pod('c') };
  const services = Object.entries(pods).flatMap(([name, { port }]) => service('shop', name, [{ port }]));
  const ports = {};
  const site = {
    stage,
    pods,
    ports,
    async serve(objects, options) {
      const all = [CLASS, ...services, ...objects.flat()];
      const placements = [];
      for (const { gateway: ref, ports: needed } of planning(all, options).plan.gateways) {
        const own = {};
        for (const { protocol, port } of needed)
          own[`${protocol}/${port}`] = ports[`${ref.name}:${port}`] ??= await freePort();
        placements.push(placement({ metadata: ref }, own));
      }
      site.objects = [...all, ...placements];
      return stage.serve(site.objects, options);
    },
    send: (path, { port = 80, host = 'a.test', headers, ...more } = {}) =>
      request(ports[`edge:${port}`], { path, headers: { host, ...headers }, ...more }),
    /** The name of the pod that answered, or else the status. */
    async ask(path, options) {
      const { status, headers } = await site.send(path, options);
      return headers['x-pod'] ?? status;
    },
    /** The request as the pod got it. */
    seen: async (path, options) => JSON.parse((await site.send(path, options)).body),
  };
  return site;
}
