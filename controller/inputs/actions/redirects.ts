import type { RequestAction } from '../../model/actions.ts';
import { type Condition, all, equals, not } from '../../model/conditions.ts';
import { ACME_PATH } from '../../model/path.ts';
import { type Text, type Value, header, request, through } from '../../model/values.ts';
import type { PlanOptions } from '../../plan.ts';
import type { Settings } from '../../settings/table/index.ts';
import { preflightOf } from './cors.ts';
import { usesForwardedHost } from './forwarded.ts';
import { isUrl } from './rewrites.ts';
import type { RouteSetup } from './route-setup.ts';
import { textOf } from './text.ts';

const IS_HTTPS: Condition = { test: 'equals', value: request('scheme'), texts: ['https'], anyCase: true };
const IS_CHALLENGE: Condition = { test: 'begins', value: request('matchedPath'), texts: [`${ACME_PATH}/`] };
/** Behind a proxy the scheme is that proxy's text, so only what a scheme can hold is kept. */
const SCHEME = through(request('scheme'), { apply: 'replace', pattern: '[^A-Za-z]', by: '', all: true });
const FORWARDED_HOST = through(header('x-forwarded-host'), { apply: 'replace', pattern: ':\\d*$', by: '' });

/** ingress-nginx keeps a slash that a query follows. */
function withoutFinalSlash({ nginxHabits }: Settings): Value {
  const pattern = nginxHabits ? '^([^?]*)/($)' : '^([^?]*?)/+($|[?])';
  return through(request('target'), { apply: 'replace', pattern, by: '\\1\\2' });
}

/** Whether no request gets as far as a Service. */
export function answersAll(s: Settings): boolean {
  return Boolean(s.permanentRedirect ?? s.temporaryRedirect ?? s.fixedResponse) || rewritesToUrl(s);
}

export function rewritesToUrl({ rewriteTarget }: Settings): boolean {
  return rewriteTarget !== undefined && isUrl(rewriteTarget);
}

export function httpsRedirectPort(s: Settings, options: PlanOptions): number {
  return s.sslRedirectPort ?? (s.usePortInRedirects ? options.httpsPort : options.publicHttpsPort);
}

export function httpsRedirect(s: Settings, port: number): RequestAction {
  const host = usesForwardedHost(s) ? FORWARDED_HOST : request('host');
  const target = s.preserveTrailingSlash ? request('target') : withoutFinalSlash(s);
  // ingress-nginx redirects the scheme `http` and no other, such as the `wss` that some proxies send.
  const plain = s.nginxHabits ? equals(header('x-forwarded-proto'), 'http') : not(IS_HTTPS);
  return {
    do: 'redirect',
    status: s.sslRedirectCode,
    location: ['https://', host, port === 443 ? '' : `:${port}`, target],
    why: 'the route wants HTTPS',
    when: all(plain, not(IS_CHALLENGE)),
  };
}

/** In ingress-nginx a route's own redirect and the answer to a preflight come first, which saves the client a request. */
export function httpsRedirectActions({ settings: s, httpsPort, access }: RouteSetup): RequestAction[] {
  if (!httpsPort) return [];
  const redirect = httpsRedirect(s, httpsPort);
  if (!s.nginxHabits || access.clients) return [redirect];
  if (answersAll(s) && !s.fixedResponse) return [];
  return [s.cors ? { ...redirect, when: all(redirect.when, not(preflightOf(s))) } : redirect];
}

/** nginx puts the scheme and host before a path that it redirects to. */
export function locationOf<Piece>(
  location: readonly Piece[],
  { nginxHabits, relativeRedirects }: Settings,
): readonly (Piece | Text[number])[] {
  const [start] = location;
  const isPath = typeof start === 'string' && start.startsWith('/');
  return isPath && nginxHabits && !relativeRedirects ? [SCHEME, '://', request('host'), ...location] : location;
}

export function redirectActions({ settings: s, constants, redirectKeepsTarget }: RouteSetup): RequestAction[] {
  const address = s.temporaryRedirect ?? s.permanentRedirect;
  if (!address) return [];
  const status = s.temporaryRedirect ? s.temporaryRedirectCode : s.permanentRedirectCode;
  const target = redirectKeepsTarget ? [s.nginxHabits ? withoutFinalSlash(s) : request('target')] : [];
  const location = [...locationOf(textOf(address, constants), s), ...target];
  return [{ do: 'redirect', status, location, why: 'the route redirects' }];
}

export function fixedResponseActions({ settings: s, constants }: RouteSetup): RequestAction[] {
  if (!s.fixedResponse) return [];
  const { status, location, body } = s.fixedResponse;
  const why = 'the route has a fixed response';
  return location
    ? [{ do: 'redirect', status, location: locationOf(textOf(location, constants), s), why }]
    : [{ do: 'respond', status, body: textOf(body, constants), why }];
}
