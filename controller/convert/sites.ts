/** Each host of the Ingresses, as what Gateway API needs to serve it. */
import { covers } from '../inputs/gateway/hostnames.ts';
import type { Host } from '../inputs/ingress/host.ts';
import { resolveRule } from '../inputs/ingress/references.ts';
import type { Ingress, PlacedRule } from '../inputs/ingress/rule.ts';
import { hasSnippets } from '../inputs/snippets/assemble.ts';
import { escapePattern } from '../model/path.ts';
import { ANY_HOST } from '../model/routes.ts';
import type { Reference } from '../settings/values.ts';
import type { ObjectRef } from '../source/store.ts';
import { type BackendRef, type Source, backendRefOf } from './backend-refs.ts';
import { HOSTNAME, filtersComeFirst, redirectFilter } from './filters.ts';
import { ROOT, placePaths } from './paths.ts';
import { POLICY_SETTINGS, type PolicySpec, keepsOut, policySpecOf } from './policy-spec.ts';
import { httpsPortOf } from './route-settings.ts';
import { type HeaderMatch, type RuleGroup, notFoundOutcome, ruleGroup, rulesOf } from './rules.ts';

export interface Site {
  /** As Gateway API writes it, or `ANY_HOST`. */
  hostname: string;
  /** Its oldest Ingress. */
  owner: ObjectRef;
  /** Narrows a wildcard, which to Gateway API is any number of labels. */
  hostMatch: HeaderMatch | undefined;
  groups: RuleGroup[];
  /** Set where `groups` are for HTTPS only: the rules for plain HTTP. */
  plain: RuleGroup[] | undefined;
  certificate: Reference | undefined;
  /** The first Ingress that has TLS for it or redirects to HTTPS. */
  wantsHttps: ObjectRef | undefined;
  /** Its clients must have a certificate from the CA in this Secret. */
  clientCa: Reference | undefined;
  /** Without a backend, its connections are closed. */
  passthrough: { owner: ObjectRef; backend: BackendRef | undefined; policy: PolicySpec } | undefined;
}

const FOR_CONNECTIONS = POLICY_SETTINGS.filter((name) =>
  /^(allowList|denyList|limit.*|loadBalance|serviceUpstream|sendProxyProtocol|podMaxConnections|healthCheck(Interval)?)$/.test(
    name,
  ),
);

/** Undefined for a name that Gateway API cannot hold. */
export function hostnameOf(name: string): string | undefined {
  const hostname = name.replace(/^\*\*/, '*');
  return name === ANY_HOST || HOSTNAME.test(hostname.replace(/^\*\./, '')) ? hostname : undefined;
}

function hostMatchOf(name: string, wildcards: ReadonlySet<string>): HeaderMatch | undefined {
  const [, stars, suffix = ''] = /^(\*+)(\..*)$/.exec(name) ?? [];
  if (!stars || (stars === '**' && !wildcards.has(`*${suffix}`))) return undefined;
  const labels = stars === '*' ? '[\\w-]+' : '.+\\.[\\w-]+';
  return { type: 'RegularExpression', name: 'Host', value: `(?i)${labels}${escapePattern(suffix)}\\.?(:\\d*)?` };
}

/** A Secret that does not exist yet may be on its way, as from cert-manager. */
function certificateOf({ name, tls }: Host, claimants: readonly Ingress[], { lookup }: Source): Reference | undefined {
  const awaited = claimants.flatMap(({ ref: { namespace }, tls: claims }) =>
    claims.flatMap(({ host, secretName, borrowed }) =>
      host === name && secretName && !borrowed && namespace === claimants[0]?.ref.namespace
        ? { namespace, name: secretName }
        : [],
    ),
  );
  return tls.certificate?.secret ?? awaited.find((secret) => !lookup.get('Secret', secret));
}

function clientsOf({ clientAuth, rule }: PlacedRule) {
  const s = clientAuth?.settings;
  const ca = s?.clientVerify === 'off' ? undefined : s?.clientCaSecret;
  // A handshake can only let a client in or keep it out.
  const more =
    rule.settings.clientSubject ??
    (ca && (s?.clientVerify !== 'on' || s.clientSubject || s.clientVerifyDepth !== undefined));
  return { ca, more: Boolean(more) };
}

function passthroughOf({ entries, tls, name }: Host, source: Source): Site['passthrough'] {
  const placed = entries.find(({ rule }) => rule === tls.passthrough)?.placed;
  if (!placed?.rule.service) return undefined;
  const { settings, ingress, service } = placed.rule;
  const { lookup, environment, differences } = source;
  const { spec, lost } = policySpecOf(settings, FOR_CONNECTIONS, ingress.ref, environment);
  const open = resolveRule(placed, lookup, environment, []).access && !lost.some(keepsOut);
  if (!open)
    differences.add(
      ingress.ref,
      'Closed',
      `The TLS of ${name} cannot be passed through with its protections, so no route takes it.`,
    );
  if (name.startsWith('*'))
    differences.add(
      ingress.ref,
      'Wildcard',
      `The TLS of names at any depth under ${name} is passed through, not only of those with one more label.`,
    );
  return { owner: ingress.ref, backend: open ? backendRefOf(ingress.ref, service, source) : undefined, policy: spec };
}

