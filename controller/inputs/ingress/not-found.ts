import type { RequestAction } from '../../model/actions.ts';
import { NOT_FOUND } from '../../model/listeners.ts';
import { nameOf } from '../../model/names.ts';
import type { Backend } from '../../model/routes.ts';
import { request } from '../../model/values.ts';
import type { Problem } from '../../plan.ts';
import { overlay } from '../../settings/resolve.ts';
import { DEFAULTS, type Settings } from '../../settings/table/index.ts';
import { responseHeaderActions } from '../actions/headers.ts';
import { serviceUpstream } from '../objects/endpoints.ts';
import { type Environment, configMapOf } from '../objects/environment.ts';
import { headersOf } from '../objects/header-maps.ts';
import type { Lookup } from '../objects/lookup.ts';
import { attempt } from '../objects/unusable.ts';
import { hasSnippets } from '../snippets/assemble.ts';
import { NO_ROUTE, serverActions } from '../snippets/standalone.ts';

export function notFoundAction({ defaultBackend }: Settings): RequestAction {
  return {
    do: 'respond',
    status: 404,
    body: ['404 Not Found: no Ingress rule matches this host and path.\n'],
    why: `no rule matches${defaultBackend ? `, and Service ${nameOf(defaultBackend)} cannot be used` : ''}`,
  };
}

function healthActions({ healthPath }: Settings): RequestAction[] {
  if (!healthPath) return [];
  const answer: RequestAction = { do: 'respond', status: 200, why: 'the proxy answers health probes' };
  const when = { test: 'begins', value: request('matchedPath'), texts: [healthPath] } as const;
  return [{ do: 'block', when, actions: [{ do: 'no-log' }, answer] }];
}

/** The ConfigMap's default backend, or else a 404. */
export function notFoundBackend(lookup: Lookup, environment: Environment, problems: Problem[]): Backend {
  const { settings: s } = environment.base;
  const service = s.defaultBackend;
  const owner = configMapOf(environment.options);
  const servers =
    service &&
    attempt(problems, owner ?? { ...service, kind: 'Service' }, 'degraded', () =>
      serviceUpstream({ ...environment, lookup }, service),
    );
  // Each route reports the faults of these headers.
  const responseHeaders = s.nginxHabits ? headersOf(lookup, s.responseHeadersFrom, () => {}) : [];
  const ending = servers ? [] : [notFoundAction(s)];
  const server = s.serverDirectives ?? [];
  const own = hasSnippets({ settings: overlay(DEFAULTS, { httpDirectives: s.httpDirectives }), server })
    ? serverActions(server, ending, { ...environment, lookup }, problems)
    : { request: ending };
  return {
    name: NOT_FOUND,
    owner,
    request: [...healthActions(s), ...(s.logUnmatched ? [] : [{ do: 'no-log' } as const]), ...own.request],
    serverResponse: own.serverResponse,
    response: [
      ...(s.nginxHabits ? responseHeaderActions({ settings: s, constants: NO_ROUTE, responseHeaders }) : []),
      ...(own.response ?? []),
    ],
    servers,
  };
}
