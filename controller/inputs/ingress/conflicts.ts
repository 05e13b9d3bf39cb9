import type { Problem } from '../../plan.ts';
import { quoted } from '../../settings/values.ts';
import { nameOf } from '../../model/names.ts';
import { type Matcher, byClaim } from './precedence.ts';
import { ANY_HOST } from '../../model/routes.ts';
import { type Rule } from './rule.ts';

function describe({ host, written, origin }: Rule): string {
  if (written === '') return `The default backend of ${host === ANY_HOST ? 'any host' : host}`;
  return `${origin === 'alias' ? 'The alias ' : ''}${quoted(`${host === ANY_HOST ? '' : host}${written}`)}`;
}

/** The rounds in which the rules for one host are thinned out. It keeps who lost, and why. */
export class Conflicts {
  readonly losers: { rule: Rule; why: string }[] = [];
  readonly problems: Problem[] = [];

  /** Without advice, losing is expected and nobody is told. */
  lose(rule: Rule, reason: string, why: string, advice?: string): false {
    this.losers.push({ rule, why });
    if (!advice || !['rule', 'alias', 'default', 'www', 'app-root'].includes(rule.origin)) return false;
    const spare =
      rule.origin === 'www' ||
      rule.origin === 'app-root' ||
      (rule.origin === 'default' && rule.ingress.rules.some(({ origin }) => origin === 'rule'));
    const message = `${describe(rule)} is not served: ${why}; ${advice}.`;
    this.problems.push({ object: rule.ingress.ref, reason, message, effect: spare ? 'degraded' : 'lost' });
    return false;
  }

  /** Aliases and redirects give way to rules that someone spelled out. */
  withoutStandIns(rules: Rule[]): Rule[] {
    const spelled = rules.find(({ origin }) => origin === 'rule')?.ingress;
    const borrowers = new Set(
      rules.flatMap(({ origin, ingress }) => (origin === 'alias' || origin === 'www' ? ingress : [])),
    );
    const paths = new Set(rules.flatMap(({ service, written }) => (service ? written : [])));
    const root = rules.find(
      ({ origin, match, path }) => origin === 'rule' && match === 'exact' && path === '/',
    )?.ingress;
    return rules.filter((rule) => {
      const { origin, ingress } = rule;
      if (origin === 'app-root' && root && root.ref.namespace !== ingress.ref.namespace && root.age < ingress.age) {
        return this.lose(
          rule,
          'PathConflict',
          `the older Ingress ${nameOf(root.ref)} has that path`,
          'remove app-root',
        );
      }
      if (spelled && borrowers.has(rule.ingress)) {
        return this.lose(
          rule,
          'PathConflict',
          `Ingress ${nameOf(spelled.ref)} has rules for that host`,
          'remove the alias or redirect',
        );
      }
      return (
        rule.origin !== 'slash' || !paths.has(rule.path) || this.lose(rule, 'PathConflict', 'a rule has that path')
      );
    });
  }

  /** One winner for each path. */
  withoutDuplicates(matchers: Matcher[]): Matcher[] {
    const winners = new Map<string, Matcher>();
    for (const matcher of matchers.sort(byClaim)) {
      const key = `${matcher.match} ${matcher.path}`;
      const winner = winners.get(key)?.rule;
      if (winner) this.losePath(matcher.rule, winner);
      else winners.set(key, matcher);
    }
    for (const { rule, match } of winners.values()) {
      if (match === 'regex' || rule.origin !== 'rule' || !/\.\*|\(.*\)|\/\*$/.test(rule.written)) continue;
      const message = `${describe(rule)} is matched as plain text; turn regex paths on if it is a pattern.`;
      this.problems.push({ object: rule.ingress.ref, reason: 'InvalidPath', message, effect: 'degraded' });
    }
    return [...winners.values()];
  }

  private losePath(rule: Rule, winner: Rule): false {
    const name = nameOf(winner.ingress.ref);
    const own = winner.ingress === rule.ingress;
    const sameTarget =
      own && winner.service?.name === rule.service?.name && winner.service?.port === rule.service?.port;
    if (winner.origin !== rule.origin || rule.origin === 'www' || rule.origin === 'app-root' || sameTarget) {
      return this.lose(rule, 'PathConflict', `Ingress ${name} serves the same path`);
    }
    const why = `${own ? 'an earlier rule of this Ingress' : `the older Ingress ${name}`} has the same path`;
    return this.lose(rule, 'PathConflict', why, 'change the path or remove one of the two');
  }
}