/** One route with the API's own filter can redirect a host, if all of its paths are redirected alike. */
function commonRedirect({ entries }: Host, { environment }: Source): RuleGroup | undefined {
  const redirects = entries.map(({ placed }) => {
    // A snippet may answer ahead of the redirect.
    const scripted = hasSnippets({ settings: placed.rule.settings, server: placed.serverSnippets });
    const port = placed.closed || placed.passthrough || scripted ? undefined : httpsPortOf(placed, environment);
    const { sslRedirectCode: statusCode, preserveTrailingSlash } = placed.rule.settings;
    return port && preserveTrailingSlash ? { scheme: 'https', port, statusCode } : undefined;
  });
  const [first] = redirects;
  const root = entries.find(({ match, path }) => match === 'prefix' && path === '/');
  const alike = redirects.every((each) => each?.port === first?.port && each?.statusCode === first?.statusCode);
  if (!first || !root || !alike || !filtersComeFirst(environment.base)) return undefined;
  return ruleGroup(root.rule.ingress.ref, ROOT, { filters: [redirectFilter(first)] });
}

/** `claimants` are the host's Ingresses, oldest first. `wildcards` has the names of all hosts that begin with a star. */
export function siteOf(
  host: Host,
  claimants: [Ingress, ...Ingress[]],
  wildcards: ReadonlySet<string>,
  source: Source,
): Site | undefined {
  const { name, entries, tls } = host;
  const { differences, environment } = source;
  const owner = entries[0]?.rule.ingress.ref ?? claimants[0].ref;
  const hostname = hostnameOf(name);
  if (!hostname) {
    differences.add(
      owner,
      'HostLost',
      `The host ${name} is left out, and its requests go where those for an unknown host do: Gateway API has only names, and wildcards at their start.`,
    );
    return undefined;
  }
  if (tls.ciphers)
    differences.add(
      tls.ciphers.from.ref,
      'SettingLost',
      "A listener has no ciphers of its own, so the ConfigMap's hold.",
    );
  if (tls.order) {
    const message =
      'Its certificates are renewed only while it exists; for the Gateway to order them, move their Secrets to its namespace and annotate it with kubernetes.io/tls-acme.';
    differences.add(tls.order.ingress, 'Certificates', message);
  }
  const clientCa = entries.map(({ placed }) => clientsOf(placed)).find(({ ca, more }) => ca && !more)?.ca;
  const paths = placePaths(entries.filter(({ rule }) => rule.origin !== 'acme'));
  const redirect = commonRedirect(host, source);
  const groups = paths.map((each) => {
    const { placed } = each.entry;
    const { ca, more } = clientsOf(placed);
    if (!more && (!ca || (ca.namespace === clientCa?.namespace && ca.name === clientCa.name)))
      return rulesOf(each, source, !redirect);
    const message = `A Gateway can only require a valid client certificate, with one CA for a host and no further checks, so its routes on ${name} answer 503.`;
    differences.add(placed.rule.ingress.ref, 'Closed', message);
    return ruleGroup(placed.rule.ingress.ref, each.path);
  });
  const takesAll = entries.some(({ match, path }) => match === 'prefix' && path === '/');
  const hasDefault = environment.base.settings.defaultBackend ?? environment.base.settings.healthPath;
  const hasWider = [...wildcards].some((other) => other !== name && covers(hostnameOf(other) ?? '', hostname));
  if (!takesAll && entries.length > 0 && !host.fallsThrough && (hasWider || hasDefault))
    groups.push(ruleGroup(owner, ROOT, notFoundOutcome(source)));
  const secure = entries.find(({ placed }) => placed.tls || httpsPortOf(placed, environment))?.placed;
  return {
    hostname,
    owner,
    hostMatch: hostMatchOf(name, wildcards),
    groups,
    plain: redirect
      ? [redirect]
      : clientCa && [plainRefusal(owner, secure && httpsPortOf(secure, environment), secure)],
    certificate: certificateOf(host, claimants, source),
    wantsHttps: secure?.rule.ingress.ref ?? (clientCa && owner),
    clientCa,
    passthrough: passthroughOf(host, source),
  };
}

/** Plain HTTP has no client certificate to show, so it never reaches a backend. */
function plainRefusal(owner: ObjectRef, port: number | undefined, secure: PlacedRule | undefined): RuleGroup {
  if (!port || !secure)
    return ruleGroup(owner, ROOT, {
      policy: { fixedResponse: '400 400 Bad Request: a valid client certificate is required.' },
    });
  const statusCode = secure.rule.settings.sslRedirectCode;
  return ruleGroup(owner, ROOT, { filters: [redirectFilter({ scheme: 'https', port, statusCode })] });
}
