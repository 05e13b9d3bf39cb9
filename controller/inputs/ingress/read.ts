import type { V1HTTPIngressPath, V1IngressBackend, V1IngressTLS } from '@kubernetes/client-node';
import type { PlanOptions, Problem } from '../../plan.ts';
import { type Entry, annotationEntries, policyEntries } from '../../settings/entries.ts';
import { type Fate, type Resolved, isProtected, problemsOf, resolve } from '../../settings/resolve.ts';
import { BadValue, MAX_PATTERN_PROGRAM, checkPattern, parseHost, quoted } from '../../settings/values.ts';
import type { ObjectRef, ObjectsByKind } from '../../source/store.ts';
import { rewriteTargetOf } from '../actions/rewrites.ts';
import type { Environment } from '../objects/environment.ts';
import { closeIngress } from './closing.ts';
import { type SharedAliases, aliasRules, aliasesOf } from './aliases.ts';
import { closedStart, impliedRules, rootRules } from './implied-rules.ts';
import type { Lookup } from '../objects/lookup.ts';
import { DOT_SEGMENT, comparablePath, hostTiers } from '../../model/path.ts';
import { numberNamedGroups } from './named-groups.ts';
import { asNginxReadsThem, forbiddenWord, tooRisky } from './nginx-screening.ts';
import { sizeAsPattern } from './precedence.ts';
import { ageOf, byAge } from '../objects/age.ts';
import { ANY_HOST } from '../../model/routes.ts';
import { type ServicePort } from '../objects/endpoints.ts';
import { type Ingress, MAX_IMPLIED, type Rule, type TlsClaim } from './rule.ts';

type IngressObject = ObjectsByKind['Ingress'];

const MAX_PATH_LENGTH = 2048;
/** Compiling one Ingress's patterns holds up every other change, in the controller and in the proxy. */
const MAX_PATTERN_COST = 200_000;
const MEANS_PATTERNS = /regex|rewrite.?target/i;

/** Annotations, then RoutePolicies from the newest to the oldest, so that the oldest has the last word. */
function entriesOf(object: IngressObject, lookup: Lookup): Entry[] {
  const { namespace, name, annotations } = object.metadata;
  const policies = lookup.policies(object.metadata).map((policy) => ({ policy, age: ageOf(policy.metadata) }));
  return [
    ...annotationEntries({ kind: 'Ingress', namespace, name }, annotations),
    ...policies
      .sort(byAge)
      .reverse()
      .flatMap(({ policy }) =>
        policyEntries({ kind: 'RoutePolicy', namespace, name: policy.metadata.name }, policy.spec as object),
      ),
  ];
}

export function ingressSettings(object: IngressObject, lookup: Lookup, { base, options }: Environment): Resolved {
  const meant = asNginxReadsThem(entriesOf(object, lookup), object.spec, base.settings);
  return resolve(base, numberNamedGroups(meant, object.spec), options);
}

export function serviceSettings(ingress: Resolved, service: ObjectRef, lookup: Lookup, options: PlanOptions): Resolved {
  return resolve(ingress, annotationEntries(service, lookup.get('Service', service)?.metadata.annotations), options);
}

/** Turns one Ingress into rules. A fault in one rule costs that rule only. */
export function readIngress(
  object: IngressObject,
  lookup: Lookup,
  environment: Environment,
  shared: SharedAliases,
): Ingress {
  const { namespace, name } = object.metadata;
  const ref: ObjectRef = { kind: 'Ingress', namespace, name };
  const resolved = ingressSettings(object, lookup, environment);
  const problems = problemsOf(resolved.fates);
  const ingress: Ingress = {
    ref,
    age: ageOf(object.metadata),
    settings: resolved.settings,
    rules: [],
    tls: [],
    problems,
  };
  if (environment.options.disableCatchAll && object.spec?.defaultBackend) {
    const message =
      'The administrator allows no default backend, so none of this Ingress is served; remove spec.defaultBackend.';
    problems.push({ object: ref, reason: 'InvalidBackend', message, effect: 'lost' });
    return ingress;
  }
  const { settings: admins } = environment.base;
  const forbidden =
    forbiddenWord(object, admins) ??
    (admins.annotationsRiskLevel !== 'Critical' && tooRisky(entriesOf(object, lookup), admins));
  if (forbidden)
    return { ...ingress, problems: [{ object: ref, reason: 'Forbidden', message: forbidden, effect: 'lost' }] };
  const reader = new RuleReader(ingress, resolved, lookup, environment.options);
  try {
    reader.readSpec(object, shared);
  } catch (error) {
    // Manifest files pass no API server, so any field can have any type.
    if (!(error instanceof TypeError)) throw error;
    const message = 'The spec does not have the shape of a networking.k8s.io/v1 Ingress; validate it with kubectl.';
    return {
      ...ingress,
      rules: [],
      tls: [],
      problems: [{ object: ref, reason: 'InvalidIngress', message, effect: 'lost' }],
    };
  }
  const refusal = lookup.refusal(ref);
  if (refusal !== undefined) {
    const message = `The proxy refused this Ingress's configuration (${refusal}). Its routes are closed until it changes, or an object that it names.`;
    closeIngress(ingress, { object: ref, reason: 'Rejected', message, effect: 'closed' }, environment);
  }
  // Arrays that grew by push keep spare room, which adds up over ten thousand objects.
  return Object.assign(ingress, { rules: ingress.rules.slice(), tls: ingress.tls.slice() });
}

