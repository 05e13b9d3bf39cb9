import { ACME_PATH } from '../../model/path.ts';
import { ANY_HOST, type Backend, type VirtualHost } from '../../model/routes.ts';
import type { CertificateOrder } from '../../plan.ts';
import { refKey } from '../../source/store.ts';
import { controllerServers } from '../objects/controller.ts';
import type { Environment } from '../objects/environment.ts';
import { standIn } from './copies.ts';
import type { Gateway } from './gateway.ts';
import { widening } from './hostnames.ts';
import { endsTls } from './listener.ts';
import { type AttachedRoute, type GatewayPort, listenerFor } from './ports.ts';
import { type Candidate, hostRoutes } from './virtual-host.ts';

export const NO_ROUTE: Backend = {
  name: 'gateway:not-found',
  owner: undefined,
  request: [
    {
      do: 'respond',
      status: 404,
      body: ['404 Not Found: no route of this Gateway matches the request.\n'],
      why: 'no route matches',
    },
  ],
};

export function acmeBackend({ options }: Environment): Backend {
  return { name: 'gateway:acme', owner: undefined, request: [], servers: controllerServers(options) };
}

/** For the Gateway's own listeners that have one host name, and a Secret in its namespace. Their Secrets need not exist. */
export function ordersOf({ ref, listeners, ordersCertificates }: Gateway): CertificateOrder[] {
  return (ordersCertificates ? listeners : []).flatMap((listener) => {
    const [{ kind, name, namespace = ref.namespace } = { kind: '', name: '' }] =
      listener.spec.tls?.certificateRefs ?? [];
    const fits =
      endsTls(listener) && !listener.hostname.startsWith('*') && kind === 'Secret' && namespace === ref.namespace;
    return fits
      ? { ingress: ref, secret: { kind: 'Secret' as const, namespace, name }, hosts: [listener.hostname] }
      : [];
  });
}

/** The names that a port has a virtual host for, whatever its routes. */
export function ownNames({ gateway, listeners }: GatewayPort): string[] {
  const ordered = listeners[0].spec.protocol === 'HTTP' ? ordersOf(gateway).flatMap(({ hosts }) => hosts) : [];
  return [ANY_HOST, ...listeners.map(({ hostname }) => hostname), ...ordered];
}

/**
 * The matches of all routes that can take this name's requests. `byName` has the port's routes by host name, and
 * `uncopied` the `refKey` of each route whose copies are over their budget.
 */
export function candidatesOf(
  port: GatewayPort,
  name: string,
  byName: ReadonlyMap<string, Iterable<AttachedRoute>>,
  uncopied: ReadonlySet<string>,
): Candidate[] {
  const listener = listenerFor(port, name);
  const seen = new Set<AttachedRoute['route']>();
  const wider = widening(name);
  return wider.flatMap((hostname) =>
    [...(byName.get(hostname) ?? [])].flatMap((attached) => {
      const { route, listenerId } = attached;
      if (listenerId !== listener?.id || seen.has(route) || !/^(HTTP|GRPC)/.test(route.kind)) return [];
      seen.add(route);
      // A listener's host name does not make a route more specific than its own names do.
      const distance = wider.findIndex((each) => each === ANY_HOST || route.hostnames.includes(each));
      const entries = hostname !== name && uncopied.has(refKey(route.ref)) ? standIn(attached) : attached.entries;
      return entries.map((entry) => ({ ...entry, route, distance }));
    }),
  );
}

export function virtualHostOf(
  port: GatewayPort,
  name: string,
  candidates: Candidate[],
  environment: Environment,
): VirtualHost {
  const owner = port.gateway.ref;
  const routes = hostRoutes(candidates, { name: NO_ROUTE.name, owner });
  const challenged =
    port.listeners[0].spec.protocol === 'HTTP' && ordersOf(port.gateway).some(({ hosts }) => hosts.includes(name));
  if (challenged) {
    const backends = [{ name: acmeBackend(environment).name, weight: 1 }];
    const others = routes.filter(({ path }) => path.kind === 'exact' || path.text !== ACME_PATH);
    const place = others.findIndex(({ path }) => path.kind === 'prefix' && path.text.length < ACME_PATH.length);
    others.splice(place, 0, { owner, path: { kind: 'prefix', text: ACME_PATH }, matches: [], backends });
    routes.splice(0, Infinity, ...others);
  }
  return { hostTable: port.name, name, anyDepth: true, routes, fallsThrough: false, tls: {} };
}
