import type { ServerTls, Servers } from '../../model/servers.ts';
import type { Problem } from '../../plan.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { Constants, Header } from '../../settings/text.ts';
import type { Reference } from '../../settings/values.ts';
import type { ObjectRef } from '../../source/store.ts';
import type { Access } from '../actions/route-setup.ts';
import { transportOf } from '../actions/tuning.ts';
import { basicAuthUsers, keyRotation, tokenKeys } from '../objects/credentials.ts';
import { type Finder, serviceUpstream } from '../objects/endpoints.ts';
import { fastcgiParameters, headersOf, literalHeaders } from '../objects/header-maps.ts';
import { reachOfUrl, resolvePodTls, urlUpstream } from '../objects/setting-targets.ts';
import { Unusable, attempt, raise } from '../objects/unusable.ts';

function authOf(s: Settings, finder: Finder, constants: Constants): Access['auth'] {
  const url = s.authUrl;
  if (!url) return undefined;
  if (url.host === '$host') {
    throw new Unusable('InvalidSetting', 'An auth URL at $host is for Ingresses; name the auth Service in the URL');
  }
  const headers = [...headersOf(finder.lookup, s.authRequestHeadersFrom, raise), ...(s.authRequestHeaders ?? [])];
  return { url, via: urlUpstream(finder, constants, url, s, s.authKeepalive), headers };
}

/** Looks up what a route's settings name. It throws `Unusable` where a protection cannot be applied. With `open`, it asks for no credentials. */
export function resolveSettings(
  s: Settings,
  finder: Finder,
  problems: Problem[],
  { owner, constants, open, tls }: { owner: ObjectRef; constants: Constants; open: boolean; tls: boolean },
) {
  const { lookup, options } = finder;
  const optional = <T>(read: () => T) => attempt(problems, owner, 'degraded', read);
  const report = (error: Unusable) => optional(() => raise(error));
  const headers = (from: Reference[] | undefined, own: Header[] = []) => [...headersOf(lookup, from, report), ...own];
  const { mirrorTarget, defaultBackend, customHttpErrors, interceptErrors } = s;
  const fallback = defaultBackend && optional(() => serviceUpstream(finder, defaultBackend));
  const reach = reachOfUrl(finder, s.jwtJwksUrl);
  const access: Access = open
    ? { users: undefined, tokenKeys: undefined, clients: undefined, auth: undefined }
    : {
        users: basicAuthUsers(lookup, s, options.engine, s.nginxHabits ? report : undefined),
        tokenKeys: tokenKeys(lookup, s, reach),
        keyRotation: keyRotation(lookup, s, reach, options),
        clients: undefined,
        auth: authOf(s, finder, constants),
      };
  return {
    access,
    fastcgiParams: fastcgiParameters(s, lookup),
    podTls: tls ? resolvePodTls(s, lookup) : undefined,
    requestHeaders: headers(s.requestHeadersFrom, s.requestHeaders),
    responseHeaders: [
      ...headers(s.responseHeadersFrom, s.responseHeaders),
      ...literalHeaders(s, lookup, s.nginxHabits ? raise : report),
    ],
    mirror: mirrorTarget && optional(() => urlUpstream(finder, constants, mirrorTarget, s)),
    errorPages: customHttpErrors && interceptErrors ? fallback : undefined,
    /** It answers while the route has no endpoints. The ConfigMap's does not. */
    standIn: defaultBackend === finder.base.settings.defaultBackend ? undefined : fallback,
  };
}

/** The servers with what the settings say of them. A BackendTLSPolicy wins over settings for TLS. */
export function serversWith(found: Servers, s: Settings, own: ServerTls | undefined, service: string): Servers {
  const transport = transportOf(s);
  const request = s.healthCheckRequest && { ...s.healthCheckRequest, host: service };
  const implied = s.backendTls === false ? undefined : found.tls;
  return {
    ...found,
    ...transport,
    probe: transport.probe && { ...transport.probe, request },
    http2: s.backendHttp2 ?? found.http2,
    tls: found.tls?.trust
      ? found.tls
      : own
        ? { ...own, certificate: own.certificate ?? found.tls?.certificate }
        : implied,
  };
}