class RuleReader {
  private patternCost = 0;
  private meantPatterns: boolean | undefined;
  private readonly services = new Map<string, Resolved>();

  constructor(
    private readonly ingress: Ingress,
    private readonly resolved: Resolved,
    private readonly lookup: Lookup,
    private readonly options: PlanOptions,
  ) {}

  readSpec({ spec, metadata }: IngressObject, shared: SharedAliases): void {
    const { ingress } = this;
    const hosts = new Set<string>();
    for (const rule of spec?.rules ?? []) {
      this.guard('InvalidHost', 'lost', 'A rule', () => {
        const host = rule.host ? parseHost(rule.host) : ANY_HOST;
        hosts.add(host);
        for (const path of rule.http?.paths ?? []) {
          const before = ingress.rules.length;
          this.guard('InvalidPath', 'lost', `The rule for ${quoted(`${rule.host ?? ''}${path.path ?? ''}`)}`, () =>
            ingress.rules.push({ ingress, origin: 'rule', host, ...this.target(path.backend), ...this.matcher(path) }),
          );
          if (ingress.rules.length === before && this.isPattern(path.path || '/'))
            ingress.rules.push(...closedStart(ingress, host, path.path ?? ''));
        }
      });
    }
    const fallback = spec?.defaultBackend;
    if (fallback) this.guard('InvalidBackend', 'lost', 'The default backend', () => this.addDefault(fallback, hosts));
    const ordered = Boolean(this.options.acme) && String(metadata.annotations?.['kubernetes.io/tls-acme']) === 'true';
    this.guard('TooLarge', 'degraded', 'Part of the TLS section', () => this.readTls(spec?.tls ?? [], hosts, ordered));
    const { canary } = ingress.settings;
    if (!canary) ingress.rules = ingress.rules.concat(rootRules(ingress, hosts, this.resolved.closed));
    if (ingress.settings.serverAlias) ingress.aliases = aliasesOf(ingress);
    const aliases = aliasRules(ingress, shared);
    ingress.rules = ingress.rules.concat(canary ? aliases : impliedRules(ingress, aliases));
  }

  private readTls(entries: V1IngressTLS[], hosts: Set<string>, ordered: boolean): void {
    const { ingress } = this;
    for (const { hosts: named, secretName } of entries) {
      const covered = named?.length ? named : [...hosts].filter((host) => host !== ANY_HOST);
      if (covered.length === 0 && secretName) {
        const message = `The TLS Secret ${quoted(secretName)} is not served, because the Ingress names no host; list its hosts.`;
        ingress.problems.push({ object: ingress.ref, reason: 'InvalidHost', message, effect: 'degraded' });
      }
      for (const text of covered) {
        this.checkTlsSize();
        this.guard('InvalidHost', 'degraded', 'A TLS entry', () =>
          this.addTls(
            { ingress, host: parseHost(text), secretName: secretName || undefined, ordered: ordered && !!secretName },
            hosts,
          ),
        );
      }
    }
    if (this.options.profile !== 'ingress-nginx') return;
    // That controller also tries each of the certificates for the hosts that no entry lists, and else uses its default.
    const listed = new Set([ANY_HOST, ...ingress.tls.map(({ host }) => host)]);
    for (const host of hosts) {
      if (entries.length > 0 && !listed.has(host))
        ingress.tls.push({ ingress, host, secretName: undefined, ordered: false });
      for (const { secretName } of listed.has(host) ? [] : entries) {
        this.checkTlsSize();
        if (secretName) ingress.tls.push({ ingress, host, secretName, ordered: false, borrowed: true });
      }
    }
  }

  private checkTlsSize(): void {
    if (this.ingress.tls.length < MAX_IMPLIED) return;
    throw new BadValue(`it makes more than ${MAX_IMPLIED} pairs of host and Secret, so list each entry's own hosts`);
  }

  private isPattern(written: string): boolean {
    const { settings, fates } = this.resolved;
    if (settings.useRegex || rewriteTargetOf(settings, written)) return true;
    // Read as plain text, a protected pattern would match nothing, and its requests would go to an open rule.
    const failed = ({ fate, key }: Fate) => (fate === 'invalid' || fate === 'unsupported') && MEANS_PATTERNS.test(key);
    return (this.meantPatterns ??= fates.some(failed) && isProtected(settings));
  }

