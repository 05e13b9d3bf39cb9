/** A Service's pods, read from its EndpointSlices as kube-proxy reads them. */
import { isIP } from 'node:net';
import type { Endpoint } from '../../model/servers.ts';
import type { Location } from '../../plan.ts';
import type { ObjectsByKind } from '../../source/store.ts';
import type { Lookup } from './lookup.ts';
import { type Placement, preferNear } from './topology.ts';

export type Service = ObjectsByKind['Service'];
export type PortSpec = NonNullable<NonNullable<Service['spec']>['ports']>[number];

interface PodPort {
  name?: string;
  port?: number;
  protocol?: string;
  appProtocol?: string;
}

export const isPort = (port: unknown): port is number =>
  Number.isInteger(port) && Number(port) > 0 && Number(port) < 65536;
export const isAddress = (address: string) => isIP(address) !== 0 && !address.includes('%');
export const sameProtocol = (a: { protocol?: string }, b: { protocol?: string }) =>
  (a.protocol ?? 'TCP') === (b.protocol ?? 'TCP');

/** The pods' port behind a port of the Service has the same name and protocol. */
function podPort({ spec }: Service, wanted: PortSpec, ports: PodPort[] = []): PodPort | undefined {
  // A headless Service need not list its ports.
  if (!spec?.ports?.length) return wanted;
  const named = ports.find((port) => sameProtocol(port, wanted) && (port.name ?? '') === (wanted.name ?? ''));
  // Endpoints that are written by hand often leave out the name, and with one port on each side nothing else can be meant.
  const [only] = ports.length === 1 && spec.ports.length === 1 ? ports : [];
  const found = named ?? (only && sameProtocol(only, wanted) && !(only.name && wanted.name) ? only : undefined);
  // A port without a number stands for all ports.
  const { targetPort = wanted.port } = wanted;
  return found && { ...found, port: found.port ?? (isPort(targetPort) ? targetPort : undefined) };
}

/** The Service's own `appProtocol` for this port, or else the one that its slices agree on. */
export function appProtocolOf(lookup: Lookup, service: Service, wanted: PortSpec): string | undefined {
  if (wanted.appProtocol) return wanted.appProtocol;
  const ports = lookup.slices(service.metadata).flatMap((slice) => podPort(service, wanted, slice.ports) ?? []);
  return ports.every(({ appProtocol }) => appProtocol === ports[0]?.appProtocol) ? ports[0]?.appProtocol : undefined;
}

/** With `here`, the endpoints that the Service would rather not have used from there are marked as distant. */
export function podEndpoints(
  lookup: Lookup,
  service: Service,
  wanted: PortSpec,
  here: Location | undefined,
): Endpoint[] {
  const found = new Map<string, Placement>();
  const add = (
    address: string | undefined,
    port: number | undefined,
    terminating: boolean,
    place?: Placement['place'],
  ) => {
    if (address === undefined || !isAddress(address) || !isPort(port)) return;
    const key = `${address} ${port}`;
    if (found.get(key)?.endpoint.terminating !== false)
      found.set(key, { endpoint: { address, port, terminating }, place });
  };
  const slices = lookup.slices(service.metadata);
  for (const slice of slices) {
    const port = podPort(service, wanted, slice.ports)?.port;
    for (const endpoint of slice.endpoints ?? []) {
      const { ready, serving, terminating } = endpoint.conditions ?? {};
      // Of the three conditions, only `terminating` is false when it is not set.
      if (ready !== false || (terminating && serving !== false))
        add(endpoint.addresses?.[0], port, terminating ?? false, endpoint);
    }
  }
  if (slices.length === 0) {
    for (const subset of lookup.get('Endpoints', service.metadata)?.subsets ?? []) {
      for (const { ip } of subset.addresses ?? []) add(ip, podPort(service, wanted, subset.ports)?.port, false);
    }
  }
  const all = [...found.keys()].sort().map((key) => found.get(key) as Placement);
  // A dual-stack Service lists every pod twice. Use the Service's first family.
  const family = isIP(service.spec?.clusterIP ?? '') || 4;
  const preferred = all.filter(({ endpoint }) => isIP(endpoint.address) === family);
  return preferNear(preferred.length > 0 ? preferred : all, here, service.spec?.trafficDistribution);
}
