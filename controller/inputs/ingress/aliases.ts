import { isHostPattern } from '../../model/host-patterns.ts';
import { ANY_HOST } from '../../model/routes.ts';
import { type Ingress, MAX_IMPLIED, type Rule } from './rule.ts';

/** Each request that no named host takes is tried against all of them. */
const MAX_HOST_PATTERNS = 20;

/** The hosts that an alias stands for. In ingress-nginx a rule's `*.` is one label, but an alias's is any number. */
function hostsOfAlias(alias: string, nginxHabits: boolean): string[] {
  const [, start, name = ''] = /^(\*{0,2}\.)(.*)$/.exec(alias) ?? [];
  if (!start || (start === '*.' && !nginxHabits)) return [alias];
  return [...(start === '.' ? [name] : []), `*.${name}`, `**.${name}`];
}

/** The aliases that an Ingress gives to one of its hosts: the first, which to ingress-nginx is the first in the alphabet. */
export function aliasesOf({ rules, settings }: Ingress): Ingress['aliases'] {
  const { serverAlias, nginxHabits, canary } = settings;
  if (!serverAlias || canary) return undefined;
  const hosts = rules.flatMap(({ host }) => (host === ANY_HOST ? [] : host));
  const [host] = nginxHabits ? hosts.sort() : hosts;
  const names = serverAlias.flatMap((alias) => hostsOfAlias(alias, nginxHabits));
  return host === undefined ? undefined : { host, names };
}

/** Gives the aliases that the other Ingresses of a namespace have for a host. */
export type SharedAliases = (host: string) => readonly string[];

/** Copies of the Ingress's rules for each alias of their host. Aliases also get their certificates here. */
export function aliasRules(ingress: Ingress, shared: SharedAliases): Rule[] {
  const { aliases: own, settings } = ingress;
  const hosts = new Set(ingress.rules.map(({ host }) => host));
  const rules: Rule[] = [];
  let patterns = 0;
  for (const original of settings.aliasWholeHost ? [...hosts] : own ? [own.host] : []) {
    const names = [...(own?.host === original ? own.names : []), ...(settings.aliasWholeHost ? shared(original) : [])];
    const copied = names.length > 0 ? ingress.rules.filter(({ host }) => host === original) : [];
    for (const host of names) {
      if (hosts.has(host)) continue;
      if (rules.length + copied.length > MAX_IMPLIED || (isHostPattern(host) && ++patterns > MAX_HOST_PATTERNS)) {
        const excess = patterns > MAX_HOST_PATTERNS ? `${MAX_HOST_PATTERNS} patterns` : `${MAX_IMPLIED} rules`;
        const message = `The aliases from ${host} on are left out: they would add more than ${excess}; use a wildcard or split the Ingress.`;
        ingress.problems.push({ object: ingress.ref, reason: 'TooLarge', message, effect: 'lost' });
        return rules;
      }
      hosts.add(host);
      for (const rule of copied)
        rules.push({ ...rule, host, aliasOf: original, origin: rule.origin === 'rule' ? 'alias' : rule.origin });
      if (!isHostPattern(host)) borrowCertificate(ingress, original, host);
    }
  }
  return rules;
}

export function borrowCertificate(ingress: Ingress, from: string, host: string): void {
  const claim = ingress.tls.find((candidate) => candidate.host === from);
  if (claim && !ingress.tls.some((candidate) => candidate.host === host)) {
    ingress.tls.push({ ...claim, host, ordered: false, borrowed: true });
  }
}

/** Which Ingresses give aliases to which host, for `alias-whole-host`. They are shared within a namespace only. */
export class AliasIndex {
  private readonly givers = new Map<string, Set<Ingress>>();
  /** The hosts whose aliases have changed, and the namespaces in which. */
  private changes = new Map<string, { namespace: string; host: string }>();

  in(namespace: string, askerName: string): SharedAliases {
    return (host) =>
      [...(this.givers.get(`${namespace} ${host}`) ?? [])]
        .flatMap(({ ref, aliases }) => (ref.name === askerName ? [] : (aliases?.names ?? [])))
        .sort();
  }

  replace(before: Ingress | undefined, after: Ingress | undefined): void {
    const changed = JSON.stringify(before?.aliases) !== JSON.stringify(after?.aliases);
    for (const ingress of [before, after]) {
      if (!ingress?.aliases) continue;
      const place = { namespace: ingress.ref.namespace, host: ingress.aliases.host };
      const key = `${place.namespace} ${place.host}`;
      const givers = this.givers.get(key) ?? new Set();
      if (ingress === after) this.givers.set(key, givers.add(ingress));
      else if (givers.delete(ingress) && givers.size === 0) this.givers.delete(key);
      if (changed) this.changes.set(key, place);
    }
  }

  takeChanges(): { namespace: string; host: string }[] {
    const changes = [...this.changes.values()];
    this.changes = new Map();
    return changes;
  }
}
