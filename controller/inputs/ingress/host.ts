import type { Problem } from '../../plan.ts';
import { Conflicts } from './conflicts.ts';
import type { Environment } from '../objects/environment.ts';
import { type HostFacts, place } from './placement.ts';
import { type HostTls, hostTls } from './host-tls.ts';
import type { Lookup } from '../objects/lookup.ts';
import { nameOf } from '../../model/names.ts';
import { type Matcher, inOrder, matchersOf, withLongerTwins } from './precedence.ts';
import { byAge } from '../objects/age.ts';
import { ANY_HOST } from '../../model/routes.ts';
import { type Ingress, type PlacedRule, type Rule } from './rule.ts';
import { ServerSnippets } from './server-snippets.ts';

export interface HostEntry extends Matcher {
  placed: PlacedRule;
  canary: PlacedRule | undefined;
}

/** Everything that is served under one host name, from however many Ingresses. */
export interface Host {
  name: string;
  /** In the order in which they are tried. */
  entries: HostEntry[];
  /** Whether requests that match no entry go on to less specific hosts. */
  fallsThrough: boolean;
  losers: { rule: Rule; why: string }[];
  tls: HostTls;
  problems: Problem[];
}

const INDEXED_FROM = 50;
const indexes = new WeakMap<object, Map<string, unknown[]>>();

/** An Ingress with thousands of hosts is asked once for each of them, so its lists get an index. */
function atHost<T extends { host: string }>(items: T[], name: string): T[] {
  if (items.length < INDEXED_FROM) return items.filter(({ host }) => host === name);
  let index = indexes.get(items);
  if (!index) {
    indexes.set(items, (index = new Map()));
    for (const item of items) {
      const list = index.get(item.host);
      if (list) list.push(item);
      else index.set(item.host, [item]);
    }
  }
  return (index.get(name) ?? []) as T[];
}

/** Settles the claims of these Ingresses on one host. */
export function resolveHost(
  name: string,
  claimants: Iterable<Ingress>,
  lookup: Lookup,
  environment: Environment,
): Host {
  const { hostOwnership, regexWholeHost, hostFallthrough } = environment.base.settings;
  const ingresses = [...claimants].sort(byAge);
  const conflicts = new Conflicts();
  const { losers, problems } = conflicts;

  const owner = (ingresses.find(({ settings }) => !settings.canary) ?? ingresses[0])?.ref.namespace;
  const admitted = ({ ref }: Ingress) => hostOwnership === 'shared' || name === ANY_HOST || ref.namespace === owner;
  const rules = ingresses
    .flatMap((ingress) => atHost(ingress.rules, name))
    .filter(
      (rule) =>
        admitted(rule.ingress) ||
        conflicts.lose(rule, 'HostTaken', `the host belongs to namespace ${owner}`, 'use another host'),
    );
  const mains = conflicts.withoutStandIns(rules.filter(({ settings }) => !settings.canary));
  const matchers = inOrder(withLongerTwins(conflicts.withoutDuplicates(matchersOf(mains, regexWholeHost))));

  const claims = ingresses.flatMap((ingress) =>
    admitted(ingress) && !ingress.settings.canary ? atHost(ingress.tls, name) : [],
  );
  const served = matchers.map(({ rule }) => rule).sort((a, b) => byAge(a.ingress, b.ingress));
  const tls = hostTls({ name, owner, claims, rules: served, problems }, lookup, environment);
  const secured = new Set(
    claims.flatMap(({ borrowed, ingress }) => (borrowed && !tls.certificate ? [] : ingress.ref.namespace)),
  );
  const holders = rules.filter(({ settings }) => !settings.canary);
  const snippets = new ServerSnippets(name, owner, holders, environment.base.settings);
  const facts: HostFacts = {
    owner,
    tls,
    matchers,
    secured,
    authRules: new Map(),
    snippets,
    canReroute: environment.options.engine === 'fairlead',
  };

  const entries = matchers.map((matcher): HostEntry => ({
    ...matcher,
    placed: place(matcher.rule, undefined, facts),
    canary: undefined,
  }));
  const canaries = rules.filter(({ settings }) => settings.canary);
  const slots = new Map<string, HostEntry>(
    canaries.length === 0
      ? []
      : entries.toReversed().flatMap((entry) => (entry.rule.service ? [[slotOf(entry.rule), entry]] : [])),
  );
  for (const rule of canaries) attachCanary(rule, slots.get(slotOf(rule)), facts, conflicts);
  // A rule can have two entries, and its canary holds for both.
  for (const entry of canaries.length > 0 ? entries : []) {
    const first = slots.get(slotOf(entry.rule));
    if (first?.rule === entry.rule) entry.canary = first.canary;
  }
  const fallsThrough = (hostFallthrough && hostOwnership === 'shared') || name === ANY_HOST || entries.length === 0;
  return { name, entries, fallsThrough, losers, tls, problems };
}

/** A canary inherits its main route's protections, so it must be in the same namespace. */
function slotOf({ ingress, written }: Rule): string {
  return `${ingress.ref.namespace} ${written}`;
}

function attachCanary(rule: Rule, entry: HostEntry | undefined, facts: HostFacts, conflicts: Conflicts): void {
  if (!entry) {
    const why = 'no other Ingress in this namespace serves that host and path';
    conflicts.lose(rule, 'CanaryWithoutMain', why, 'create one, or stop marking this one as a canary');
  } else if (entry.canary) {
    const why = `the older Ingress ${nameOf(entry.canary.rule.ingress.ref)} is its canary already`;
    conflicts.lose(rule, 'PathConflict', why, 'remove one of the two');
  } else if (rule.closed) {
    conflicts.lose(rule, 'InvalidSetting', 'it is closed, so the main route keeps all requests');
  } else {
    entry.canary = place(rule, entry.rule, facts);
  }
}
