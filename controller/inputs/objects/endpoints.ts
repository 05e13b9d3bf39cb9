import { isIP } from 'node:net';
import type { Problem } from '../../plan.ts';
import type { Reference } from '../../settings/values.ts';
import type { ObjectRef, ObjectsByKind } from '../../source/store.ts';
import type { Environment } from './environment.ts';
import type { Lookup } from './lookup.ts';
import { nameOf } from '../../model/names.ts';
import { BARRED_ADVICE, type Reach, isBarred } from '../../model/reach.ts';
import type { Endpoint, Upstream } from '../../model/servers.ts';
import type { PlanOptions } from '../../plan.ts';
import type { Settings } from '../../settings/table/index.ts';
import { Unusable } from './unusable.ts';

export interface ServicePort {
  name: string;
  /** Undefined for the Service's first port. */
  port: number | string | undefined;
}

/** What finding endpoints takes: the objects, and what the administrator allows. */
export interface Finder extends Pick<Environment, 'options' | 'base'> {
  lookup: Lookup;
}

export interface Pool {
  endpoints: readonly Endpoint[];
  /** The name that the Service goes by in DNS. */
  dnsName: string;
  external: boolean;
  cleartextHttp2: boolean;
}

type Service = ObjectsByKind['Service'];
type PortSpec = NonNullable<NonNullable<Service['spec']>['ports']>[number];

const isPort = (port: unknown): port is number => Number.isInteger(port) && Number(port) > 0 && Number(port) < 65536;
const isAddress = (address: string) => isIP(address) !== 0 && !address.includes('%');
const DNS_NAME = /^[a-z0-9_][a-z0-9_-]{0,62}(\.[a-z0-9_][a-z0-9_-]{0,62}){0,20}$/;

export function reachOf(options: PlanOptions, settings: Settings): Reach {
  if (settings.allowLocalAddresses) return 'anywhere';
  return options.standalone ? 'this-machine' : 'elsewhere';
}

function hostEndpoint(host: string, port: number, reach: Reach): Endpoint {
  const address = host.toLowerCase().replace(/\.$/, '');
  if (!isAddress(address) && (!DNS_NAME.test(address) || /(^|\.)(\d+|0x[\da-f]*)$/.test(address))) {
    throw new Unusable('InvalidAddress', `${JSON.stringify(host)} is neither an IP address nor a DNS name; correct it`);
  }
  if (!isIP(address) && address !== 'localhost')
    return { address, port, terminating: false, reach, absolute: host.endsWith('.') };
  const literal = isIP(address) ? address : '127.0.0.1';
  if (isBarred(literal, reach)) {
    throw new Unusable('LocalAddress', `${address} is a loopback or link-local address; ${BARRED_ADVICE}`);
  }
  return { address: literal, port, terminating: false };
}

export function servicePool(finder: Finder, namespace: string, target: ServicePort, viaClusterIp = false): Pool {
  const { lookup, options, base } = finder;
  const reference = { namespace, name: target.name };
  const service = lookup.need('Service', reference);
  const { type, externalName = '', clusterIP = '' } = service.spec ?? {};
  const port = findPort(service, target.port);
  const cleartextHttp2 = port.appProtocol === 'kubernetes.io/h2c';
  if (type === 'ExternalName') {
    if (!base.settings.allowExternalNames) {
      const cause = `Service ${nameOf(reference)} is an ExternalName, and the administrator has turned those off`;
      throw new Unusable('ExternalName', `${cause}; use a Service with endpoints`);
    }
    const number = isPort(port.targetPort) ? port.targetPort : port.port;
    const endpoint = hostEndpoint(externalName, number, reachOf(options, base.settings));
    return { endpoints: [endpoint], dnsName: externalName.replace(/\.$/, ''), external: true, cleartextHttp2 };
  }
  const endpoints =
    viaClusterIp && isAddress(clusterIP)
      ? [{ address: clusterIP, port: port.port, terminating: false }]
      : podEndpoints(lookup, reference, service, port);
  return { endpoints, dnsName: `${target.name}.${namespace}.svc`, external: false, cleartextHttp2 };
}

