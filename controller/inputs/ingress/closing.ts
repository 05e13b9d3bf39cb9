import { COST, patternCost } from '../../model/cost.ts';
import { hostPatternOf, isHostPattern } from '../../model/host-patterns.ts';
import type { Problem } from '../../plan.ts';
import { overlay } from '../../settings/resolve.ts';
import type { Environment } from '../objects/environment.ts';
import { closedStart } from './implied-rules.ts';
import type { Ingress, Rule } from './rule.ts';
import { closedServerSnippets } from './server-snippets.ts';

/** A closed Ingress keeps this many rules that stand for its aliases or its patterns. */
const MAX_STAND_INS = 1000;

/** What an Ingress's rules and certificates cost in the listeners' tables. Its backends come on top. */
export function costOfRules({ rules, tls }: Ingress): number {
  const patterns = new Map<string, number>();
  let cost = tls.length * COST.row + new Set(tls.map(({ secretName }) => secretName)).size * COST.certificate;
  for (const host of new Set(rules.map((rule) => rule.host)))
    if (isHostPattern(host)) cost += patternCost(hostPatternOf(host));
  for (const { match, path } of rules) {
    cost += COST.row + path.length * COST.character;
    if (match !== 'regex') continue;
    // The pattern is compiled once for each of its hosts.
    const each = patterns.get(path) ?? patternCost(path);
    patterns.set(path, each);
    cost += each;
  }
  return cost;
}

/**
 * Makes every route of the Ingress answer 503. It keeps its hosts and paths, or their requests would fall to rules that
 * lack its protections. Patterns and TLS options reach the proxy even from a closed route, so those go.
 */
export function closeIngress(ingress: Ingress, problem: Problem, { base: { settings } }: Environment): void {
  const few = ingress.rules.length <= MAX_STAND_INS;
  const kept = ingress.settings.canary
    ? []
    : ingress.rules.filter(({ origin, host }) => (few || origin !== 'alias') && !host.startsWith('~'));
  ingress.rules = kept.flatMap((rule): Rule | Rule[] => {
    if (rule.match !== 'regex') return { ...rule, settings, closed: true };
    const standIns = closedStart(ingress, rule.host, rule.path);
    return few ? standIns : standIns.map((each) => ({ ...each, match: 'begin', path: each.path.replace('(?:)', '') }));
  });
  const serverDirectives = closedServerSnippets(ingress.settings);
  ingress.settings = serverDirectives.length > 0 ? overlay(settings, { serverDirectives }) : settings;
  ingress.problems.push(problem);
}
