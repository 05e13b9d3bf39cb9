import { isIP } from 'node:net';
import type { Reference } from '../settings/values.ts';
import type { ObjectReader, ObjectsByKind } from '../source/store.ts';

export type Address = { ip: string } | { hostname: string };

export interface Published {
  service?: Reference;
  addresses: readonly string[];
  nodes?: { current: readonly string[] };
}

/** Where clients reach the proxy, in a fixed order. */
export function publishedAddresses(objects: ObjectReader, { service, addresses, nodes }: Published): Address[] {
  const found =
    addresses.length > 0
      ? addresses
      : service
        ? serviceAddresses(objects.get('Service', service.namespace, service.name))
        : (nodes?.current ?? []);
  return [...new Set(found)].sort().map((address) => (isIP(address) ? { ip: address } : { hostname: address }));
}

export function serviceAddresses(service: ObjectsByKind['Service'] | undefined): string[] {
  const { spec, status } = service ?? {};
  if (!spec) return [];
  if (spec.type === 'ExternalName') return spec.externalName ? [spec.externalName] : [];
  const balancers = (status?.loadBalancer?.ingress ?? []).flatMap(({ ip, hostname }) => ip || hostname || []);
  const external = [...balancers, ...(spec.externalIPs ?? [])];
  if (spec.type === 'LoadBalancer' || external.length > 0) return external;
  return (spec.clusterIPs ?? []).filter((address) => isIP(address));
}
