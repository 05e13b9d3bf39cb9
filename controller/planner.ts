import { isDeepStrictEqual } from 'node:util';
import { ModelBuilder, type Publish } from './inputs/builder.ts';
import { type BuildResult, type Input, OverBudget } from './inputs/input.ts';
import type { HttpListener, UdpListener } from './model/listeners.ts';
import type { Owner } from './model/names.ts';
import type { ProxySettings } from './model/proxy.ts';
import type {
  CertificateOrder,
  CertifiedHost,
  GatewayNeeds,
  Growth,
  StatusChange,
  Plan,
  PlanOptions,
  Planner,
  PortClaim,
  Problem,
  ServedCertificate,
} from './plan.ts';
import { commonRules, renderBackend } from './render/backend.ts';
import { Collection, JournalledCollection, MirroredCollection, memo } from './render/collection.ts';
import { Frontends } from './render/frontends.ts';
import { type Head, renderHead } from './render/head.ts';
import { renderHost } from './render/host.ts';
import { Contribution, Output } from './render/output.ts';
import { renderStreamListener } from './render/stream-listener.ts';
import { renderTcp } from './render/tcp.ts';
import { renderUdp } from './render/udp.ts';
import { type ObjectReader, type ObjectRef, refKey } from './source/store.ts';

/** `moreInputs` run after those for Ingresses and for TCP and UDP ports. */
export function createPlanner(options: PlanOptions, moreInputs: Input[] = []): Planner {
  return new IncrementalPlanner(options, moreInputs);
}

/** The inputs name only objects as owners, and the model hands those back as they were. */
const refOf = (owner: Owner) => owner as ObjectRef;

/** Renders what the inputs rebuild, and keeps the output of everything else. */
class IncrementalPlanner implements Planner {
  private readonly builder: ModelBuilder;
  private readonly output = new Output();
  private readonly frontends = new Frontends(this.output);
  private readonly contributions = new Map<string, Contribution>();
  private readonly listeners = new Collection<HttpListener>((a, b) => a === b);
  private readonly problems = new Collection<Problem>();
  private readonly notices = new Collection<Problem>();
  private readonly served = new MirroredCollection<ObjectRef>();
  private readonly wanted = new Collection<ObjectRef>();
  private readonly certificates = new Collection<ServedCertificate>();
  private readonly certifiedHosts = new Collection<CertifiedHost>((a, b) => a === b);
  private readonly orders = new Collection<CertificateOrder>();
  private readonly gateways = new Collection<GatewayNeeds>(isDeepStrictEqual);
  private readonly portClaims = new Collection<PortClaim>();
  private readonly statuses = new JournalledCollection<StatusChange>(isDeepStrictEqual);
  private proxy: ProxySettings | undefined;
  private commonRules: string[] = [];
  private rebuilt: Growth[] = [];
  private headBytes = Buffer.alloc(0);

  private readonly head = memo(
    () => [
      this.proxy,
      this.listeners.version,
      this.output.features.version,
      ...this.listeners.sorted().map(({ hostTable }) => this.output.table(hostTable).version),
    ],
    () => this.renderHead(),
  );

  private readonly views = {
    config: memo(
      () => [this.headBytes, this.output.sections.version],
      () => [this.headBytes, ...this.output.sections.pieces()],
    ),
    files: snapshot(this.output.files, (files) => files.toMap()),
    problems: snapshot(this.problems, (problems) => problems.sorted()),
    notices: snapshot(this.notices, (notices) => notices.sorted()),
    wanted: snapshot(this.wanted, (wanted) => wanted.toMap()),
    certificates: snapshot(this.certificates, (certificates) => certificates.sorted()),
    gateways: snapshot(this.gateways, (gateways) => gateways.sorted()),
    portClaims: snapshot(this.portClaims, (claims) => claims.sorted()),
    orders: snapshot(this.orders, (orders) => mergeOrders(orders.sorted())),
  };

  constructor(
    private readonly options: PlanOptions,
    moreInputs: Input[],
  ) {
    const publish: Publish = (id, result, wanted) => {
      const before = this.contributions.get(id)?.cost ?? 0;
      const fill = (output: Contribution) => {
        this.render(result ?? {}, output);
        this.record(result ?? {}, wanted, output);
      };
      this.replace(id, result && fill);
      const cost = this.contributions.get(id)?.cost ?? 0;
      for (const object of result?.served ?? []) this.rebuilt.push({ object, bytes: cost - before });
      return cost;
    };
    this.builder = new ModelBuilder(options, publish, moreInputs);
  }

  get refusals(): ReadonlyMap<string, string> {
    return this.builder.refusals;
  }

  update(objects: ObjectReader, changes: readonly ObjectRef[]): Plan {
    this.builder.update(objects, changes);
    const head = this.head();
    const { views } = this;
    return {
      config: views.config(),
      files: views.files(),
      piecesOf: (name) => head.assembled.get(name)?.pieces,
      problems: views.problems(),
      notices: views.notices(),
      rebuilt: this.rebuilt.splice(0),
      served: this.served.map,
      wanted: views.wanted(),
      statusChanges: this.statuses
        .takeChanges()
        .map(({ before, now }) => now ?? { object: before.object, status: undefined }),
      gateways: views.gateways(),
      portClaims: views.portClaims(),
      certificates: views.certificates(),
      certifiedHosts: () => this.certifiedHosts.sorted(),
      routeMetrics: this.proxy?.routeMetrics,
      certificateOrders: views.orders(),
      ownersOf: (place) => [this.ownerOf(place, head) ?? []].flat().map(refOf),
    };
  }

