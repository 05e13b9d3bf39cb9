import { isIP } from 'node:net';
import type { Problem } from '../../plan.ts';
import type { Reference } from '../../settings/values.ts';
import type { ObjectRef } from '../../source/store.ts';
import type { Environment } from './environment.ts';
import type { Lookup } from './lookup.ts';
import { nameOf } from '../../model/names.ts';
import { BARRED_ADVICE, type Reach, isBarred } from '../../model/reach.ts';
import type { Endpoint, Upstream } from '../../model/servers.ts';
import type { PlanOptions } from '../../plan.ts';
import type { Settings } from '../../settings/table/index.ts';
import { type PortSpec, type Service, appProtocolOf, isAddress, isPort, podEndpoints, sameProtocol } from './slices.ts';
import { Unusable } from './unusable.ts';

export interface ServicePort {
  name: string;
  /** Undefined for the Service's first port. */
  port: number | string | undefined;
  /** Undefined for TCP. */
  protocol?: 'UDP';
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

/** Kubernetes' own names, IANA's `https`, and the names that service meshes have made common. */
const APP_PROTOCOLS = new Map<string, { http2?: boolean; tls?: boolean }>([
  ['kubernetes.io/h2c', { http2: true }],
  ['kubernetes.io/wss', { tls: true }],
  ['https', { tls: true }],
  ['h2c', { http2: true }],
  ['http2', { http2: true }],
  ['grpc', { http2: true }],
]);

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

function protocolOf({ lookup, options }: Finder, service: Service, port: PortSpec): { http2?: boolean; tls?: boolean } {
  const name = appProtocolOf(lookup, service, port)?.toLowerCase() ?? '';
  // ingress-nginx ignores the field, so a Service that worked with it may have a loose name there that is not true.
  if (options.profile === 'ingress-nginx' && !name.startsWith('kubernetes.io/')) return {};
  return APP_PROTOCOLS.get(name) ?? {};
}

/** Whether the port's `appProtocol` means TLS. That the Service or port is missing is for `servicePool` to report. */
export function expectsTls(finder: Finder, namespace: string, target: ServicePort): boolean {
  const service = finder.lookup.get('Service', { namespace, name: target.name });
  const port = service && listedPort(service, target);
  return (port && protocolOf(finder, service, port).tls) ?? false;
}

export function servicePool(finder: Finder, namespace: string, target: ServicePort, viaClusterIp = false): Pool {
  const { lookup, options, base } = finder;
  const reference = { namespace, name: target.name };
  const service = lookup.need('Service', reference);
  const { type, externalName = '', clusterIP = '' } = service.spec ?? {};
  const port = findPort(service, target);
  const cleartextHttp2 = protocolOf(finder, service, port).http2 ?? false;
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
      : podEndpoints(lookup, service, port, base.settings.topologyAwareRouting ? options.location : undefined);
  return { endpoints, dnsName: `${target.name}.${namespace}.svc`, external: false, cleartextHttp2 };
}

export function serviceUpstream(finder: Finder, reference: Reference): Upstream {
  const target = { name: reference.name, port: undefined };
  const { endpoints, cleartextHttp2: http2 } = servicePool(finder, reference.namespace, target);
  return {
    id: nameOf(reference),
    endpoints,
    http2,
    tls: expectsTls(finder, reference.namespace, target) ? {} : undefined,
  };
}

const portsLike = ({ spec }: Service, target: ServicePort) =>
  (spec?.ports ?? []).filter((port) => sameProtocol(port, target) && isPort(port.port));

export function listedPort(service: Service, target: ServicePort): PortSpec | undefined {
  const wanted = target.port;
  return portsLike(service, target).find(
    ({ name, port }) => wanted === undefined || wanted === name || wanted === port,
  );
}

function findPort(service: Service, target: ServicePort): PortSpec {
  const { port: wanted, protocol = 'TCP' } = target;
  const { metadata, spec } = service;
  const ports = portsLike(service, target);
  const found = listedPort(service, target);
  if (found) return found;
  // These two kinds need not list their ports.
  if (isPort(wanted) && (spec?.type === 'ExternalName' || (spec?.clusterIP === 'None' && ports.length === 0))) {
    return { port: wanted, targetPort: wanted, protocol };
  }
  const choices = ports.map(({ name, port }) => (name ? `${port} (${name})` : port)).join(', ');
  const advice = choices ? `use one of ${choices}` : 'add it to the Service';
  throw new Unusable(
    'PortNotFound',
    `Service ${nameOf(metadata)} has no ${protocol} port ${wanted ?? 'at all'}; ${advice}`,
  );
}

/** The endpoints behind a URL's host: those of the Service that it names, or else whatever DNS says. */
export function urlEndpoints(
  finder: Finder,
  host: string,
  port: number,
  reach: Reach,
  protocol?: 'UDP',
): readonly Endpoint[] {
  const [, name, namespace] = /^([a-z0-9-]+)\.([a-z0-9-]+)\.svc(?:\.cluster\.local)?$/.exec(host) ?? [];
  const spec = name && namespace ? finder.lookup.get('Service', { namespace, name })?.spec : undefined;
  // A headless Service has no ports of its own to translate, so its URL names the pods' port.
  if (name && namespace && spec && spec.clusterIP !== 'None') {
    return servicePool(finder, namespace, { name, port, protocol }).endpoints;
  }
  return [hostEndpoint(host.endsWith('.svc') ? `${host}.cluster.local` : host, port, reach)];
}

export function noEndpoints(object: ObjectRef, namespace: string, { name }: ServicePort): Problem {
  const message = `Service ${nameOf({ namespace, name })} has no ready endpoint, so its routes cannot answer; check its pods and its selector.`;
  return { object, reason: 'NoEndpoints', message, effect: 'degraded' };
}
