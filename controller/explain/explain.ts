import type { ModelBuilder } from '../inputs/builder.ts';
import { backendOf, passthroughBackendOf } from '../inputs/ingress/backend.ts';
import type { HostEntry } from '../inputs/ingress/host.ts';
import { ingressListeners } from '../inputs/ingress/listeners.ts';
import { notFoundBackend } from '../inputs/ingress/not-found.ts';
import { resolveRule } from '../inputs/ingress/references.ts';
import { type PlacedRule, type Rule, hasOwnSettings } from '../inputs/ingress/rule.ts';
import { routesOf } from '../inputs/ingress/virtual-host.ts';
import { hostPatternOf, hostPatternRank, isHostPattern } from '../model/host-patterns.ts';
import { serverBackends } from '../inputs/snippets/standalone.ts';
import { nameOf } from '../model/names.ts';
import { DOT_SEGMENT, comparablePath, forwardedPath, hostTiers, pathMatches } from '../model/path.ts';
import { ANY_HOST } from '../model/routes.ts';
import { type Explanation, type Outcome, type RuleReport, outcomeOf } from './explanation.ts';
import { explainAtGateway, portsFor } from './gateway.ts';
import { serviceOf, settingReports } from './inspect.ts';
import { type Answer, interpret, needsOf } from './interpreter.ts';
import { type Request, RequestState, search } from './request-state.ts';

/** As many as the proxy allows. */
const MAX_REROUTES = 10;

function report(rule: Rule, match: string = rule.match): RuleReport {
  const kind =
    rule.written === ''
      ? rule.service
        ? 'default backend'
        : 'any other path'
      : rule.service
        ? match
        : `${match}, for ${rule.origin}`;
  return {
    ingress: nameOf(rule.ingress.ref),
    host: rule.host,
    path: rule.written,
    match: kind,
    service: serviceOf(rule),
  };
}

/**
 * Follows a request through its listener's actions, the look-up and its route's actions. Without a `gateway`, given as
 * namespace/name, it tries the Ingresses first and then each Gateway that has a listener for the request.
 */
