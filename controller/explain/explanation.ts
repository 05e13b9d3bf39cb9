import type { Backend } from '../model/routes.ts';
import type { Endpoint } from '../model/servers.ts';
import type { Problem } from '../plan.ts';
import type { SettingReport } from './inspect.ts';
import { interpret } from './interpreter.ts';
import { type Known, type RequestState, shown } from './request-state.ts';

export interface RuleReport {
  /** Set for a route of Gateway API, whose name is then under `ingress`. */
  kind?: string;
  ingress: string;
  host: string;
  path: string;
  match: string;
  service: string | undefined;
}

export interface Outcome {
  /** Undefined when the request goes to a pod. */
  status?: number;
  location?: string;
  /** The path and query that the pod gets. */
  target?: string;
  why: string;
}

export interface Explanation {
  host: string;
  /** As rules are matched against it. */
  path: string;
  /** Set where the request arrives at a Gateway. */
  gateway?: { name: string; listener: string };
  winner?: RuleReport & { backend: string };
  others: (RuleReport & { why: string })[];
  canary?: RuleReport & { share: number; why: string };
  outcome: Outcome;
  /** What the request must pass first. These depend on the client, so they are named and not decided. */
  checks: string[];
  settings: SettingReport[];
  endpoints: readonly Endpoint[];
  problems: Problem[];
}

/** `why` is for a request that reaches a server. */
export function outcomeOf(backend: Backend, state: RequestState, why: string): Outcome {
  const own = interpret(backend.request, state);
  if (own?.reroute || own?.status === 444) return own;
  if (!own && (state.servers?.to ?? backend.servers)?.endpoints.length)
    return { target: state.target, why: state.servers?.why ?? why };
  const answer = own ?? { status: 503, why: 'the route has no endpoints' };
  const response = (state.response = {
    status: answer.status,
    headers: new Map<string, Known>([['location', answer.location]]),
  });
  const again = interpret(backend.response ?? [], state);
  if (again) return { ...again, why: `${answer.why}, so for its ${answer.status} ${again.why}` };
  const location = response.headers.get('location');
  return { why: answer.why, status: response.status, ...(location !== undefined && { location: shown(location) }) };
}