  setAside(object: ObjectRef, message: string, killed?: boolean): void {
    this.builder.setAside(object, message, killed);
  }

  /** The new contribution is filled before the old one is released, so whatever both hold is never seen to change. */
  private replace(id: string, fill: ((output: Contribution) => void) | undefined): void {
    const before = this.contributions.get(id);
    if (fill) {
      const output = new Contribution(this.output);
      try {
        fill(output);
      } catch (error) {
        output.release();
        throw error;
      }
      this.contributions.set(id, output.seal());
    } else this.contributions.delete(id);
    before?.release();
  }

  private render(result: BuildResult, output: Contribution): void {
    const { proxy, listeners, tcpListeners, udpListeners, hosts, backends, budget } = result;
    const { options } = this;
    const checkBudget = () => {
      if (budget && output.cost > budget.allowance) throw new OverBudget(output.cost);
    };
    output.charge(budget?.spent ?? 0);
    checkBudget();
    if (proxy) {
      this.proxy = proxy;
      this.output.listens = proxy.listens;
      this.commonRules = commonRules(proxy, options, output);
    }
    for (const listener of listeners ?? []) output.hold(this.listeners, listener.name, listener);
    for (const listener of tcpListeners ?? []) renderTcp(listener.backend, listener, options, output);
    for (const listener of result.streamListeners ?? []) renderStreamListener(listener, options, output);
    if (options.engine === 'fairlead') for (const listener of udpListeners ?? []) renderUdp(listener, options, output);
    for (const host of hosts ?? []) renderHost(host, output);
    for (const backend of backends ?? []) {
      if ('request' in backend) renderBackend(backend, this.commonRules, options, output);
      else renderTcp(backend, undefined, options, output);
      checkBudget();
    }
  }

  /** Keeps what the plan reports besides its files. */
  private record(result: BuildResult, wanted: readonly ObjectRef[], output: Contribution): void {
    for (const notice of result.notices ?? [])
      output.hold(this.notices, `${refKey(notice.object)} ${notice.message}`, notice);
    for (const ref of wanted) output.hold(this.wanted, refKey(ref), ref);
    for (const ref of result.served ?? []) output.hold(this.served, refKey(ref), ref);
    const unserved = this.options.engine === 'haproxy' ? (result.udpListeners ?? []) : [];
    for (const problem of [...(result.problems ?? []), ...unserved.map(noUdp)]) {
      const { object, effect, reason, message } = problem;
      output.hold(this.problems, `${refKey(object)} ${effect} ${reason} ${message}`, problem);
    }
    for (const status of result.statuses ?? []) output.hold(this.statuses, refKey(status.object), status);
    if (result.gateway) output.hold(this.gateways, refKey(result.gateway.gateway), result.gateway);
    for (const claim of result.portClaims ?? []) output.hold(this.portClaims, JSON.stringify(claim), claim);
    for (const order of result.orders ?? []) {
      output.hold(this.orders, `${refKey(order.secret)} ${refKey(order.ingress)} ${order.hosts[0]}`, order);
    }
    const { hosts = [], listeners = [], tcpListeners = [] } = result;
    for (const { name, hostTable, tls } of hosts) {
      const { certificate } = tls;
      if (certificate) output.hold(this.certifiedHosts, `${hostTable} ${name}`, { host: name, certificate });
    }
    for (const { name, tls } of listeners)
      if (tls) output.hold(this.certifiedHosts, name, { certificate: tls.certificate });
    const sites = [...listeners.map(({ tls }) => tls), ...(result.streamListeners ?? [])].flatMap(
      (each) => each?.sites ?? [],
    );
    for (const holder of [
      ...[...hosts, ...listeners].map(({ tls }) => tls),
      ...tcpListeners,
      ...sites.flatMap((site) => site.certificates),
    ]) {
      if (!holder?.certificate?.secret) continue;
      const { names, notAfter } = holder.certificate;
      const secret = refOf(holder.certificate.secret);
      const key = `${refKey(secret)} ${notAfter.getTime()} ${names.join()}`;
      output.hold(this.certificates, key, { secret, hosts: names, notAfter });
    }
  }

  private renderHead(): Head {
    const { proxy } = this;
    let head: Head | undefined;
    if (proxy)
      this.replace(
        ':head',
        (output) => (head = renderHead(proxy, this.listeners.sorted(), this.options, output, this.frontends)),
      );
    if (!head) throw new Error('the model has had no update yet');
    const bytes = Buffer.from(head.text);
    if (!bytes.equals(this.headBytes)) this.headBytes = bytes;
    return head;
  }

  private ownerOf(place: Parameters<Plan['ownersOf']>[0], head: Head): Owner | undefined {
    const { sections, files } = this.output;
    if ('file' in place) {
      const assembled = head.assembled.get(place.file);
      if (!assembled) return files.entries.get(place.file)?.owner as Owner | undefined;
      const line = (place.line ?? 0) - assembled.offset;
      return line > 0 ? assembled.assembly.ownerOfLine(line) : undefined;
    }
    const lines = head.text.split('\n').slice(0, -1);
    if (place.line > lines.length) return sections.ownerOfLine(place.line - lines.length);
    const name = lines
      .slice(0, place.line)
      .findLast((line) => /^\w/.test(line))
      ?.split(' ')[1];
    return this.listeners.entries.get(name ?? '')?.value.owner ?? this.proxy?.owner;
  }
}

function noUdp({ owner, port }: UdpListener): Problem {
  const message = `UDP port ${port} is not served, because HAProxy does not forward UDP; run with --engine fairlead.`;
  return { object: refOf(owner), reason: 'UnsupportedProtocol', message, effect: 'lost' };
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
