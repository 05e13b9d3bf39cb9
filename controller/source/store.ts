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
  private readonly kinds: { [K in Kind]: Map<string, ObjectsByKind[K]> } = {
    Ingress: new Map(),
    IngressClass: new Map(),
    Service: new Map(),
    EndpointSlice: new Map(),
    Endpoints: new Map(),
    Secret: new Map(),
    ConfigMap: new Map(),
    TCPService: new Map(),
    RoutePolicy: new Map(),
    KeySet: new Map(),
    GatewayClass: new Map(),
    Gateway: new Map(),
    ListenerSet: new Map(),
    HTTPRoute: new Map(),
    GRPCRoute: new Map(),
    TLSRoute: new Map(),
    TCPRoute: new Map(),
    UDPRoute: new Map(),
    ReferenceGrant: new Map(),
    BackendTLSPolicy: new Map(),
    Namespace: new Map(),
    GatewayPlacement: new Map(),
    GatewayApiBundle: new Map(),
  };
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
    return this.kinds[kind].get(`${namespace}/${name}`);
  }

  list<K extends Kind>(kind: K): Iterable<ObjectsByKind[K]> {
    return this.kinds[kind].values();
  }

  /** An object equal to the stored one is no change, so listing everything again costs no sync. */
  set<K extends Kind>(kind: K, given: ObjectsByKind[K]): void {
    const object = this.adapted(given);
    const { namespace, name } = object.metadata;
    const key = [namespace, name].join('/');
    const known = this.kinds[kind].get(key);
    if (known && isDeepStrictEqual(known, object)) return;
    this.kinds[kind].set(key, object);
    this.changed({ kind, namespace, name });
  }

  delete(ref: ObjectRef): void {
    if (this.kinds[ref.kind].delete(`${ref.namespace}/${ref.name}`)) this.changed(ref);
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
    for (const [kind, objects] of Object.entries(this.kinds)) {
      for (const { metadata } of objects.values()) {
        this.changed({ kind: kind as Kind, namespace: metadata.namespace, name: metadata.name });
      }
    }
  }

  private changed(ref: ObjectRef): void {
    this.changes.set(refKey(ref), ref);
    this.onChange();
  }
}
