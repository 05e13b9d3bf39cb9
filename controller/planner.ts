import type { Environment } from './model/environment.ts';
import type { Listeners } from './model/listeners.ts';
import { Model, type Part, TooLarge } from './model/model.ts';
import type { CertificateOrder, Plan, PlanOptions, Planner, Problem, ServedCertificate } from './plan.ts';
import { renderBackend } from './render/backend.ts';
import { Collection, MirroredCollection, memo } from './render/collection.ts';
import { type Head, renderHead } from './render/head.ts';
import { renderHost } from './render/host.ts';
import { Output, Share } from './render/output.ts';
import { renderTcp } from './render/tcp.ts';
import { type ObjectReader, type ObjectRef, refKey } from './source/store.ts';

/** Each backend repeats its Ingress's settings and endpoints, and all tenants share the config's volume. */
const MAX_INGRESS_MIB = 16;

export function createPlanner(options: PlanOptions): Planner {
  return new IncrementalPlanner(options);
}

/** Renders each part that the model rebuilds, and keeps the output of all the others. */
class IncrementalPlanner implements Planner {
  private readonly model: Model;
  private readonly output = new Output();
  private readonly shares = new Map<string, Share>();
  private readonly problems = new Collection<Problem>();
  private readonly served = new MirroredCollection<ObjectRef>();
  private readonly wanted = new Collection<ObjectRef>();
  private readonly certificates = new Collection<ServedCertificate>();
  private readonly orders = new Collection<CertificateOrder>();
  private listeners: Listeners | undefined;
  private headBytes = Buffer.alloc(0);

  private readonly head = memo(
    () => {
      const { routes, patterns, certificateList, serverNames, hostsWithoutCertificate, canaryRules, features } =
        this.output;
      return [
        this.listeners,
        ...[routes, patterns, certificateList, serverNames, hostsWithoutCertificate, canaryRules, features].map(
          ({ version }) => version,
        ),
      ];
    },
    () => this.renderHead(),
  );

  private readonly views = {
    config: memo(
      () => [this.headBytes, this.output.sections.version],
      () => [this.headBytes, ...this.output.sections.pieces()],
    ),
    files: snapshot(this.output.files, (files) => files.toMap()),
    problems: snapshot(this.problems, (problems) => problems.sorted()),
    wanted: snapshot(this.wanted, (wanted) => wanted.toMap()),
    certificates: snapshot(this.certificates, (certificates) => certificates.sorted()),
    orders: snapshot(this.orders, (orders) => mergeOrders(orders.sorted())),
  };

  constructor(private readonly options: PlanOptions) {
    this.model = new Model(options, (id, part, environment) =>
      this.replace(id, part && ((share) => this.render(part, environment, share))),
    );
  }

  update(objects: ObjectReader, changes: readonly ObjectRef[]): Plan {
    this.model.update(objects, changes);
    const head = this.head();
    const { views } = this;
    return {
      config: views.config(),
      files: views.files(),
      problems: views.problems(),
      served: this.served.map,
      wanted: views.wanted(),
      certificates: views.certificates(),
      certificateOrders: views.orders(),
      ownersOf: (place) => [this.ownerOf(place, head) ?? []].flat(),
    };
  }

  setAside(object: ObjectRef, message: string): void {
    this.model.setAside(object, message);
  }

  /** The new share is filled before the old one is released, so whatever both hold is never seen to change. */
  private replace(id: string, fill: ((share: Share) => void) | undefined): void {
    const before = this.shares.get(id);
    if (fill) {
      const share = new Share(this.output);
      try {
        fill(share);
      } catch (error) {
        share.release();
        throw error;
      }
      this.shares.set(id, share.seal());
    } else this.shares.delete(id);
    before?.release();
  }

  private render(part: Part, environment: Environment, share: Share): void {
    for (const backend of part.backends ?? []) {
      renderBackend(backend, environment, share);
      if (share.size > MAX_INGRESS_MIB * 2 ** 20)
        throw new TooLarge(`its backends take more than ${MAX_INGRESS_MIB} MiB`);
    }
    for (const ref of part.wanted) share.hold(this.wanted, refKey(ref), ref);
    for (const ref of part.served ?? []) share.hold(this.served, refKey(ref), ref);
    for (const problem of part.problems ?? []) {
      share.hold(
        this.problems,
        `${refKey(problem.object)} ${problem.effect} ${problem.reason} ${problem.message}`,
        problem,
      );
    }
    for (const route of part.tcp ?? []) renderTcp(route, environment, share);
    if (part.host) renderHost(part.host, environment, share);
    this.listeners = part.listeners ?? this.listeners;
    const order = part.host?.tls.order;
    if (order) share.hold(this.orders, `${refKey(order.secret)} ${refKey(order.ingress)} ${order.hosts[0]}`, order);
    for (const certificate of [
      part.host?.tls.certificate,
      part.listeners?.certificate,
      ...(part.tcp ?? []).map((route) => route.certificate),
    ]) {
      if (!certificate?.secret) continue;
      const { secret, names: hosts, notAfter } = certificate;
      share.hold(this.certificates, `${refKey(secret)} ${notAfter.getTime()} ${hosts.join()}`, {
        secret,
        hosts,
        notAfter,
      });
    }
  }

  private renderHead(): Head {
    let head: Head | undefined;
    this.replace(':head', (share) => (head = renderHead(this.listeners as Listeners, this.model.environment, share)));
    const bytes = Buffer.from(head?.text ?? '');
    if (!bytes.equals(this.headBytes)) this.headBytes = bytes;
    return head as Head;
  }

  private ownerOf(place: Parameters<Plan['ownersOf']>[0], head: Head): ObjectRef | ObjectRef[] | undefined {
    const { sections, files, canaryRules } = this.output;
    if ('file' in place) {
      const assembled = head.assembled.get(place.file);
      if (!assembled) return files.entries.get(place.file)?.owner as ObjectRef | undefined;
      const line = (place.line ?? 0) - assembled.offset;
      return line > 0 ? assembled.assembly.ownerOfLine(line) : undefined;
    }
    const lines = head.text.split('\n');
    const text = lines[place.line - 1]?.trim();
    if (place.line >= lines.length) return sections.ownerOfLine(place.line - lines.length + 1);
    const canary = canaryRules.entries.get(/ canary-(\w{21}) /.exec(text ?? '')?.[1] ?? '');
    const { configMap } = this.options;
    return (canary?.owner as ObjectRef | undefined) ?? (configMap && { kind: 'ConfigMap', ...configMap });
  }
}

function snapshot<T, View>(collection: Collection<T>, view: (collection: Collection<T>) => View): () => View {
  return memo(
    () => [collection.version],
    () => view(collection),
  );
}

/** One order for each Ingress and Secret, with all their hosts. */
function mergeOrders(orders: CertificateOrder[]): CertificateOrder[] {
  const merged = new Map<string, CertificateOrder>();
  for (const order of orders) {
    const key = `${refKey(order.secret)} ${refKey(order.ingress)}`;
    const first = merged.get(key);
    merged.set(key, first ? { ...first, hosts: [...first.hosts, ...order.hosts] } : order);
  }
  return [...merged.values()];
}
