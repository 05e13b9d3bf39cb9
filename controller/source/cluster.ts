import { setMaxListeners } from 'node:events';
import type { Logger } from 'pino';
import { hasStatus, type Api } from './api.ts';
import { GatewayApiSource } from './gateway-api.ts';
import { follow, list, type Collection, type Listed, type WatchContext } from './list-watch.ts';
import { OnDemandObjects } from './on-demand.ts';
import { PROTOBUF_LISTS } from './protobuf-kinds.ts';
import { groupPath, isGatewayKind, type ApiKind, type Resource } from './resources.ts';
import { SelectedNamespaces } from './selected-namespaces.ts';
import type { Source } from './source.ts';
import type { ObjectRef, ObjectsByKind, Store } from './store.ts';
import { trim } from './trim.ts';

/** The Endpoints that Kubernetes writes for a Service's selector only repeat its EndpointSlices. */
const NOT_FROM_A_SELECTOR = 'endpoints.kubernetes.io/managed-by!=endpoint-controller';

interface Name {
  namespace: string;
  name: string;
}

export interface ClusterOptions {
  /** False to list once, and to fail on the first error. */
  following: boolean;
  /** Empty for all. */
  namespaces: readonly string[];
  /** The labels of the namespaces whose Ingresses and custom resources count. */
  namespaceSelector?: string;
  /** Where the Secrets and ConfigMaps named on the command line are. */
  ownNamespaces: readonly string[];
  publishService?: Name;
  peersService?: Name;
  watchSeconds: number;
}

/** Keeps the store equal to a cluster. */
export class ClusterSource implements Source {
  /** Status is kept out of the store, so that writing it causes no sync. Undefined means that the object is gone. */
  onStatus: (ref: ObjectRef, status: unknown) => void = () => {};
  /** The same for Gateway API's kinds, whose status others write too, so that its version matters. */
  onGatewayObject: (ref: ObjectRef, object: Listed | undefined) => void = () => {};
  onFailure: (resource: Resource) => void = () => {};
  readonly api: Api;
  private readonly store: Store;
  private readonly options: ClusterOptions;
  private readonly stopper = new AbortController();
  private readonly context: WatchContext;
  private readonly onDemand: OnDemandObjects;
  private readonly selected: SelectedNamespaces | undefined;

  constructor(api: Api, store: Store, log: Logger, options: ClusterOptions) {
    const { following, namespaces, ownNamespaces, watchSeconds } = options;
    const { signal } = this.stopper;
    setMaxListeners(0, signal);
    this.api = api;
    this.store = store;
    this.options = options;
    this.selected = options.namespaceSelector ? new SelectedNamespaces(options.namespaceSelector) : undefined;
    this.context = { api, log, signal, watchSeconds, onFailure: (resource) => this.onFailure(resource) };
    this.onDemand = new OnDemandObjects(this.context, store, {
      following,
      namespaces: namespaces.length > 0 ? [...namespaces, ...ownNamespaces] : [],
    });
  }

  async start(): Promise<void> {
    const { following } = this.options;
    const gatewayApi = new GatewayApiSource(this.context, this.scopes, (kind, scope) => this.collection(kind, scope));
    gatewayApi.onBundle = (bundle) => this.store.set('GatewayApiBundle', bundle);
    await Promise.all([...this.collections().map((each) => this.read(each)), gatewayApi.start(following)]);
  }

  /** Settles once the collection is listed. A following source then keeps it up to date. */
  read(collection: Collection): Promise<unknown> {
    if (!this.options.following) return list(this.context, collection);
    return new Promise<void>((resolve) => {
      const onListed = (keys: ReadonlySet<string>): void => {
        collection.onListed(keys);
        resolve();
      };
      void follow(this.context, { ...collection, onListed });
    });
  }

  want(wanted: ReadonlyMap<string, ObjectRef>): Promise<void> | undefined {
    return this.onDemand.want(wanted);
  }

  /** Follows objects that the store does not hold. */
  follow(collection: Collection): void {
    void follow(this.context, collection);
  }