export function serviceUpstream(finder: Finder, reference: Reference): Upstream {
  const { endpoints } = servicePool(finder, reference.namespace, { name: reference.name, port: undefined });
  return { id: nameOf(reference), endpoints };
}

function findPort({ metadata, spec }: Service, wanted: ServicePort['port']): PortSpec {
  const ports = (spec?.ports ?? []).filter(({ protocol, port }) => (protocol ?? 'TCP') === 'TCP' && isPort(port));
  const found = ports.find(({ name, port }) => wanted === undefined || wanted === name || wanted === port);
  if (found) return found;
  // These two kinds need not list their ports.
  if (isPort(wanted) && (spec?.type === 'ExternalName' || (spec?.clusterIP === 'None' && ports.length === 0))) {
    return { port: wanted, targetPort: wanted };
  }
  const choices = ports.map(({ name, port }) => (name ? `${port} (${name})` : port)).join(', ');
  const advice = choices ? `use one of ${choices}` : 'add it to the Service';
  throw new Unusable('PortNotFound', `Service ${nameOf(metadata)} has no TCP port ${wanted ?? 'at all'}; ${advice}`);
}

function podEndpoints(lookup: Lookup, reference: Reference, service: Service, port: PortSpec): Endpoint[] {
  const portIn = (ports: { name?: string; port?: number }[] | undefined): number | undefined => {
    if (!service.spec?.ports?.length) return port.port;
    const only = ports?.length === 1 && service.spec.ports.length === 1 ? ports[0] : undefined;
    return (ports?.find(({ name }) => (name ?? '') === (port.name ?? '')) ?? only)?.port;
  };
  const found = new Map<string, Endpoint>();
  const add = (address: string | undefined, number: number | undefined, terminating: boolean) => {
    if (address === undefined || !isAddress(address) || !isPort(number)) return;
    const key = `${address} ${number}`;
    if (found.get(key)?.terminating !== false) found.set(key, { address, port: number, terminating });
  };
  const slices = lookup.slices(reference);
  for (const slice of slices) {
    const number = portIn(slice.ports);
    for (const { addresses, conditions } of slice.endpoints ?? []) {
      const ready = conditions?.ready ?? true;
      const terminating = conditions?.terminating ?? false;
      if (ready || (terminating && conditions?.serving)) add(addresses?.[0], number, terminating);
    }
  }
  if (slices.length === 0) {
    for (const subset of lookup.get('Endpoints', reference)?.subsets ?? []) {
      for (const { ip } of subset.addresses ?? []) add(ip, portIn(subset.ports), false);
    }
  }
  const endpoints = [...found.keys()].sort().map((key) => found.get(key) as Endpoint);
  // A dual-stack Service lists every pod twice. Use the Service's first family.
  const family = isIP(service.spec?.clusterIP ?? '') || 4;
  const preferred = endpoints.filter(({ address }) => isIP(address) === family);
  return preferred.length > 0 ? preferred : endpoints;
}

/** The endpoints behind a URL's host: those of the Service that it names, or else whatever DNS says. */
export function urlEndpoints(finder: Finder, host: string, port: number, reach: Reach): readonly Endpoint[] {
  const [, name, namespace] = /^([a-z0-9-]+)\.([a-z0-9-]+)\.svc(?:\.cluster\.local)?$/.exec(host) ?? [];
  const spec = name && namespace ? finder.lookup.get('Service', { namespace, name })?.spec : undefined;
  // A headless Service has no ports of its own to translate, so its URL names the pods' port.
  if (name && namespace && spec && spec.clusterIP !== 'None') {
    return servicePool(finder, namespace, { name, port }).endpoints;
  }
  return [hostEndpoint(host.endsWith('.svc') ? `${host}.cluster.local` : host, port, reach)];
}

export function noEndpoints(object: ObjectRef, namespace: string, { name }: ServicePort): Problem {
  const message = `Service ${nameOf({ namespace, name })} has no ready endpoint, so its routes cannot answer; check its pods and its selector.`;
  return { object, reason: 'NoEndpoints', message, effect: 'degraded' };
}
