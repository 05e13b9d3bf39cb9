import type { JsonWebKey } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type {
  V1ConfigMap,
  V1Endpoints,
  V1EndpointSlice,
  V1Ingress,
  V1IngressClass,
  V1ObjectMeta,
  V1Secret,
  V1Service,
} from '@kubernetes/client-node';
import { withUsualPrefix } from './annotation-prefix.ts';

/** An object as it is on the wire: times are RFC 3339 text, where the client's types have `Date`. */
type Wire<T> = Omit<T, 'metadata' | 'kind'> & { metadata: Metadata };

export interface Metadata extends Pick<
  V1ObjectMeta,
  'annotations' | 'labels' | 'uid' | 'resourceVersion' | 'generation'
> {
  name: string;
  /** Empty for a cluster-wide object. */
  namespace: string;
  creationTimestamp?: string;
}

/** A custom resource. The model validates `spec`, because manifest files pass no API server. */
export interface CustomObject {
  metadata: Metadata;
  spec?: unknown;
  status?: unknown;
}

/** What a JWKS URL last answered. Its name is the URL, and its namespace is the `Reach` that the URL was held to. */
export interface KeySet {
  metadata: Metadata;
  /** The last keys that were fetched. They outlive a failed refresh. */
  keys: JsonWebKey[];
  /** Why the last fetch failed. */
  error?: string;
}

/** Where the proxy listens for the Gateway of the same name, and where clients reach it. The controller makes these. */
export interface GatewayPlacement {
  metadata: Metadata;
  /** For the Gateway's status. Empty until it has one. */
  addresses: { type: 'IPAddress' | 'Hostname'; value: string }[];
  /** Undefined for the addresses that the command line gives. */
  bindAddress?: string;
  /** The proxy's port for each of the Gateway's, by a key such as `TCP/443`. One that is absent cannot be had. */
  ports: Record<string, number>;
  /** Why the Gateway cannot have the addresses that it asks for, or any. */
  fault?: { reason: 'UnsupportedAddress' | 'AddressNotAssigned' | 'AddressNotUsable' | 'NoResources'; message: string };
}

/** Which release each of Gateway API's CRDs is from. There is one, named after the API's group, and only in a cluster. */
export interface GatewayApiBundle {
  metadata: Metadata;
  /** By kind, and empty for a CRD that does not say. Undefined without the right to read CRDs. */
  releases: Record<string, string> | undefined;
}

export interface ObjectsByKind {
  Ingress: Wire<V1Ingress>;
  IngressClass: Wire<V1IngressClass>;
  Service: Wire<V1Service>;
  EndpointSlice: Wire<V1EndpointSlice>;
  Endpoints: Wire<V1Endpoints>;
  /** `data` is base64; a source folds `stringData` into it. */
  Secret: Wire<V1Secret>;
  ConfigMap: Wire<V1ConfigMap>;
  TCPService: CustomObject;
  RoutePolicy: CustomObject;
  KeySet: KeySet;
  GatewayClass: CustomObject;
  Gateway: CustomObject;
  ListenerSet: CustomObject;
  HTTPRoute: CustomObject;
  GRPCRoute: CustomObject;
  TLSRoute: CustomObject;
  TCPRoute: CustomObject;
  UDPRoute: CustomObject;
  ReferenceGrant: CustomObject;
  BackendTLSPolicy: CustomObject;
  /** Only its labels are kept, by which a Gateway admits routes. */
  Namespace: { metadata: Metadata };
  GatewayPlacement: GatewayPlacement;
  GatewayApiBundle: GatewayApiBundle;
}

export type Kind = keyof ObjectsByKind;

export interface ObjectRef {
  kind: Kind;
  namespace: string;
  name: string;
}

/** A join gives one string. A template would give a tree of five, which every Map that has it as a key keeps. */
export function refKey({ kind, namespace, name }: ObjectRef): string {
  return [kind, namespace, name].join('/');
}

/** What the model may do with the store. Objects are replaced, never changed in place. */
export interface ObjectReader {
  get<K extends Kind>(kind: K, namespace: string, name: string): ObjectsByKind[K] | undefined;
  list<K extends Kind>(kind: K): Iterable<ObjectsByKind[K]>;
}

/** The objects from every source, and which of them changed since the last sync. */
export class Store implements ObjectReader {
  /** By kind, namespace and name. */
  private readonly kinds = new Map<Kind, Map<string, Map<string, ObjectsByKind[Kind]>>>();
  private changes = new Map<string, ObjectRef>();
  private readonly annotationsPrefix: string | undefined;
  onChange: () => void = () => {};

  constructor(annotationsPrefix?: string) {
    this.annotationsPrefix = annotationsPrefix;
  }

  /** An object in the form in which it is stored. */
  adapted<T extends { metadata: Metadata }>(object: T): T {
    const prefix = this.annotationsPrefix;
    return prefix ? { ...object, metadata: withUsualPrefix(object.metadata, prefix) } : object;
  }

  get<K extends Kind>(kind: K, namespace: string, name: string): ObjectsByKind[K] | undefined {
    return this.kinds.get(kind)?.get(namespace)?.get(name) as ObjectsByKind[K] | undefined;
  }

  *list<K extends Kind>(kind: K): Iterable<ObjectsByKind[K]> {
    for (const named of this.kinds.get(kind)?.values() ?? []) yield* named.values() as Iterable<ObjectsByKind[K]>;
  }

  /** An object equal to the stored one is no change, so listing everything again costs no sync. */
  set<K extends Kind>(kind: K, given: ObjectsByKind[K]): void {
    const object = this.adapted(given);
    const { namespace, name } = object.metadata;
    const known = this.get(kind, namespace, name);
    if (known && isDeepStrictEqual(known, object)) return;
    const namespaces = this.kinds.get(kind) ?? new Map<string, Map<string, ObjectsByKind[Kind]>>();
    const named = namespaces.get(namespace) ?? new Map<string, ObjectsByKind[Kind]>();
    this.kinds.set(kind, namespaces.set(namespace, named.set(name, object)));
    this.changed({ kind, namespace, name });
  }

  delete(ref: ObjectRef): void {
    const namespaces = this.kinds.get(ref.kind);
    const named = namespaces?.get(ref.namespace);
    if (!named?.delete(ref.name)) return;
    if (named.size === 0) namespaces?.delete(ref.namespace);
    this.changed(ref);
  }

  get hasChanges(): boolean {
    return this.changes.size > 0;
  }

  takeChanges(): ObjectRef[] {
    const changes = [...this.changes.values()];
    this.changes = new Map();
    return changes;
  }

  markAllChanged(): void {
    for (const kind of this.kinds.keys()) {
      for (const { metadata } of this.list(kind))
        this.changed({ kind, namespace: metadata.namespace, name: metadata.name });
    }
  }

  private changed(ref: ObjectRef): void {
    this.changes.set(refKey(ref), ref);
    this.onChange();
  }
}
