import type { Reference } from '../../settings/values.ts';
import { type Kind, type ObjectReader, type ObjectRef, type ObjectsByKind, refKey } from '../../source/store.ts';
import { nameOf } from '../../model/names.ts';
import { Unusable } from './unusable.ts';

const NO_NAMES: readonly string[] = [];

/** Finds the objects of one kind by something other than their name, and follows them as they change. */
export class Index<K extends Kind> {
  private readonly names = new Map<string, string[]>();
  private readonly keys = new Map<string, string[]>();

  constructor(
    readonly kind: K,
    private readonly keysOf: (object: ObjectsByKind[K]) => string[],
  ) {}

  /** Returns the keys under which the object was or is found. */
  update(objects: ObjectReader, ref: ObjectRef): string[] {
    const id = nameOf(ref);
    const object = objects.get(this.kind, ref.namespace, ref.name);
    const before = this.keys.get(id) ?? NO_NAMES;
    const now = object ? [...new Set(this.keysOf(object))].map((key) => this.key(ref.namespace, key)) : [];
    for (const key of before) {
      const rest = this.namesAt(key).filter((name) => name !== ref.name);
      if (rest.length > 0) this.names.set(key, rest);
      else this.names.delete(key);
    }
    for (const key of now) this.names.set(key, this.namesAt(key).concat(ref.name).sort());
    if (now.length > 0) this.keys.set(id, now);
    else this.keys.delete(id);
    return [...before, ...now];
  }

  key(namespace: string, name: string): string {
    return [this.kind, ':', namespace, '/', name].join('');
  }

  namesAt(key: string): readonly string[] {
    return this.names.get(key) ?? NO_NAMES;
  }
}

export interface Indexes {
  slices: Index<'EndpointSlice'>;
  policies: Index<'RoutePolicy'>;
  grants: Index<'ReferenceGrant'>;
  tlsPolicies: Index<'BackendTLSPolicy'>;
}

/** Objects of these kinds are in the store only while some step wants them. */
export function isFetchedOnDemand(kind: Kind): boolean {
  return kind === 'Secret' || kind === 'ConfigMap' || kind === 'KeySet';
}

/** The store as one step of an input sees it. It notes what was read, so that the step is redone when that changes. */
export class Lookup {
  readonly keys = new Set<string>();
  readonly wanted: ObjectRef[] = [];

  constructor(
    private readonly objects: ObjectReader,
    private readonly indexes: Indexes,
    private readonly refusals: ReadonlyMap<string, string>,
  ) {}

  get<K extends Kind>(kind: K, { namespace, name }: Reference): ObjectsByKind[K] | undefined {
    const ref = { kind, namespace, name };
    this.keys.add(refKey(ref));
    if (isFetchedOnDemand(kind)) this.wanted.push(ref);
    return this.objects.get(kind, namespace, name);
  }

  need<K extends Kind>(kind: K, reference: Reference): ObjectsByKind[K] {
    const object = this.get(kind, reference);
    const title = `${kind} ${nameOf(reference)}`;
    if (!object) throw new Unusable(`${kind}NotFound`, `${title} does not exist; create it or correct the name`);
    const refusal = this.refusal({ ...reference, kind });
    if (refusal !== undefined) throw new Unusable('Rejected', `The proxy refused ${title} (${refusal}); correct it`);
    return object;
  }

  list<K extends Kind>(kind: K): ObjectsByKind[K][] {
    this.keys.add(kind);
    return [...this.objects.list(kind)];
  }

  slices(service: Reference): ObjectsByKind['EndpointSlice'][] {
    return this.indexed(this.indexes.slices, service);
  }

  /** By the name of an Ingress, or by `Kind/name` for the kinds of Gateway API. */
  policies(ingress: Reference): ObjectsByKind['RoutePolicy'][] {
    return this.indexed(this.indexes.policies, ingress);
  }

  grants(namespace: string): ObjectsByKind['ReferenceGrant'][] {
    return this.indexed(this.indexes.grants, { namespace, name: '' });
  }

  tlsPolicies(service: Reference): ObjectsByKind['BackendTLSPolicy'][] {
    return this.indexed(this.indexes.tlsPolicies, service);
  }

  /** What the proxy said when it refused a config because of this object. */
  refusal(ref: ObjectRef): string | undefined {
    return this.refusals.size === 0 ? undefined : this.refusals.get(refKey(ref));
  }

  private indexed<K extends Kind>(index: Index<K>, { namespace, name }: Reference): ObjectsByKind[K][] {
    const key = index.key(namespace, name);
    this.keys.add(key);
    return index
      .namesAt(key)
      .map((found) => this.objects.get(index.kind, namespace, found))
      .filter((object) => object !== undefined);
  }
}
