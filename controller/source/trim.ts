import { shared } from '../model/shared.ts';
import type { ApiKind } from './resources.ts';
import type { CustomObject, Metadata, ObjectsByKind } from './store.ts';

type Objects = ObjectsByKind;

/** Bookkeeping of other programs. The first is a copy of the whole object, a Secret's keys included. */
const FOREIGN_ANNOTATIONS = ['kubectl.kubernetes.io/last-applied-configuration', 'field.cattle.io/publicEndpoints'];

const SERVICE_NAME_LABEL = 'kubernetes.io/service-name';

function identity({ name, namespace }: Metadata): Metadata {
  return { name, namespace: namespace ?? '' };
}

function labelled({ name, namespace }: Metadata, labels: Metadata['labels']): Metadata {
  return { name, namespace: namespace ?? '', labels };
}

function described(metadata: Metadata): Metadata {
  const { name, namespace, uid, generation, creationTimestamp } = metadata;
  const kept = Object.entries(metadata.annotations ?? {}).filter(([key]) => !FOREIGN_ANNOTATIONS.includes(key));
  const annotations = kept.length > 0 ? Object.fromEntries(kept) : undefined;
  return { name, namespace: namespace ?? '', uid, generation, creationTimestamp, annotations };
}

const withSpec = ({ metadata, spec }: CustomObject): CustomObject => ({ metadata: described(metadata), spec });

/** Gateway API 1.0 had other names for these fields. To pass such a policy over would send its requests in the clear. */
function currentTlsPolicy(spec: unknown): unknown {
  const { targetRef, tls } = (spec ?? {}) as { targetRef?: unknown; tls?: Record<string, unknown> };
  if (!targetRef || !tls) return spec;
  const { hostname, caCertRefs: caCertificateRefs, wellKnownCACerts: wellKnownCACertificates } = tls;
  return { targetRefs: [targetRef], validation: { hostname, caCertificateRefs, wellKnownCACertificates } };
}

const TRIMMERS: { [K in ApiKind]: (object: Objects[K]) => Objects[K] } = {
  Ingress: ({ metadata, spec }) => ({ metadata: described(metadata), spec }),
  IngressClass: ({ metadata, spec }) => ({ metadata: described(metadata), spec }),
  Service: ({ metadata, spec, status }) => ({
    metadata: described(metadata),
    spec: spec && {
      type: spec.type,
      ports: shared(spec.ports),
      clusterIP: spec.clusterIP,
      clusterIPs: spec.clusterIPs,
      externalName: spec.externalName,
      externalIPs: spec.externalIPs,
      trafficDistribution: spec.trafficDistribution,
    },
    status: status?.loadBalancer?.ingress && { loadBalancer: status.loadBalancer },
  }),
  EndpointSlice: ({ metadata, addressType, ports, endpoints }) => {
    const service = metadata.labels?.[SERVICE_NAME_LABEL];
    return {
      metadata: labelled(metadata, service ? { [SERVICE_NAME_LABEL]: service } : undefined),
      addressType,
      // The API server writes null for the lists of a Service without pods.
      ports: shared(ports ?? []),
      endpoints: (endpoints ?? []).map(({ addresses, conditions, hints, zone, nodeName, targetRef }) => ({
        addresses,
        conditions: shared(conditions),
        hints,
        zone,
        nodeName,
        targetRef: targetRef && { name: targetRef.name },
      })),
    };
  },
  Endpoints: ({ metadata, subsets }) => ({
    metadata: identity(metadata),
    subsets: subsets?.map(({ addresses, ports }) => ({
      addresses: addresses?.map(({ ip }) => ({ ip })),
      ports,
    })),
  }),
  Secret: ({ metadata, type, data }) => ({ metadata: described(metadata), type, data }),
  ConfigMap: ({ metadata, data }) => ({ metadata: described(metadata), data }),
  TCPService: withSpec,
  RoutePolicy: withSpec,
  GatewayClass: withSpec,
  Gateway: withSpec,
  ListenerSet: withSpec,
  HTTPRoute: withSpec,
  GRPCRoute: withSpec,
  TLSRoute: withSpec,
  TCPRoute: withSpec,
  UDPRoute: withSpec,
  ReferenceGrant: withSpec,
  BackendTLSPolicy: ({ metadata, spec }) => withSpec({ metadata, spec: currentTlsPolicy(spec) }),
  Namespace: ({ metadata }) => ({ metadata: labelled(metadata, metadata.labels) }),
};

/**
 * Keeps the fields in use. Besides saving memory, this makes an edit of any other field no change at all.
 * A field that is added here must be read in `protobuf-kinds.ts` too.
 */
export function trim<K extends ApiKind>(kind: K, object: Objects[K]): Objects[K] {
  return TRIMMERS[kind](object);
}
