import { createHash } from 'node:crypto';
import { isIPv6 } from 'node:net';
import type { V1Endpoint } from '@kubernetes/client-node';
import type { GatewayNeeds } from '../plan.ts';
import { RESOURCES } from '../source/resources.ts';
import type { GatewayPlacement } from '../source/store.ts';
import { askedAddress, portKey } from './scheme.ts';
import type { ServiceTemplate } from './service-template.ts';

export const SERVICE_NAME_LABEL = 'kubernetes.io/service-name';
/** Its value tells the objects of two installations apart. */
export const CONTROLLER_LABEL = 'fairlead.dev/gateway-controller';
const LONGEST_LABEL = 63;

/** By address type. */
export type Endpoints = Map<string, V1Endpoint[]>;

export interface Generated {
  apiVersion: string;
  kind: 'Service' | 'EndpointSlice';
  metadata: { namespace: string; name: string; annotations: Record<string, string> };
}

export interface ServiceSettings {
  /** The value of `CONTROLLER_LABEL`. */
  mark: string;
  template: ServiceTemplate;
}

export function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 10);
}

/** A Gateway's name may be longer than a Service's, have dots, or begin with a digit. */
export function serviceName(gateway: string): string {
  const plain = `${gateway}-fairlead`;
  if (/^[a-z][-a-z0-9]*$/.test(plain) && plain.length <= LONGEST_LABEL) return plain;
  return `gateway-${gateway.replaceAll('.', '-').slice(0, 40)}-${digest(gateway)}`;
}

/** Where the Service of a Gateway with an address of its own leads. The API server takes no loopback address. */
function ownEndpoint(address: string): Endpoints {
  if (address.startsWith('127.') || address === '::1') return new Map();
  return new Map([[isIPv6(address) ? 'IPv6' : 'IPv4', [{ addresses: [address], conditions: { ready: true } }]]]);
}

/** A Gateway's EndpointSlices and then its Service, which thus gets an address only once it leads somewhere. */
export function serviceObjects(
  needs: GatewayNeeds,
  placement: GatewayPlacement,
  pods: Endpoints,
  { mark, template }: ServiceSettings,
): Generated[] {
  const { namespace, name: gateway } = needs.gateway;
  const name = serviceName(gateway);
  const ports = needs.ports.flatMap((port) => {
    const targetPort = placement.ports[portKey(port)];
    return targetPort ? [{ name: `${port.protocol.toLowerCase()}-${port.port}`, ...port, targetPort }] : [];
  });
  if (ports.length === 0) return [];
  const labels = {
    ...needs.labels,
    ...template.metadata?.labels,
    ...(gateway.length <= LONGEST_LABEL && { 'gateway.networking.k8s.io/gateway-name': gateway }),
    [CONTROLLER_LABEL]: mark,
  };
  const annotations = { ...needs.annotations, ...template.metadata?.annotations };
  const { apiVersion } = RESOURCES.Gateway;
  const ownerReferences = [{ apiVersion, kind: 'Gateway', name: gateway, uid: needs.uid, controller: true }];

  const endpointsByType = placement.bindAddress ? ownEndpoint(placement.bindAddress) : pods;
  const slices = [...endpointsByType].map(([addressType, endpoints]) => ({
    apiVersion: RESOURCES.EndpointSlice.apiVersion,
    kind: 'EndpointSlice' as const,
    metadata: {
      namespace,
      name: `${name}-${addressType.toLowerCase()}`,
      labels: { ...labels, [SERVICE_NAME_LABEL]: name, 'endpointslice.kubernetes.io/managed-by': 'fairlead.dev' },
      annotations: needs.annotations,
      ownerReferences,
    },
    addressType,
    ports: ports.map((port) => ({ name: port.name, protocol: port.protocol, port: port.targetPort })),
    endpoints,
  }));
  const spec = { type: placement.bindAddress ? 'ClusterIP' : 'LoadBalancer', ...template.spec, ports };
  // `externalIPs` would let a tenant take over any address in the cluster. A load balancer checks what it is asked for.
  const loadBalancerIP = spec.type === 'LoadBalancer' ? askedAddress(needs).address : undefined;
  const service = {
    apiVersion: 'v1',
    kind: 'Service' as const,
    metadata: { namespace, name, labels, annotations, ownerReferences },
    spec: { ...spec, ...(loadBalancerIP && { loadBalancerIP }) },
  };
  return [...slices, service].map(stamped);
}

/** The stamp changes with the content, and so shows that a field has been taken away. */
function stamped(object: Generated): Generated {
  const annotations = { ...object.metadata.annotations, 'fairlead.dev/content': digest(JSON.stringify(object)) };
  return { ...object, metadata: { ...object.metadata, annotations } };
}

/** Whether an object has all that we want in it. The API server and other controllers add fields of their own. */
export function contains(actual: unknown, wanted: unknown): boolean {
  if (Array.isArray(wanted)) {
    return wanted.every((item) => Array.isArray(actual) && actual.some((other) => contains(other, item)));
  }
  if (typeof wanted !== 'object' || wanted === null) return wanted === undefined || actual === wanted;
  return Object.entries(wanted).every(([key, value]) => contains((actual as Record<string, unknown>)?.[key], value));
}
