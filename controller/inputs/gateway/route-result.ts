import { COST } from '../../model/cost.ts';
import type { Backend, TcpBackend } from '../../model/routes.ts';
import { shared } from '../../model/shared.ts';
import type { Problem, StatusChange } from '../../plan.ts';
import type { BuildResult } from '../input.ts';
import type { Environment } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import type { ParentOutcome } from './attachment.ts';
import { closedBackend, httpBackend, streamBackend } from './backends.ts';
import { condition, problemOf, unless } from './conditions.ts';
import { Destinations } from './destinations.ts';
import { controllerName } from './gateway.ts';
import { policyProblems } from './policies.ts';
import type { AttachedRoute } from './ports.ts';
import { type GatewayRoute, referencesOf } from './route.ts';
import type { Target } from './targets.ts';

/** A route that names at least one parent of ours. */
export interface PlacedRoute {
  route: GatewayRoute;
  parents: ParentOutcome[];
  attached: AttachedRoute[];
}

function targetsOf({ attached }: PlacedRoute): Map<string, Target> {
  const targets = [...new Set(attached.map(({ entries }) => entries))].flat().flatMap((entry) => entry.targets);
  return new Map(targets.map((target) => [target.name, target]));
}

export function backendFor(target: Target, destinations: Destinations): Backend | TcpBackend {
  const { kind } = destinations.route;
  return kind === 'HTTPRoute' || kind === 'GRPCRoute'
    ? httpBackend(target, destinations)
    : streamBackend(target, destinations);
}

function statusOf(
  { route, parents }: PlacedRoute,
  { unresolved, environment }: Destinations,
  closedBy?: Problem,
): StatusChange {
  const entries = parents.map(({ reference, fault }) => ({
    parentRef: reference,
    controllerName: controllerName(environment.options),
    conditions: [
      unless(route, 'Accepted', fault ?? closedBy, 'The proxy serves it.'),
      unless(route, 'ResolvedRefs', unresolved[0], 'All that it names was found.'),
      ...(route.partlyInvalid && !fault ? [condition(route, 'PartiallyInvalid', true, route.partlyInvalid)] : []),
    ],
  }));
  return { object: route.ref, status: shared({ parents: entries }) };
}

/** A route's backends, status and problems. With `closedBy`, every backend answers 503. */
export function routeResult(
  placed: PlacedRoute,
  lookup: Lookup,
  environment: Environment,
  allowance: number,
  closedBy?: Problem,
): BuildResult {
  const { route, parents, attached } = placed;
  const destinations = new Destinations(route, lookup, environment);
  const { problems, notices } = destinations;
  const targets = targetsOf(placed);
  const statuses: StatusChange[] = [];
  function* backends(): Iterable<Backend | TcpBackend> {
    for (const target of targets.values()) {
      const backend = closedBy ? closedBackend(route, target) : backendFor(target, destinations);
      if (route.kind !== 'UDPRoute') yield backend;
    }
    // The status speaks of every reference, also where the route is not attached or the weight is zero.
    for (const each of route.rules.flatMap(referencesOf)) destinations.check(each);
    statuses.push(statusOf(placed, destinations, closedBy));
  }
  for (const { fault } of parents) if (fault) problems.push(problemOf(route.ref, fault, 'lost'));
  if (route.partlyInvalid) problems.push(problemOf(route.ref, route.partlyInvalid, 'closed'));
  if (closedBy) problems.push(closedBy);
  for (const settings of new Set([...targets.values()].map((target) => target.settings))) {
    problems.push(...policyProblems(settings, environment));
  }
  const rows = attached.reduce((sum, { hostnames, entries }) => sum + hostnames.length * entries.length, 0);
  const budget = { spent: rows * COST.row, allowance };
  return { backends: backends(), statuses, problems, notices, served: [route.ref], budget };
}