  /** The namespaces to list in. One empty name stands for all. */
  get scopes(): readonly string[] {
    return this.options.namespaces.length > 0 ? this.options.namespaces : [''];
  }

  serves(namespace: string): boolean {
    const { namespaces } = this.options;
    return (namespaces.length === 0 || namespaces.includes(namespace)) && (this.selected?.has(namespace) ?? true);
  }

  stop(): void {
    this.stopper.abort();
  }

  private collections(): Collection[] {
    const { namespaces, publishService, peersService } = this.options;
    const scoped = namespaces.length > 0;
    const collections = this.scopes.flatMap((namespace): Collection[] => [
      this.collection('Ingress', namespace),
      this.collection('Service', namespace),
      this.collection('EndpointSlice', namespace),
      { ...this.collection('Endpoints', namespace), labelSelector: NOT_FROM_A_SELECTOR, isAbsent: isNotServed },
      { ...this.collection('TCPService', namespace), isAbsent: (error) => this.lacksCrds(error) },
      { ...this.collection('RoutePolicy', namespace), isAbsent: (error) => this.lacksCrds(error) },
    ]);
    // With only namespaced rights, the class is known by its name alone.
    collections.push({ ...this.collection('IngressClass', ''), isAbsent: (error) => scoped && hasStatus(error, 403) });
    if (scoped && publishService && !namespaces.includes(publishService.namespace)) {
      const fieldSelector = `metadata.name=${publishService.name}`;
      collections.push({ ...this.collection('Service', publishService.namespace), fieldSelector });
    }
    if (scoped && peersService && !namespaces.includes(peersService.namespace)) {
      const labelSelector = `kubernetes.io/service-name=${peersService.name}`;
      collections.push({ ...this.collection('EndpointSlice', peersService.namespace), labelSelector });
    }
    if (this.selected) collections.push(this.selected.namespaces());
    return collections;
  }

  private collection(kind: ApiKind, namespace: string): Collection {
    const reportsStatus = kind === 'Ingress' || kind === 'TCPService' || kind === 'RoutePolicy';
    const ofGatewayApi = isGatewayKind(kind) && kind !== 'ReferenceGrant';
    const refOf = ({ metadata }: Listed): ObjectRef => ({
      kind,
      namespace: metadata.namespace ?? '',
      name: metadata.name,
    });
    const onDelete = (object: Listed): void => {
      this.store.delete(refOf(object));
      if (reportsStatus) this.onStatus(refOf(object), undefined);
      if (ofGatewayApi) this.onGatewayObject(refOf(object), undefined);
    };
    const collection: Collection = {
      resource: kind,
      namespace,
      startsFromCache: true,
      decodeList: PROTOBUF_LISTS[kind],
      onDelete,
      onObject: (object) => {
        this.store.set(kind, trim(kind, object as ObjectsByKind[ApiKind]));
        if (reportsStatus) this.onStatus(refOf(object), object.status ?? {});
        if (ofGatewayApi) this.onGatewayObject(refOf(object), object);
      },
      onListed: (keys) => {
        for (const object of this.store.list(kind)) {
          const { metadata } = object;
          if (namespace && metadata.namespace !== namespace) continue;
          if (!keys.has(`${metadata.namespace}/${metadata.name}`)) onDelete(object);
        }
      },
    };
    // A route may lead to a Service of any namespace, so no BackendTLSPolicy is held back.
    const selectable = reportsStatus || (ofGatewayApi && kind !== 'GatewayClass' && kind !== 'BackendTLSPolicy');
    return selectable && this.selected ? this.selected.filter(collection) : collection;
  }

  /** RBAC answers before the router does. Policies that exist but are hidden from us would leave routes open. */
  private async lacksCrds(error: unknown): Promise<boolean> {
    if (!hasStatus(error, 403)) return isNotServed(error);
    return (await this.api.find(groupPath('RoutePolicy'), { signal: this.stopper.signal })) === undefined;
  }
}

function isNotServed(error: unknown): boolean {
  return hasStatus(error, 404);
}
