import type { Kind } from './store.ts';

export const RESOURCES = {
  Ingress: { apiVersion: 'networking.k8s.io/v1', plural: 'ingresses' },
  IngressClass: { apiVersion: 'networking.k8s.io/v1', plural: 'ingressclasses' },
  Service: { apiVersion: 'v1', plural: 'services' },
  EndpointSlice: { apiVersion: 'discovery.k8s.io/v1', plural: 'endpointslices' },
  Endpoints: { apiVersion: 'v1', plural: 'endpoints' },
  Secret: { apiVersion: 'v1', plural: 'secrets' },
  ConfigMap: { apiVersion: 'v1', plural: 'configmaps' },
  TCPService: { apiVersion: 'fairlead.dev/v1alpha1', plural: 'tcpservices' },
  RoutePolicy: { apiVersion: 'fairlead.dev/v1alpha1', plural: 'routepolicies' },
  GatewayClass: { apiVersion: 'gateway.networking.k8s.io/v1', plural: 'gatewayclasses' },
  Gateway: { apiVersion: 'gateway.networking.k8s.io/v1', plural: 'gateways' },
  ListenerSet: { apiVersion: 'gateway.networking.k8s.io/v1', plural: 'listenersets' },
  HTTPRoute: { apiVersion: 'gateway.networking.k8s.io/v1', plural: 'httproutes' },
  GRPCRoute: { apiVersion: 'gateway.networking.k8s.io/v1', plural: 'grpcroutes' },
  TLSRoute: { apiVersion: 'gateway.networking.k8s.io/v1', plural: 'tlsroutes' },
  TCPRoute: { apiVersion: 'gateway.networking.k8s.io/v1', plural: 'tcproutes' },
  UDPRoute: { apiVersion: 'gateway.networking.k8s.io/v1', plural: 'udproutes' },
  ReferenceGrant: { apiVersion: 'gateway.networking.k8s.io/v1', plural: 'referencegrants' },
  BackendTLSPolicy: { apiVersion: 'gateway.networking.k8s.io/v1', plural: 'backendtlspolicies' },
  Event: { apiVersion: 'v1', plural: 'events' },
  Namespace: { apiVersion: 'v1', plural: 'namespaces' },
  Pod: { apiVersion: 'v1', plural: 'pods' },
  Node: { apiVersion: 'v1', plural: 'nodes' },
  ValidatingWebhookConfiguration: {
    apiVersion: 'admissionregistration.k8s.io/v1',
    plural: 'validatingwebhookconfigurations',
  },
  Lease: { apiVersion: 'coordination.k8s.io/v1', plural: 'leases' },
} as const;

export type Resource = keyof typeof RESOURCES;

/** The kinds of the store that come from Kubernetes or from manifests. */
export type ApiKind = Kind & Resource;

export const GATEWAY_GROUP = 'gateway.networking.k8s.io';

export function isGatewayKind(kind: string): boolean {
  return kind in RESOURCES && RESOURCES[kind as Resource].apiVersion.startsWith(`${GATEWAY_GROUP}/`);
}

export function groupPath(resource: Resource, apiVersion: string = RESOURCES[resource].apiVersion): string {
  return apiVersion === 'v1' ? '/api/v1' : `/apis/${apiVersion}`;
}

/** An empty namespace stands for the whole cluster, and a missing name for the collection. */
export function resourcePath(resource: Resource, namespace: string, name?: string, apiVersion?: string): string {
  const scope = namespace ? `/namespaces/${encodeURIComponent(namespace)}` : '';
  const item = name === undefined ? '' : `/${encodeURIComponent(name)}`;
  return `${groupPath(resource, apiVersion)}${scope}/${RESOURCES[resource].plural}${item}`;
}
