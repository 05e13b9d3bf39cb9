import type { RequestAction } from '../../model/actions.ts';
import { equals } from '../../model/conditions.ts';
import type { Backend } from '../../model/routes.ts';
import { request } from '../../model/values.ts';
import type { Settings } from '../../settings/table/index.ts';
import { under } from '../snippets/lowering.ts';
import { snippetActions } from '../snippets/phases.ts';
import { accessActions } from './access.ts';
import { affinityCookieActions } from './affinity.ts';
import { clientCertificateActions } from './client-certificates.ts';
import { corsRequestActions, corsResponseActions } from './cors.ts';
import { fastcgiActions } from './fastcgi.ts';
import { firewallActions } from './firewall.ts';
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
): Pick<Backend, 'request' | 'serverResponse' | 'response' | 'errorPages' | 'gzipTypes' | 'requestHeaderSize'> {
  const { settings: s, constants } = setup;
  const access = accessActions(setup);
  const redirectsEarly = s.nginxHabits && rewritesToUrl(s);
  const resends = !s.retryOn || s.retryNonIdempotent || s.retryOn.includes('non-idempotent');
  const toHttps = httpsRedirectActions(setup);
  const snippets = setup.snippets && snippetActions(setup.snippets, setup, toHttps);
  // A snippet's script comes ahead of the redirect to HTTPS, but not ahead of the demand for a client certificate.
  const scriptsFirst = snippets && !setup.access.clients;
  const rewrites = snippets?.rewrites ?? rewriteActions(setup);
  return {
    request: [
      ...(snippets?.first ?? []),
      ...telemetryActions(setup),
      ...(scriptsFirst ? [] : toHttps),
      ...clientAddressActions(s),
      ...clientCertificateActions(setup),
      ...(snippets?.scripts ?? []),
      ...under<RequestAction>(snippets?.inRoute, [
        ...(scriptsFirst ? toHttps : []),
        ...corsRequestActions(s),
        ...redirectActions(setup),
        ...(redirectsEarly ? rewrites : []),
        ...rateLimitActions(s, setup.limitsName, constants),
        ...(snippets?.bodyLimit ?? [...bodyLimitActions(s), ...firewallActions(s, constants)]),
        ...(snippets?.checks ?? access.checks),
        ...fixedResponseActions(setup),
        ...mirrorActions(setup),
        ...(s.hashBy ? [{ do: 'set-variable', name: HASH_VARIABLE, value: textOf(s.hashBy, constants) } as const] : []),
        ...requestHeaderActions(setup),
        ...(redirectsEarly ? [] : rewrites),
        ...access.afterEdits,
        ...(snippets?.last ?? []),
        ...(setup.ending ?? []),
        ...(snippets?.leaving ?? fastcgiActions(s, constants)),
      ]),
      ...(resends ? [] : [{ do: 'no-retry', when: equals(request('method'), 'POST', 'PATCH', 'LOCK') } as const]),
    ],
    serverResponse: [
      ...(snippets?.serverResponse ?? []),
      ...serverHeaderActions(setup),
      ...(s.responseRate
        ? [{ do: 'limit-rate', bytesPerSecond: s.responseRate, after: s.responseRateAfter } as const]
        : []),
    ],
    response: [
      ...(snippets?.errorPages ?? []),
      ...(snippets?.forResponse ?? []),
      ...responseHeaderActions(setup),
      ...(snippets?.response ?? []),
      ...corsResponseActions(s),
      ...affinityCookieActions(setup),
    ],
    errorPages: errorPagesOf(setup),
    gzipTypes: snippets?.gzipTypes,
    requestHeaderSize: snippets?.requestHeaderSize,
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
