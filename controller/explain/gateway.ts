import type { ModelBuilder } from '../inputs/builder.ts';
import { Destinations } from '../inputs/gateway/destinations.ts';
import type { Gateway } from '../inputs/gateway/gateway.ts';
import { widening } from '../inputs/gateway/hostnames.ts';
import { NO_ROUTE, candidatesOf } from '../inputs/gateway/hosts.ts';
import { isValid } from '../inputs/gateway/listener.ts';
import { type GatewayPort, httpListenerOf, listenerFor, portsOf, speaksHttp } from '../inputs/gateway/ports.ts';
import { type PlacedRoute, backendFor } from '../inputs/gateway/route-result.ts';
import { ROUTE_KINDS, gatewaySpec, parsed, routeParents } from '../inputs/gateway/specs.ts';
import type { Target } from '../inputs/gateway/targets.ts';
import { type Candidate, byPrecedence } from '../inputs/gateway/virtual-host.ts';
import { nameOf } from '../model/names.ts';
import { pathMatches } from '../model/path.ts';
import type { Match } from '../model/routes.ts';
import type { Fate } from '../settings/resolve.ts';
import { keyOf } from '../settings/table/index.ts';
import { type ObjectRef, refKey } from '../source/store.ts';
import { type Explanation, type RuleReport, outcomeOf } from './explanation.ts';
import { type RouteReport, titleOf } from './inspect.ts';
import { interpret, needsOf } from './interpreter.ts';
import type { Request, RequestState } from './request-state.ts';

const MATCH_KINDS = { Exact: 'exact', PathPrefix: 'prefix', RegularExpression: 'regex' } as const;
const CRITERIA = ['its kind of path', 'its longer path', 'its method', 'its headers', 'its query parameters'];

const serviceOf = ({ reference }: Target) => reference && `${reference.name}:${reference.port}`;

function report({ route, match, targets }: Candidate, host: string): RuleReport {
  const total = targets.reduce((sum, { weight }) => sum + weight, 0);
  const share = ({ weight }: Target) => (targets.length > 1 ? ` (${+((100 * weight) / total).toFixed(1)}%)` : '');
  const service = targets
    .flatMap((target) => (target.reference ? `${serviceOf(target)}${share(target)}` : []))
    .join(', ');
  return {
    kind: route.kind,
    ingress: nameOf(route.ref),
    host,
    path: match.written,
    match: MATCH_KINDS[match.type],
    service: service || undefined,
  };
}

function whyLater(winner: Candidate, loser: Candidate): string {
  if (winner.distance < loser.distance) return 'a more specific host name comes first';
  const differing = winner.match.rank.findIndex((number, index) => number !== loser.match.rank[index]);
  if (differing >= 0)
    return `the other comes first for ${winner.route.kind === 'GRPCRoute' ? 'its closer match' : CRITERIA[differing]}`;
  return winner.route === loser.route ? 'an earlier rule comes first' : 'the older route comes first';
}

const subjectOf = (match: Match) =>
  'name' in match ? `the ${match.read === 'query' ? 'parameter' : match.read} ${match.name}` : `its ${match.read}`;

/** The routes that name the Gateway and did not attach to it. */
function unattached(model: ModelBuilder, gateway: Gateway): Explanation['others'] {
  const parents = new Set([gateway, ...gateway.sets].map(({ ref }) => refKey(ref)));
  return [...model.gateways.table.routes.values()].flatMap(({ route, parents: outcomes }) =>
    outcomes.flatMap(({ reference: { kind, namespace = route.ref.namespace, name }, fault, attachments }) => {
      if (!fault || attachments.length > 0 || !parents.has(`${kind}/${namespace}/${name}`)) return [];
      const rule = { kind: route.kind, ingress: nameOf(route.ref), host: route.hostnames.join(',') || '*', path: '' };
      return { ...rule, match: 'not attached', service: undefined, why: fault.message };
    }),
  );
}

/** The ports of our Gateways at which this request could arrive, whether or not they have an address yet. */
export function portsFor(model: ModelBuilder, request: Request, host: string): GatewayPort[] {
  const written = /:(\d+)$/.exec(request.headers.get('host') ?? '')?.[1];
  const number = Number(written ?? (request.scheme === 'https' ? 443 : 80));
  return [...model.gateways.gateways.all]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([, gateway]) => {
      const listeners = gateway.unaccepted ? [] : [gateway, ...gateway.sets].flatMap((parent) => parent.listeners);
      return portsOf({ ...gateway, serving: listeners.filter(isValid) });
    })
    .filter((port) => {
      const listener = listenerFor(port, host);
      const here = listener?.spec.port === number || listener?.boundPort === number;
      return listener && here && speaksHttp(listener) && listener.spec.protocol.toLowerCase() === request.scheme;
    });
}

