import type { PlanOptions, Problem } from '../plan.ts';
import { type ObjectReader, type ObjectRef, refKey } from '../source/store.ts';
import { servicesOf } from './gateway/backend-tls.ts';
import { GatewayInput } from './gateway/input.ts';
import { IngressInput } from './ingress/input.ts';
import { policyTargets } from './ingress/policy.ts';
import type { BuildResult, Input, Update } from './input.ts';
import { Dependencies, refOfKey } from './objects/dependencies.ts';
import { type Environment, readEnvironment } from './objects/environment.ts';
import { Index, type Indexes, Lookup, isFetchedOnDemand } from './objects/lookup.ts';
import { configMapProblems, proxySettingsOf } from './proxy-settings.ts';
import { TcpInput } from './tcp/input.ts';
import { UdpInput } from './udp/input.ts';

/**
 * Gets each step's result under a stable id, or undefined when the step is gone. Reading the result's backends can add
 * to `wanted`. Returns the result's cost.
 */
export type Publish = (id: string, result: BuildResult | undefined, wanted: readonly ObjectRef[]) => number;

// The inputs' steps go by a host name or an object's key, or begin with a colon as these do.
const ENVIRONMENT = ':environment';
const PROXY = ':proxy';
const REFUSAL = ':refusal ';

/** Runs the inputs over the objects that changed, in order, and publishes what they rebuild. */
export class ModelBuilder {
  readonly ingresses = new IngressInput();
  readonly gateways = new GatewayInput();
  /** What the proxy said of each object that it refused, by `refKey`. */
  readonly refusals = new Map<string, string>();
  private readonly inputs: Input[];
  private readonly indexes: Indexes = {
    slices: new Index('EndpointSlice', ({ metadata }) => [metadata.labels?.['kubernetes.io/service-name'] ?? '']),
    policies: new Index('RoutePolicy', policyTargets),
    grants: new Index('ReferenceGrant', () => ['']),
    tlsPolicies: new Index('BackendTLSPolicy', (policy) => servicesOf(policy).map(({ name }) => name)),
  };
  private readonly reads = new Dependencies();
  /** What went into the config that the proxy refused. */
  private readonly refusalReads = new Dependencies();
  private newlyRefused: ObjectRef[] = [];
  private objects: ObjectReader | undefined;
  private current: Environment | undefined;

  constructor(
    private readonly options: PlanOptions,
    private readonly publish: Publish,
    moreInputs: Input[] = [],
  ) {
    this.inputs = [
      this.ingresses,
      new TcpInput(this.ingresses.streams),
      new UdpInput(this.ingresses.streams),
      this.gateways,
      ...moreInputs,
    ];
  }

  get environment(): Environment {
    if (!this.current) throw new Error('the model has had no update yet');
    return this.current;
  }

  lookup(): Lookup {
    if (!this.objects) throw new Error('the model has had no update yet');
    return new Lookup(this.objects, this.indexes, this.refusals);
  }

  /** The refusal holds until the object changes, or anything that was read for it. */
  setAside(object: ObjectRef, message: string, killed = false): void {
    const id = refKey(object);
    const reads = [id, ...this.reads.of(ENVIRONMENT), ...this.inputs.flatMap((input) => input.readsOf(object))];
    const keys = new Set(killed ? reads.filter((key) => !key.startsWith('Endpoint')) : reads);
    this.refusals.set(id, message);
    this.refusalReads.set(id, keys);
    this.newlyRefused.push(object);
    // A closed route asks for no Secret. They must stay in the store all the same, or nobody would see them mended.
    const wanted = [...keys].flatMap((key) => refOfKey(key) ?? []).filter(({ kind }) => isFetchedOnDemand(kind));
    this.publish(REFUSAL + id, {}, wanted);
  }

  update(objects: ObjectReader, changes: readonly ObjectRef[]): void {
    const first = !this.objects;
    this.objects = objects;
    const indexes = Object.values({ ...this.indexes });
    // At first nothing has been read, so only the indexes need to hear of the objects.
    for (const index of first ? indexes : [])
      for (const ref of everyObject(objects, [index.kind])) index.update(objects, ref);
    const keys = (first ? [] : changes).flatMap((ref) => {
      const index = indexes.find(({ kind }) => kind === ref.kind);
      return [refKey(ref), ref.kind, ...(index?.update(objects, ref) ?? [])];
    });
    const retried = [...this.endRefusals(keys), ...this.newlyRefused.splice(0)];
    keys.push(...retried.map(refKey));

    const stale = this.reads.readersOf(keys);
    const everything = first || stale.has(ENVIRONMENT);
    const publish: Update['publish'] = (reads, id, lookup, result) => {
      const cost = this.publish(id, result, lookup.wanted);
      reads.set(id, result ? lookup.keys : []);
      return cost;
    };
    if (everything) {
      const lookup = this.lookup();
      this.current = readEnvironment(lookup, this.options);
      publish(this.reads, ENVIRONMENT, lookup, { problems: configMapProblems(lookup, this.current) });
    }
    const { environment } = this;
    if (everything || stale.has(PROXY)) {
      const lookup = this.lookup();
      const problems: Problem[] = [];
      publish(this.reads, PROXY, lookup, { proxy: proxySettingsOf(lookup, environment, problems), problems });
    }
    const update: Update = {
      environment,
      everything,
      changed: (...kinds) => [
        ...[...(first ? [] : changes), ...retried].filter(({ kind }) => kinds.includes(kind)),
        ...(everything ? everyObject(objects, kinds) : []),
      ],
      stale: (reads) => reads.readersOf(keys),
      lookup: () => this.lookup(),
      publish,
    };
    for (const input of this.inputs) input.update(update);
  }

  /** Returns the objects that get another chance. */
  private endRefusals(keys: string[]): ObjectRef[] {
    if (this.refusals.size === 0) return [];
    return [...this.refusalReads.readersOf(keys)].flatMap((id) => {
      this.refusals.delete(id);
      this.refusalReads.set(id, []);
      this.publish(REFUSAL + id, undefined, []);
      return refOfKey(id) ?? [];
    });
  }
}

/** The inputs run over the objects as they are now, to be looked at and not rendered. */
export function modelOf(objects: ObjectReader, options: PlanOptions): ModelBuilder {
  const builder = new ModelBuilder(options, () => 0);
  builder.update(objects, []);
  return builder;
}

function everyObject(objects: ObjectReader, kinds: ObjectRef['kind'][]): ObjectRef[] {
  return kinds.flatMap((kind) =>
    [...objects.list(kind)].map(({ metadata: { namespace, name } }) => ({ kind, namespace, name })),
  );
}
