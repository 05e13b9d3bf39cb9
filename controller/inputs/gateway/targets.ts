import { digest, safeName } from '../../model/names.ts';
import { isUnder } from '../../model/path.ts';
import type { Match } from '../../model/routes.ts';
import type { Resolved } from '../../settings/resolve.ts';
import type { Settings } from '../../settings/table/index.ts';
import { isTraced } from '../actions/route-actions.ts';
import type { Environment } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import type { Scope } from './attachment.ts';
import { policiesOn, withPolicies } from './policies.ts';
import { type GatewayRoute, type RouteRule, type RuleMatch, pathEditOf } from './route.ts';
import { hasOwnSnippets } from './snippets.ts';
import type { RuleBody } from './specs.ts';

/** One backend of the model: a rule's filters and settings, and one of its `backendRefs`, if it has any. */
export interface Target {
  name: string;
  weight: number;
  rule: RouteRule;
  match: RuleMatch;
  reference: RuleBody['backendRefs'][number] | undefined;
  scope: Scope;
  settings: Resolved;
  /** It stands in for a route whose copies are over their budget. */
  closed?: boolean;
  /** The cookie or header that keeps a client here, and how its value begins. */
  session: (Match & { read: 'cookie' | 'header'; test: 'begins' }) | undefined;
}

/** One match of one rule, and where its requests go. */
export interface RouteEntry {
  rule: RouteRule;
  match: RuleMatch;
  targets: Target[];
}

function sessionOf(route: GatewayRoute, { index, body }: RouteRule, { settings }: Resolved) {
  const wanted = body?.sessionPersistence;
  if (!wanted) return settings.affinity ? ({ read: 'cookie', name: settings.affinityCookieName } as const) : undefined;
  const name = wanted.sessionName ?? `fairlead-${digest(`${route.ref.namespace} ${route.ref.name} ${index}`, 10)}`;
  return { read: wanted.type === 'Header' ? 'header' : 'cookie', name } as const;
}

/** The path of ACME challenges, by default. It needs no password, so that cert-manager's solver is reached. */
export function skipsAuth({ type, path }: RuleMatch, { noAuthPaths }: Settings): boolean {
  return type !== 'RegularExpression' && isUnder(path.text, noAuthPaths);
}

/** It reads no Service, so the names stay the same whatever becomes of those. */
export function entriesOf(route: GatewayRoute, scope: Scope, lookup: Lookup, environment: Environment): RouteEntry[] {
  const { namespace, name } = route.ref;
  return route.rules.flatMap((rule) => {
    const { body, index } = rule;
    const settings = withPolicies(scope.settings, policiesOn(route.ref, rule.name, lookup), 'route', environment);
    const references = body?.backendRefs.filter(({ weight }) => weight > 0) ?? [];
    const filters = [...(body?.filters ?? []), ...references.flatMap((each) => each.filters)];
    const s = settings.settings;
    const readsPath =
      s.rewriteTarget ||
      s.rewritePrefix ||
      s.affinity ||
      hasOwnSnippets(s) ||
      isTraced(s) ||
      filters.some((each) => pathEditOf(each)?.type === 'ReplacePrefixMatch');
    const session = sessionOf(route, rule, settings);
    return rule.matches.map((match) => {
      const variant = `${scope.id}${readsPath || skipsAuth(match, s) ? ` ${match.type} ${match.written}` : ''}`;
      const suffix = variant && `_${digest(variant, 10)}`;
      const targets = (references.length > 0 ? references : [undefined]).map((reference, place): Target => {
        const service = reference ? `_${safeName(reference.name, reference.port ?? 'none')}` : '';
        return {
          name: [route.kind.toLowerCase(), safeName(namespace, name), `${index}.${place}${service}${suffix}`].join(':'),
          weight: reference?.weight ?? 1,
          rule,
          match,
          reference,
          scope,
          settings,
          session: session && {
            ...session,
            test: 'begins',
            text: `${digest(`${reference?.namespace}${service}`, 6)}-`,
          },
        };
      });
      return { rule, match, targets };
    });
  });
}
