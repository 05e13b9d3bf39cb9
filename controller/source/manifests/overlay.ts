import type { Source } from '../source.ts';
import { refKey, type ObjectRef, type ObjectsByKind, type Store } from '../store.ts';

/** A cluster with manifests on top, as it would be after `kubectl apply`. The cluster is only read. */
export class Overlay implements Source {
  /** The objects of the manifests, by `refKey`. */
  readonly given = new Map<string, ObjectRef>();
  private readonly cluster: Source;
  private readonly store: Store;
  private manifests: Store | undefined;

  constructor(cluster: Source, store: Store) {
    this.cluster = cluster;
    this.store = store;
  }

  start(): Promise<void> {
    return this.cluster.start();
  }

  apply(manifests: Store): void {
    this.manifests = manifests;
    for (const ref of manifests.takeChanges()) {
      this.given.set(refKey(ref), ref);
      this.put(ref);
    }
  }

  want(wanted: ReadonlyMap<string, ObjectRef>): Promise<void> | undefined {
    const pending = this.cluster.want(new Map([...wanted].filter(([key]) => !this.given.has(key))));
    // The cluster takes a Secret or ConfigMap out of the store when it is no longer asked for it.
    for (const ref of this.given.values()) if (!this.store.get(ref.kind, ref.namespace, ref.name)) this.put(ref);
    return pending;
  }

  stop(): void {
    this.cluster.stop();
  }

  private put({ kind, namespace, name }: ObjectRef): void {
    const object = this.manifests?.get(kind, namespace, name);
    if (!object) return;
    // Age decides conflicts. An edit keeps it, and a new object is the youngest, whatever its manifest says.
    const live = this.store.get(kind, namespace, name);
    const creationTimestamp = live?.metadata.creationTimestamp ?? '9999-01-01T00:00:00Z';
    const applied = { ...object, metadata: { ...object.metadata, creationTimestamp } };
    this.store.set(kind, kind === 'Service' ? withAddressOf(live as Service | undefined, applied as Service) : applied);
  }
}

type Service = ObjectsByKind['Service'];

function withAddressOf(live: Service | undefined, service: Service): Service {
  const { clusterIP, clusterIPs } = service.spec?.clusterIP ? service.spec : (live?.spec ?? {});
  return { ...service, spec: Object.assign({}, service.spec, { clusterIP, clusterIPs }), status: live?.status };
}