  private addDefault(backend: V1IngressBackend, hosts: Set<string>): void {
    const { ingress } = this;
    const rule = { ...this.target(backend), ingress, path: '/', written: '', match: 'prefix' as const };
    for (const host of hosts.size > 0 ? hosts : [ANY_HOST]) ingress.rules.push({ ...rule, origin: 'default', host });
    const { hostFallthrough, clientCaSecret, sslPassthrough, sslCiphers, authUrl } = rule.settings;
    const needsItsHost = clientCaSecret || sslPassthrough || sslCiphers || authUrl?.host === '$host';
    if (hosts.size > 0 && !hosts.has(ANY_HOST) && hostFallthrough && !needsItsHost) {
      ingress.rules.push({ ...rule, origin: 'shared-default', host: ANY_HOST });
    }
  }

  private addTls(claim: TlsClaim, ruleHosts: Set<string>): void {
    const { ingress } = this;
    const wildcard = claim.host.startsWith('*');
    if (claim.ordered && wildcard) {
      const message = `A certificate for ${claim.host} cannot be obtained over HTTP; list its hosts one by one.`;
      ingress.problems.push({ object: ingress.ref, reason: 'InvalidHost', message, effect: 'degraded' });
    }
    const ordered = claim.ordered && !wildcard;
    ingress.tls.push({ ...claim, ordered });
    for (const host of wildcard ? ruleHosts : []) {
      if (host !== claim.host && hostTiers(host)[1] === claim.host) ingress.tls.push({ ...claim, ordered, host });
    }
  }

  private matcher({ path: text, pathType }: V1HTTPIngressPath): Pick<Rule, 'path' | 'written' | 'match'> {
    const written = text || '/';
    if (!/^\^?\//.test(written) || written.length > MAX_PATH_LENGTH || /[\p{Cc}\p{Cs}\u2028\u2029]/u.test(written)) {
      throw new BadValue(`a path must begin with /, and have at most ${MAX_PATH_LENGTH} printable characters`);
    }
    if (this.patternCost > MAX_PATTERN_COST) {
      throw new BadValue("the Ingress's earlier patterns are too many or too large, so split it or simplify them");
    }
    if (this.isPattern(written)) {
      const pattern = written.replace(/^\^/, '');
      if (/\s/.test(pattern)) throw new BadValue('a pattern cannot hold white space');
      // One that is refused for its repeat counts was compiled too.
      let cost = pattern.includes('{') ? MAX_PATTERN_PROGRAM : pattern.length;
      try {
        cost = Math.max(checkPattern(pattern), pattern.length);
      } finally {
        this.patternCost += cost;
      }
      return { path: pattern, written, match: 'regex' };
    }
    if (this.ingress.settings.regexWholeHost) this.patternCost += sizeAsPattern(written);
    const path = comparablePath(written);
    if (path.startsWith('^')) throw new BadValue('it looks like a pattern, so turn regex paths on');
    if (DOT_SEGMENT.test(path)) throw new BadValue('no request can match . or .. in a path, so remove it');
    if (pathType === 'Exact') return { path, written, match: 'exact' };
    if (pathType && pathType !== 'Prefix' && pathType !== 'ImplementationSpecific') {
      throw new BadValue('pathType must be Exact, Prefix or ImplementationSpecific');
    }
    const bySegments = pathType === 'Prefix' || path.endsWith('/');
    return { path: path.replace(/(.)\/$/, '$1'), written, match: bySegments ? 'prefix' : 'begin' };
  }

  private target(backend: V1IngressBackend | undefined): Pick<Rule, 'service' | 'settings' | 'closed'> {
    const name = backend?.service?.name;
    if (typeof name !== 'string') throw new BadValue('only a Service can be a backend, so set backend.service.name');
    const { number, name: portName } = backend?.service?.port ?? {};
    const service: ServicePort = { name, port: number === undefined ? portName : Number(number) };
    let resolved = this.services.get(name);
    if (!resolved) {
      const ref: ObjectRef = { kind: 'Service', namespace: this.ingress.ref.namespace, name };
      resolved = serviceSettings(this.resolved, ref, this.lookup, this.options);
      this.services.set(name, resolved);
      this.ingress.problems.push(...problemsOf(resolved.fates));
    }
    return { service, settings: resolved.settings, closed: resolved.closed };
  }

  private guard(reason: string, effect: Problem['effect'], subject: string, read: () => unknown): void {
    try {
      read();
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      this.ingress.problems.push({
        object: this.ingress.ref,
        reason,
        message: `${subject} is left out: ${error.message}.`,
        effect,
      });
    }
  }
}
