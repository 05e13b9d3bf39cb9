/** The routes of one Gateway's sites, and their policies. */
import { intersection } from '../inputs/gateway/hostnames.ts';
import { GROUP } from '../inputs/gateway/specs.ts';
import { ANY_HOST } from '../model/routes.ts';
import { type ObjectRef, refKey } from '../source/store.ts';
import type { BackendRef, Source } from './backend-refs.ts';
import { type Listener, PORTS, type Parent } from './gateway.ts';
import { type Manifests, chunks } from './manifests.ts';
import type { PolicySpec } from './policy-spec.ts';
import type { HttpRule, RuleGroup } from './rules.ts';
import type { Site } from './sites.ts';

const MAX_RULES = 16;
const MAX_HOSTNAMES = 16;
const MAX_PARENTS = 32;

type RouteKind = 'HTTPRoute' | 'TLSRoute';

/** The hosts on which one Ingress has the same rules. */
interface Draft {
  owner: ObjectRef;
  suffix: string;
  parentRefs: object[];
  hostnames: string[];
  groups: HttpRule[][];
}

function parentRef({ kind, namespace, name }: Parent, from: ObjectRef): object {
  return { ...(kind !== 'Gateway' && { kind }), ...(namespace !== from.namespace && { namespace }), name };
}

function draftsOf(site: Site, groups: RuleGroup[], only: 'HTTP' | 'HTTPS' | undefined, parents: Parent[]): Draft[] {
  const fits = ({ protocol, hostname }: Listener) =>
    (only ? protocol === only : protocol !== 'TLS') && intersection(hostname, site.hostname) !== undefined;
  const own = parents.filter(({ listeners }) => listeners.some(fits));
  const drafts = new Map<string, Draft>();
  for (const { owner, rules } of groups) {
    const draft = drafts.get(refKey(owner)) ?? {
      owner,
      suffix: only === 'HTTP' ? '-http' : '',
      parentRefs: own.map((parent) => ({ ...parentRef(parent, owner), ...(only && { port: PORTS[only] }) })),
      hostnames: site.hostname === ANY_HOST ? [] : [site.hostname],
      groups: [],
    };
    drafts.set(refKey(owner), draft);
    draft.groups.push(
      rules.map((rule) => ({ ...rule, headers: [...(site.hostMatch ? [site.hostMatch] : []), ...rule.headers] })),
    );
  }
  return [...drafts.values()];
}

function merged(drafts: Draft[]): Draft[] {
  const alike = new Map<string, Draft>();
  for (const draft of drafts) {
    const key = JSON.stringify({ ...draft, hostnames: draft.hostnames.length });
    const first = alike.get(key);
    if (first) first.hostnames.push(...draft.hostnames);
    else alike.set(key, draft);
  }
  return [...alike.values()];
}

function packed(groups: HttpRule[][]): HttpRule[][] {
  const routes: HttpRule[][] = [];
  for (const rules of groups) {
    const last = routes.at(-1);
    if (last && last.length + rules.length <= MAX_RULES) last.push(...rules);
    else routes.push([...rules]);
  }
  return routes;
}

export class RouteWriter {
  private readonly policies = new Map<string, { owner: ObjectRef; spec: PolicySpec; targetRefs: object[] }>();
  /** For each Ingress with limits, the routes and policies that count apart. */
  private readonly counters = new Map<string, Set<string>>();

  constructor(
    private readonly manifests: Manifests,
    private readonly source: Source,
  ) {}

  addSites(sites: Site[], parents: Parent[]): void {
    const drafts = sites.flatMap((site) => [
      ...draftsOf(site, site.groups, site.plain && 'HTTPS', parents),
      ...draftsOf(site, site.plain ?? [], 'HTTP', parents),
    ]);
    for (const { owner, suffix, parentRefs, hostnames, groups } of merged(drafts))
      for (const someParents of chunks(parentRefs, MAX_PARENTS))
        for (const names of hostnames.length > 0 ? chunks(hostnames, MAX_HOSTNAMES) : [undefined])
          for (const rules of packed(groups))
            this.addHttpRoute(owner, suffix, { parentRefs: someParents, ...(names && { hostnames: names }) }, rules);
    for (const site of sites) this.addTlsRoute(site, parents);
  }

  finish(): void {
    for (const { owner, spec, targetRefs } of this.policies.values())
      this.manifests.add('RoutePolicy', { ...owner, name: `${owner.name}-routes` }, { targetRefs, ...spec });
  }

  private addHttpRoute(owner: ObjectRef, suffix: string, head: object, rules: HttpRule[]): void {
    const alike = new Set(rules.map(({ policy }) => JSON.stringify(policy))).size === 1;
    const names = rules.map(({ policy }, index) =>
      alike || Object.keys(policy).length === 0 ? undefined : `rule-${index + 1}`,
    );
    const written = rules.map(({ path, headers, filters, backendRefs }, index) => ({
      ...(names[index] && { name: names[index] }),
      matches: [{ path, ...(headers.length > 0 && { headers }) }],
      ...(filters.length > 0 && { filters }),
      ...(backendRefs.length > 0 && {
        backendRefs: backendRefs.map((each) => this.backendRef('HTTPRoute', owner, each)),
      }),
    }));
    const name = this.manifests.add('HTTPRoute', { ...owner, name: owner.name + suffix }, { ...head, rules: written });
    for (const [index, { policy }] of rules.slice(0, alike ? 1 : undefined).entries())
      this.attach(owner, policy, 'HTTPRoute', name, names[index]);
  }

  private addTlsRoute({ hostname, passthrough }: Site, parents: Parent[]): void {
    if (!passthrough?.backend) return;
    const { owner, backend, policy } = passthrough;
    const parentRefs = parents.flatMap((parent) =>
      parent.listeners.flatMap((listener) =>
        listener.protocol === 'TLS' && listener.hostname === hostname
          ? { ...parentRef(parent, owner), sectionName: listener.name }
          : [],
      ),
    );
    const rules = [{ backendRefs: [this.backendRef('TLSRoute', owner, backend)] }];
    this.attach(
      owner,
      policy,
      'TLSRoute',
      this.manifests.add('TLSRoute', owner, { parentRefs, hostnames: [hostname], rules }),
    );
  }

  private backendRef(kind: RouteKind, { namespace }: ObjectRef, { port, weight, ...service }: BackendRef): object {
    return { ...this.manifests.refer({ kind, namespace }, 'Service', service), port, ...(weight && { weight }) };
  }

  private attach(owner: ObjectRef, spec: PolicySpec, kind: RouteKind, name: string, sectionName?: string): void {
    if (Object.keys(spec).length === 0) return;
    const key = `${refKey(owner)} ${JSON.stringify(spec)}`;
    const policy = this.policies.get(key) ?? { owner, spec, targetRefs: [] };
    this.policies.set(key, policy);
    policy.targetRefs.push({ group: GROUP, kind, name, ...(sectionName && { sectionName }) });
    if (!(spec.limitRps ?? spec.limitRpm ?? spec.limitConnections ?? spec.limitRequests) || spec.fixedResponse) return;
    const counters = (this.counters.get(refKey(owner)) ?? new Set<string>()).add(`${kind} ${name} ${key}`);
    this.counters.set(refKey(owner), counters);
    if (counters.size > 1)
      this.source.differences.add(
        owner,
        'Limits',
        'Its limits count for each of its routes and policies, not for all of them together.',
      );
  }
}
