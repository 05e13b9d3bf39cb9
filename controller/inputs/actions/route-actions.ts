import type { RequestAction } from '../../model/actions.ts';
import { equals } from '../../model/conditions.ts';
import type { Backend } from '../../model/routes.ts';
import { request } from '../../model/values.ts';
import type { Settings } from '../../settings/table/index.ts';
import { accessActions } from './access.ts';
import { affinityCookieActions } from './affinity.ts';
import { clientCertificateActions } from './client-certificates.ts';
import { corsRequestActions, corsResponseActions } from './cors.ts';
import { clientAddressActions, requestHeaderActions, responseHeaderActions } from './headers.ts';
import { bodyLimitActions, rateLimitActions } from './limits.ts';
import { fixedResponseActions, httpsRedirectActions, redirectActions, rewritesToUrl } from './redirects.ts';
import { rewriteActions } from './rewrites.ts';
import type { RouteSetup } from './route-setup.ts';
import { serverHeaderActions } from './server-headers.ts';
import { hostHeader, textOf } from './text.ts';

const MAX_CAPTURES = 8;

/** The variable whose hash chooses a server. */
export const HASH_VARIABLE = 'hash';

export function isTraced(s: Settings): boolean {
  return s.otlpEndpoint !== undefined && s.tracing !== false;
}

/** Turns a route's settings into its actions. This is the order that docs/routing.md lists. */
export function routeActions(
  setup: RouteSetup,
): Pick<Backend, 'request' | 'serverResponse' | 'response' | 'errorPages'> {
  const { settings: s, constants } = setup;
  const access = accessActions(setup);
  const redirectsEarly = s.nginxHabits && rewritesToUrl(s);
  const resends = !s.retryOn || s.retryNonIdempotent || s.retryOn.includes('non-idempotent');
  return {
    request: [
      ...telemetryActions(setup),
      ...httpsRedirectActions(setup),
      ...clientAddressActions(s),
      ...clientCertificateActions(setup),
      ...corsRequestActions(s),
      ...redirectActions(setup),
      ...(redirectsEarly ? rewriteActions(setup) : []),
      ...rateLimitActions(s, setup.limitsName),
      ...bodyLimitActions(s),
      ...access.checks,
      ...fixedResponseActions(setup),
      ...mirrorActions(setup),
      ...(s.hashBy ? [{ do: 'set-variable', name: HASH_VARIABLE, value: textOf(s.hashBy, constants) } as const] : []),
      ...requestHeaderActions(setup),
      ...(redirectsEarly ? [] : rewriteActions(setup)),
      ...access.afterEdits,
      ...(resends ? [] : [{ do: 'no-retry', when: equals(request('method'), 'POST', 'PATCH', 'LOCK') } as const]),
    ],
    serverResponse: [
      ...serverHeaderActions(setup),
      ...(s.responseRate
        ? [{ do: 'limit-rate', bytesPerSecond: s.responseRate, after: s.responseRateAfter } as const]
        : []),
    ],
    response: [...responseHeaderActions(setup), ...corsResponseActions(s), ...affinityCookieActions(setup)],
    errorPages: errorPagesOf(setup),
  };
}

function telemetryActions({ settings: s, constants, writtenPath }: RouteSetup): RequestAction[] {
  const actions: RequestAction[] = s.accessLog ? [] : [{ do: 'no-log' }];
  if (s.logCapture) {
    const values = s.logCapture.slice(0, MAX_CAPTURES).map((segment) => textOf([segment], constants));
    actions.push({ do: 'log', values, length: s.logCaptureLength });
  }
  if (isTraced(s)) {
    actions.push({
      do: 'trace',
      names: [constants.namespace, constants.ingress_name, constants.service_name],
      route: writtenPath || '/',
      spanName: s.tracingSpanName && textOf(s.tracingSpanName, constants),
      trustIncoming: s.tracingTrustIncoming,
    });
  }
  return actions;
}

function mirrorActions({ settings: s, constants, mirror }: RouteSetup): RequestAction[] {
  if (!mirror || !s.mirrorTarget) return [];
  const headers = [
    { name: 'Host', value: s.mirrorHost ? textOf(s.mirrorHost, constants) : hostHeader(s.mirrorTarget, constants) },
  ];
  const target = textOf(s.mirrorTarget.target, constants);
  return [{ do: 'mirror', to: mirror, target, headers, body: s.mirrorRequestBody }];
}

function errorPagesOf({ settings: s, constants, errorPages }: RouteSetup): Backend['errorPages'] {
  if (!errorPages) return undefined;
  const headers = {
    'X-Original-URI': request('target', 'routed'),
    'X-Request-ID': request('id'),
    'X-Namespace': constants.namespace,
    'X-Ingress-Name': constants.ingress_name,
    'X-Service-Name': constants.service_name,
    'X-Service-Port': constants.service_port,
  };
  return {
    from: errorPages,
    statuses: s.customHttpErrors ?? [],
    headers: Object.entries(headers).map(([name, value]) => ({ name, value: [value] })),
  };
}
