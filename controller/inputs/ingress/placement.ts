import { isTraced } from '../actions/route-actions.ts';
import type { HostTls } from './host-tls.ts';
import { digest, safeName } from '../../model/names.ts';
import { ACME_PATH, comparablePath, literalLength, pathMatches } from '../../model/path.ts';
import { type ServerSnippets, dependsOnPath, snippetVariant, takesAllAndSearches } from './server-snippets.ts';
import type { Matcher } from './precedence.ts';
import { byAge } from '../objects/age.ts';
import { type Ingress, type PlacedRule, type Rule, hasOwnSettings, skipsAuth, skipsHttpsRedirect } from './rule.ts';

export interface HostFacts {
  owner: string | undefined;
  tls: HostTls;
  matchers: Matcher[];
  /** The namespaces that asked for TLS on the host. */
  secured: Set<string>;
  /** For each Ingress asked about so far, the rule that answers its auth URL at `$host`. */
  authRules: Map<Ingress, Rule | undefined>;
  /** Once one is asked for: the rules that name Secrets for TLS to their pods, oldest first. */
  podTlsRules?: Rule[];
  snippets: ServerSnippets;
  canReroute: boolean;
}

/** Adds to a winning rule what its host decides. `main` is set for a canary. */
export function place(rule: Rule, main: Rule | undefined, facts: HostFacts): PlacedRule {
  const source = main ?? rule;
  const { settings, ingress } = source;
  const exempt = !hasOwnSettings(source) || skipsAuth(source);
  // nginx asks for client certificates on every path. An ACME server has none to show.
  const anonymous = exempt && !(settings.nginxHabits && source.service && !source.path.startsWith(ACME_PATH));
  const passthrough = facts.tls.passthrough !== undefined && settings.sslPassthrough && source.service !== undefined;
  const serverSnippets = facts.snippets.of(source);
  const matcher = dependsOnPath(source, serverSnippets) && facts.matchers.find((each) => each.rule === source);
  const placed: PlacedRule = {
    rule,
    backend: '',
    tls: passthrough || facts.secured.has(ingress.ref.namespace) || facts.secured.has(facts.owner ?? ''),
    passthrough,
    clientAuth: anonymous ? undefined : settings.clientCaSecret ? source : facts.tls.clientAuth,
    podTls: podTlsRule(source, facts),
    authBackend: undefined,
    main,
    serverSnippets,
    searchesItself: !facts.canReroute && facts.matchers.length === 1 && takesAllAndSearches(source, serverSnippets),
    matched: matcher ? { kind: matcher.match, text: matcher.path } : undefined,
    closed: rule.closed || source.closed || facts.tls.closed.has(ingress),
  };
  if (!exempt && settings.authUrl?.host === '$host') {
    if (!facts.authRules.has(ingress)) facts.authRules.set(ingress, authRule(source, facts.matchers));
    const auth = facts.authRules.get(ingress);
    placed.authBackend = auth && place(auth, undefined, facts).backend;
  }
  placed.backend = backendName(placed, exempt);
  return placed;
}

const namesPodSecrets = ({ settings }: Rule) => Boolean(settings.backendCaSecret ?? settings.backendCertificateSecret);

function podTlsRule(rule: Rule, facts: HostFacts): Rule | undefined {
  const { settings, ingress } = rule;
  if (!settings.backendTls || !settings.backendTlsWholeHost || namesPodSecrets(rule)) return undefined;
  facts.podTlsRules ??= facts.matchers
    .flatMap((matcher) => (namesPodSecrets(matcher.rule) ? matcher.rule : []))
    .sort((a, b) => byAge(a.ingress, b.ingress));
  return facts.podTlsRules.find((other) => other.ingress.ref.namespace === ingress.ref.namespace);
}

/**
 * The rule that answers an auth URL at `$host`. The asker's own namespace goes first and then the oldest Ingress, so
 * that a newcomer cannot take the path over and admit everyone. A catch-all rule is never an auth service.
 */
function authRule(asker: Rule, matchers: Matcher[]): Rule | undefined {
  const [target] = asker.settings.authUrl?.target ?? [];
  const path = comparablePath(typeof target === 'string' ? target.replace(/\?.*/, '') : '/');
  const candidates = matchers.flatMap(({ rule, match, path: rulePath }) => {
    const specific = (match === 'regex' ? literalLength(rulePath) : rulePath.length) > 1;
    const asks = rule.settings.authUrl?.host === '$host' && !skipsAuth(rule);
    return rule.service && specific && !asks && pathMatches(match, rulePath, path) ? rule : [];
  });
  const own = candidates.find((rule) => rule.ingress.ref.namespace === asker.ingress.ref.namespace);
  return own ?? candidates.sort((a, b) => byAge(a.ingress, b.ingress))[0];
}

/** One name for each Ingress and Service port, and a suffix for whatever makes a route behave unlike the others. */
function backendName(placed: PlacedRule, exempt: boolean): string {
  const { rule, main, clientAuth } = placed;
  const { ingress, service, origin } = rule;
  const { settings, written, host } = main ?? rule;
  const byPath =
    settings.rewriteTarget ||
    settings.rewritePrefix ||
    isTraced(settings) ||
    (settings.nginxHabits && settings.authCacheKey) ||
    ((settings.affinity || rule.settings.affinity) && !settings.affinityCookiePath);
  const variant = [
    placed.tls !== ingress.tls.length > 0 && 'tls',
    placed.passthrough !== settings.sslPassthrough && 'passthrough',
    placed.closed !== rule.closed && 'closed',
    [service && exempt && 'exempt', skipsHttpsRedirect(rule) && 'plain'].filter(Boolean).join(' '),
    origin === 'www' && host,
    byPath && `${rule.match} ${written}`,
    main && `${main.ingress.age} ${main.service?.name}`,
    clientAuth && clientAuth !== (main ?? rule) && clientAuth.ingress.age,
    `${placed.authBackend ?? ''}${placed.podTls?.ingress.age ?? ''}`,
    ...snippetVariant(placed),
  ];
  const { namespace, name } = ingress.ref;
  const base = service
    ? safeName(namespace, name, service.name, service.port ?? 'first')
    : `${safeName(namespace, name)}:${origin}`;
  return variant.some(Boolean) ? `${base}_${digest(variant.map((part) => part || '').join('\n'), 10)}` : base;
}