export function explainRequest(model: ModelBuilder, request: Request, gateway?: string): Explanation {
  const host = (request.headers.get('host') ?? '')
    .replace(/(?<=^\[[\da-f:.]+\]):\d*$|(?<!^\[.*)[:/?].*/is, '')
    .replace(/\.+$/, '')
    .toLowerCase();
  const forwarded = forwardedPath(request.path);
  const path = comparablePath(forwarded);
  const outcome = { status: 400, why: 'the path has a bad escape, or a dot segment behind an escape' };
  const refused = { host, path, others: [], checks: [], settings: [], endpoints: [], problems: [], outcome };
  if (/%(?![\da-f]{2})|%00|#/i.test(request.path) || DOT_SEGMENT.test(path)) return refused;
  const fresh = () => new RequestState(request, { host, forwardedPath: forwarded, matchedPath: path });
  const atGateways = portsFor(model, request, host)
    .filter((port) => gateway === undefined || nameOf(port.gateway.ref) === gateway)
    .map((port) => explainAtGateway(model, port, fresh(), refused));
  if (gateway !== undefined) {
    if (atGateways[0]) return atGateways[0];
    throw new Error(`${gateway} is no Gateway of ours with a valid ${request.scheme} listener for that host and port`);
  }
  const atIngresses = explainAtIngresses(model, request, fresh(), refused);
  const all = [atIngresses, ...atGateways];
  return (
    all.find(({ winner }) => winner) ?? all.find(({ others }) => others.length > 0) ?? atGateways[0] ?? atIngresses
  );
}

function explainAtIngresses(
  model: ModelBuilder,
  request: Request,
  state: RequestState,
  nothing: Explanation,
): Explanation {
  const { host, path } = nothing;
  const { environment } = model;
  const listener = ingressListeners(model.lookup(), environment, [], model.ingresses.oddHeaders.exempt)[request.scheme];
  const early = interpret(listener.request, state);
  if (early) return { ...nothing, outcome: early };
  state.enterRoute();
  const diverted = listener.diversions?.find(({ when }) => !when || state.test(when))?.backend;
  const server = serverBackends({ ...environment, lookup: model.lookup() }, []).find(({ name }) => name === diverted);
  if (server) return { ...nothing, outcome: outcomeOf(server, state, '') };

  const steps: string[] = [];
  const checks: string[] = [];
  for (let passes = 0; passes <= MAX_REROUTES; passes++) {
    const pass = explainRoute(model, request, host, state);
    const { reroute, ...outcome }: Outcome & Pick<Answer, 'reroute'> = pass.outcome;
    checks.push(...pass.checks);
    if (!reroute) {
      if (state.reroutedStatus && !outcome.status)
        outcome.why += `, whose answer gets the status ${state.reroutedStatus}`;
      return {
        ...pass,
        path,
        outcome: { ...outcome, why: [...steps, outcome.why].join(', and then ') },
        checks: [...new Set(checks)],
      };
    }
    state.reroutedStatus = outcome.status ?? 0;
    steps.push(`${outcome.why} ${reroute.target === undefined ? 'to a named location' : `as ${reroute.target}`}`);
    state.reroute(reroute.target, reroute.get);
    if (DOT_SEGMENT.test(state.matchedPath))
      return { ...nothing, outcome: { status: 400, why: 'a snippet makes a path with a hidden dot segment' } };
  }
  return { ...nothing, outcome: { status: 500, why: `its snippets route it again more than ${MAX_REROUTES} times` } };
}

/** One look-up, and the actions of the route that it finds. */
function explainRoute(model: ModelBuilder, request: Request, host: string, state: RequestState): Explanation {
  const { environment } = model;
  const path = state.matchedPath;
  const { entry, others } = findEntry(model, host, path);
  if (!entry) {
    const nothing = { host, path, checks: [], settings: [], endpoints: [], problems: [] };
    const fallback = environment.base.settings.defaultBackend;
    const why = `no rule matches${fallback ? `, so Service ${nameOf(fallback)} answers` : ''}`;
    return { ...nothing, others, outcome: outcomeOf(notFoundBackend(model.lookup(), environment, []), state, why) };
  }
  const canary = entry.canary && { ...report(entry.canary.rule), ...canaryShare(model, entry, entry.canary, state) };
  const placed = canary?.share === 1 && entry.canary ? entry.canary : entry.placed;
  const { rule, main } = placed;
  const problems = [...rule.ingress.problems];
  const resolved = resolveRule(placed, model.lookup(), environment, problems);
  const backend = backendOf(resolved, environment);
  const passed = placed.passthrough && request.scheme === 'https' && resolved.access;
  const why =
    rule.origin === 'acme'
      ? 'the controller answers ACME challenges'
      : `it goes to ${rule.service ? `Service ${serviceOf(rule)}` : 'the default backend'}`;
  return {
    host,
    path,
    winner: { ...report(rule, entry.match), backend: placed.backend },
    others,
    canary,
    outcome: passed ? { why: 'the TLS connection is passed to a pod unopened' } : outcomeOf(backend, state, why),
    checks: needsOf(
      passed ? passthroughBackendOf(resolved, environment).actions : backend.request,
      resolved.snippets && state.skipped,
    ),
    settings: hasOwnSettings(rule) ? settingReports(model, [main ?? [], rule].flat(), resolved.settings) : [],
    endpoints: (state.servers?.to ?? resolved.pool)?.endpoints ?? [],
    problems,
  };
}

function canaryShare(model: ModelBuilder, entry: HostEntry, canary: PlacedRule, state: RequestState) {
  if (resolveRule(canary, model.lookup(), model.environment, []).idleCanary) {
    return { share: 0, why: 'it has no endpoints' };
  }
  const { backends = [], why = '' } =
    routesOf(entry).find(({ matches }) => matches.every((each) => state.meets(each))) ?? {};
  const own = backends.find(({ name }) => name === canary.backend)?.weight ?? 0;
  return { share: own / backends.reduce((sum, { weight }) => sum + weight, 0), why };
}

/** Of the patterns for host names, only the first that matches is tried. */
function tiersOf(model: ModelBuilder, name: string): string[] {
  const patterns = model.ingresses
    .hostNames()
    .filter((host) => isHostPattern(host) && search(hostPatternOf(host), name));
  patterns.sort((a, b) => (hostPatternRank(a) < hostPatternRank(b) ? -1 : 1));
  return [...hostTiers(name).slice(0, -1), ...patterns.slice(0, 1), ANY_HOST];
}

function findEntry(
  model: ModelBuilder,
  name: string,
  path: string,
): { entry?: HostEntry; others: Explanation['others'] } {
  const others: Explanation['others'] = [];
  let entry: HostEntry | undefined;
  let reachable = true;
  for (const host of tiersOf(model, name).map((tier) =>
    model.ingresses.host(tier, model.lookup(), model.environment),
  )) {
    for (const candidate of host.entries) {
      let why = 'its path does not match';
      if (pathMatches(candidate.match, candidate.path, path)) {
        if (!entry && reachable) {
          entry = candidate;
          continue;
        }
        why = entry?.rule.host === host.name ? precedence(entry, candidate) : 'a more specific host has rules';
      }
      others.push({ ...report(candidate.rule, candidate.match), why });
    }
    others.push(...host.losers.map(({ rule, why }) => ({ ...report(rule), why })));
    reachable &&= host.fallsThrough;
  }
  return { entry, others };
}

function precedence(winner: HostEntry, loser: HostEntry): string {
  if (winner.match === 'exact') return 'an exact path comes first';
  if (loser.rule.written === '') return 'a default backend comes last';
  if (winner.path.length > loser.path.length) return 'a longer path comes first';
  return loser.match === 'regex' && winner.path.length < loser.path.length
    ? 'across namespaces, only the literal start of a pattern counts'
    : 'of two paths as long, whole segments and then the older Ingress come first';
}