/** Follows a request through one port of a Gateway. Of a rule's backends, it follows the one with the most weight. */
export function explainAtGateway(
  model: ModelBuilder,
  port: GatewayPort,
  state: RequestState,
  start: Explanation,
): Explanation {
  const { environment } = model;
  const { host, path } = start;
  const gateway = { name: nameOf(port.gateway.ref), listener: listenerFor(port, host)?.spec.name ?? '' };
  const early = interpret(httpListenerOf(port, environment)?.request ?? [], state);
  if (early) return { ...start, gateway, outcome: early };
  state.enterRoute();
  const others: Explanation['others'] = [];
  const hostOf = ({ distance }: Candidate) => widening(host)[distance] ?? host;
  const byName = model.gateways.table.onPort(port.name);
  // The proxy serves a host that no route names under the nearest wildcard, whose own routes are no copies.
  const served = widening(host).find((name) => byName.has(name));
  const uncopied = [...model.gateways.uncopied].filter((id) =>
    [...(byName.get(served ?? host) ?? [])].every(({ route }) => refKey(route.ref) !== id),
  );
  const candidates = candidatesOf(port, host, byName, new Set(uncopied));
  let winner: Candidate | undefined;
  for (const candidate of candidates.sort(byPrecedence)) {
    const { kind, text } = candidate.match.path;
    const unmet = candidate.match.matches.find((match) => !state.meets(match));
    let why = unmet && `${subjectOf(unmet)} does not match`;
    if (!pathMatches(kind, text, path)) why = 'its path does not match';
    why ??= winner && whyLater(winner, candidate);
    if (why) others.push({ ...report(candidate, hostOf(candidate)), why });
    else winner = candidate;
  }
  others.push(...unattached(model, port.gateway));
  const targets = winner?.targets ?? [];
  const target =
    targets.find(({ session }) => session && state.meets(session)) ??
    targets.toSorted((a, b) => b.weight - a.weight)[0];
  if (!winner || !target) return { ...start, gateway, others, outcome: outcomeOf(NO_ROUTE, state, '') };
  const destinations = new Destinations(winner.route, model.lookup(), environment);
  const backend = backendFor(target, destinations);
  if (!('request' in backend)) return { ...start, gateway, others };
  return {
    ...start,
    gateway,
    winner: { ...report(winner, hostOf(winner)), backend: target.name },
    others,
    outcome: outcomeOf(backend, state, `it goes to Service ${serviceOf(target)}`),
    checks: needsOf(backend.request),
    settings: [...new Set([...environment.base.fates, ...target.settings.fates])].flatMap(
      ({ sets: [name], fate, text, key, object }) =>
        name && fate === 'applied' ? { name: keyOf(name), value: text, origin: `${key} on ${titleOf(object)}` } : [],
    ),
    endpoints: backend.servers?.endpoints ?? [],
    problems: destinations.problems,
  };
}

/** For `check`: each of a route's host names, matches and backends, and what became of its policies' settings. */
export function gatewayRouteReports(
  model: ModelBuilder,
  { route, attached }: PlacedRoute,
): { routes: RouteReport[]; fates: Fate[] } {
  const reports = new Map<string, RouteReport>();
  const fates = new Set<Fate>();
  for (const { hostnames, entries } of attached) {
    for (const target of entries.flatMap(({ targets }) => targets)) {
      const destinations = new Destinations(route, model.lookup(), model.environment);
      const endpoints = backendFor(target, destinations).servers?.endpoints.length ?? 0;
      let state: RouteReport['state'] = target.reference && endpoints === 0 ? 'no-endpoints' : 'served';
      if (destinations.unresolved.length > 0 && endpoints === 0) state = 'lost';
      if (
        !target.rule.body ||
        target.settings.closed ||
        destinations.problems.some(({ effect }) => effect === 'closed')
      )
        state = 'closed';
      const { written: path, type } = target.match;
      for (const host of hostnames) {
        reports.set(`${host} ${path} ${target.name}`, {
          host,
          path,
          match: MATCH_KINDS[type],
          service: serviceOf(target),
          state,
          endpoints,
        });
      }
      if (target.settings !== model.environment.base) for (const fate of target.settings.fates) fates.add(fate);
    }
  }
  return {
    routes: [...reports.values()],
    fates: [...new Map([...fates].map((fate) => [`${refKey(fate.object)} ${fate.key}`, fate])).values()],
  };
}

/** The Gateways and routes that we leave alone, each with the reason. They get no status from us that could say it. */
export function notOurs(model: ModelBuilder): { object: ObjectRef; why: string }[] {
  const lookup = model.lookup();
  const { gateways, table } = model.gateways;
  return (['Gateway', ...ROUTE_KINDS] as const).flatMap((kind) =>
    lookup.list(kind).flatMap(({ metadata: { namespace, name }, spec }) => {
      const object = { kind, namespace, name };
      if (gateways.all.has(refKey(object)) || table.routes.has(refKey(object))) return [];
      if (kind === 'Gateway') {
        const wanted = gatewaySpec.pick({ gatewayClassName: true }).safeParse(spec).data?.gatewayClassName ?? '';
        const exists = lookup.get('GatewayClass', { namespace: '', name: wanted });
        return {
          object,
          why: `its class ${JSON.stringify(wanted)} ${exists ? "is another controller's" : 'does not exist'}`,
        };
      }
      const result = parsed(routeParents, spec, 'spec');
      if ('fault' in result) return { object, why: result.fault };
      const parents = result.value.parentRefs.map((each) => `${each.kind} ${each.namespace ?? namespace}/${each.name}`);
      return {
        object,
        why: parents.length > 0 ? `none of its parents is ours (${parents.join(', ')})` : 'it names no parent',
      };
    }),
  );
}
