import { GROUP } from '../inputs/gateway/specs.ts';
import type { Lookup } from '../inputs/objects/lookup.ts';
import type { Reference } from '../settings/values.ts';

/** In the order in which they are printed, so that `kubectl apply` makes a protection before the route that needs it. */
export const KINDS = ['RoutePolicy', 'ReferenceGrant', 'Gateway', 'ListenerSet', 'HTTPRoute', 'TLSRoute'] as const;
export type ConvertedKind = (typeof KINDS)[number];

export interface Manifest {
  apiVersion: string;
  kind: ConvertedKind;
  metadata: Reference & { annotations: Record<string, string> };
  spec: object;
}

const MARK = 'fairlead.dev/converted';
const MAX_NAME = 240;
const MAX_GRANTED = 16;

export function chunks<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, index) =>
    items.slice(index * size, (index + 1) * size),
  );
}

/** Collects the objects of a conversion. */
export class Manifests {
  private readonly made = new Map<string, Manifest>();
  private readonly references = new Map<
    string,
    { from: object; namespace: string; kind: string; names: Set<string> }
  >();

  constructor(private readonly lookup: Lookup) {}

  /** Returns the name that it got. An object that is not from an earlier conversion keeps its name, or it would be overwritten. */
  add(kind: ConvertedKind, { namespace, name: wish }: Reference, spec: object): string {
    const stem =
      wish
        .toLowerCase()
        .slice(0, MAX_NAME)
        .replace(/[^a-z0-9.-]+|\.(?![a-z0-9])|(?<![a-z0-9])\./g, '-')
        .replace(/^-+|-+$/g, '') || 'ingress';
    for (let count = 1; ; count++) {
      const name = count === 1 ? stem : `${stem}-${count}`;
      const id = `${kind} ${namespace} ${name}`;
      const existing = this.lookup.get(kind, { namespace, name });
      if (this.made.has(id) || (existing && !existing.metadata.annotations?.[MARK])) continue;
      const apiVersion =
        kind === 'RoutePolicy' ? 'fairlead.dev/v1alpha1' : `${GROUP}/${kind === 'ReferenceGrant' ? 'v1beta1' : 'v1'}`;
      this.made.set(id, { apiVersion, kind, metadata: { name, namespace, annotations: { [MARK]: 'true' } }, spec });
      return name;
    }
  }

  /** A reference as `from` must write it. One into another namespace gets a ReferenceGrant. */
  refer(from: { kind: ConvertedKind; namespace: string }, kind: 'Secret' | 'Service', { namespace, name }: Reference) {
    if (namespace === from.namespace) return { name };
    const id = [from.kind, from.namespace, kind, namespace].join(' ');
    const entry = this.references.get(id) ?? {
      from: { group: GROUP, ...from },
      namespace,
      kind,
      names: new Set<string>(),
    };
    this.references.set(id, entry);
    entry.names.add(name);
    return { namespace, name };
  }

  finish(): Manifest[] {
    for (const { from, namespace, kind, names } of this.references.values()) {
      for (const some of chunks([...names].sort(), MAX_GRANTED)) {
        const spec = { from: [from], to: some.map((name) => ({ group: '', kind, name })) };
        this.add('ReferenceGrant', { namespace, name: `gateway-${kind}s` }, spec);
      }
    }
    return KINDS.flatMap((kind) => [...this.made.values()].filter((each) => each.kind === kind));
  }
}
