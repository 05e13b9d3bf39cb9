import { z } from 'zod';
import type { ApiKind } from '../resources.ts';

// What an API server would have checked and defaulted: the model may rely on the types of the fields it reads.

/** An empty field, such as `annotations:` with nothing under it, is an absent one. */
function optional<T extends z.ZodType>(schema: T) {
  return z.preprocess((value) => value ?? undefined, schema.optional());
}

const digitsAsNumber = (value: unknown): unknown => (typeof value === 'string' && /^\d+$/.test(value) ? +value : value);

const text = z.preprocess(
  (value) => (typeof value === 'number' || typeof value === 'boolean' ? String(value) : value),
  z.string(),
);
const textMap = z.record(
  z.string(),
  z.preprocess((value) => value ?? '', text),
);
const flag = z.union([z.boolean(), z.stringbool()], 'expected true or false');
const portNumber = z.preprocess(digitsAsNumber, z.int().min(1).max(65535));
const protocol = optional(z.enum(['TCP', 'UDP', 'SCTP'])).transform((value) => value ?? 'TCP');
const targetRef = optional(z.object({ name: optional(text) }));
const base64 = z
  .string()
  .transform((value) => value.replaceAll(/\s/g, ''))
  .refine((value) => /^[A-Za-z0-9+/]*={0,2}$/.test(value), 'expected base64; plain text goes under stringData');

const metadata = z.object({
  name: text.refine((name) => name !== '', 'expected a name'),
  namespace: optional(text),
  uid: optional(text),
  generation: optional(z.int()),
  creationTimestamp: optional(z.string().refine((time) => Date.parse(time) >= 0, 'expected an RFC 3339 time')),
  annotations: optional(textMap),
  labels: optional(textMap),
});

const backend = z
  .strictObject({
    service: optional(
      z.strictObject({ name: text, port: z.strictObject({ name: optional(text), number: optional(portNumber) }) }),
    ),
    resource: optional(z.looseObject({ kind: text, name: text })),
  })
  .refine(({ service, resource }) => service ?? resource, 'expected a service');

const path = z.strictObject({
  path: optional(text),
  pathType: optional(z.enum(['Exact', 'Prefix', 'ImplementationSpecific'])).transform(
    (type) => type ?? 'ImplementationSpecific',
  ),
  backend,
});

const ingress = z.strictObject({
  ingressClassName: optional(text),
  defaultBackend: optional(backend),
  tls: optional(z.array(z.strictObject({ hosts: optional(z.array(text)), secretName: optional(text) }))),
  rules: optional(
    z.array(z.strictObject({ host: optional(text), http: optional(z.strictObject({ paths: z.array(path) })) })),
  ),
});

const portFields = { name: optional(text), protocol, appProtocol: optional(text) };

const service = z.object({
  type: optional(z.enum(['ClusterIP', 'NodePort', 'LoadBalancer', 'ExternalName'])).transform(
    (type) => type ?? 'ClusterIP',
  ),
  ports: optional(
    z.array(
      z
        .object({ ...portFields, port: portNumber, targetPort: optional(z.union([portNumber, z.string()])) })
        .transform((port) => ({ ...port, targetPort: port.targetPort ?? port.port })),
    ),
  ),
  clusterIP: optional(text),
  clusterIPs: optional(z.array(text)),
  externalName: optional(text),
  publishNotReadyAddresses: optional(flag),
  trafficDistribution: optional(text),
});

const names = optional(z.array(z.object({ name: text })));

const endpoint = z.object({
  addresses: z.array(text),
  conditions: optional(z.object({ ready: optional(flag), serving: optional(flag), terminating: optional(flag) })),
  hints: optional(z.object({ forZones: names, forNodes: names })),
  zone: optional(text),
  nodeName: optional(text),
  targetRef,
});

const addresses = optional(z.array(z.object({ ip: text, targetRef })));
const endpointPorts = optional(z.array(z.object({ ...portFields, port: optional(portNumber) })));

/** The inputs check the spec of these. */
const custom = z.object({ metadata, spec: z.unknown().optional() });

/** The input closes the Services of a faulty policy, but must be able to tell which they are. */
const tlsPolicy = z.looseObject({
  targetRefs: z
    .array(
      z.strictObject({
        group: optional(z.literal('')).transform(() => ''),
        kind: z.literal('Service'),
        name: text,
        sectionName: optional(text),
      }),
    )
    .min(1),
});

export const MANIFEST_SCHEMAS: Record<ApiKind, z.ZodType> = {
  Ingress: z.object({ metadata, spec: ingress }),
  IngressClass: z.object({ metadata, spec: optional(z.looseObject({ controller: optional(text) })) }),
  Service: z.object({ metadata, spec: service }),
  EndpointSlice: z.object({
    metadata,
    addressType: z.enum(['IPv4', 'IPv6', 'FQDN']),
    ports: endpointPorts,
    endpoints: optional(z.array(endpoint)),
  }),
  Endpoints: z.object({
    metadata,
    subsets: optional(z.array(z.object({ addresses, notReadyAddresses: addresses, ports: endpointPorts }))),
  }),
  Secret: z
    .object({
      metadata,
      type: optional(text),
      data: optional(textMap.pipe(z.record(z.string(), base64))),
      stringData: optional(textMap),
    })
    .transform(({ stringData, ...secret }) => {
      const encoded = Object.entries(stringData ?? {}).map(([key, value]) => [
        key,
        Buffer.from(value).toString('base64'),
      ]);
      return { ...secret, type: secret.type ?? 'Opaque', data: { ...secret.data, ...Object.fromEntries(encoded) } };
    }),
  ConfigMap: z.object({ metadata, data: optional(textMap) }),
  Namespace: z.object({
    metadata: metadata.transform((own) => ({
      ...own,
      labels: { ...own.labels, 'kubernetes.io/metadata.name': own.name },
    })),
  }),
  TCPService: custom,
  RoutePolicy: custom,
  GatewayClass: custom,
  Gateway: custom,
  ListenerSet: custom,
  HTTPRoute: custom,
  GRPCRoute: custom,
  TLSRoute: custom,
  TCPRoute: custom,
  UDPRoute: custom,
  ReferenceGrant: custom,
  BackendTLSPolicy: z.object({ metadata, spec: tlsPolicy }),
};
