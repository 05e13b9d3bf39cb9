import type { RequestAction } from '../../model/actions.ts';
import type { Condition } from '../../model/conditions.ts';
import { type Header, connection, request } from '../../model/values.ts';
import { type Text, parseText } from '../../settings/text.ts';
import { locationOf } from './redirects.ts';
import type { Access, RouteSetup } from './route-setup.ts';
import { hostHeader, textOf } from './text.ts';

const ORIGINAL_URL = parseText('$scheme://$http_host$request_uri');
const RETURN_URL = parseText('$scheme://$http_host$escaped_request_uri');

const NGINX_HEADERS: Header[] = [
  { name: 'X-Sent-From', value: ['nginx-ingress-controller'] },
  { name: 'X-Original-URI', value: [request('target', 'routed')] },
];

const answered = (min: number, max = min): Condition => ({
  test: 'between',
  value: { read: 'answer-status' },
  min,
  max,
});

export const AUTHORIZED = answered(200, 299);
export const ANSWERED_401 = answered(401);

export function askAction(
  { settings: s, constants, writtenPath }: RouteSetup,
  auth: NonNullable<Access['auth']>,
): RequestAction {
  const text = (value: Text) => textOf(value, constants);
  const headers: Header[] = [
    { name: 'Host', value: hostHeader(auth.url, constants) },
    { name: 'X-Original-URL', value: text(ORIGINAL_URL) },
    { name: 'X-Original-Method', value: [request('method')] },
    {
      name: 'X-Auth-Request-Redirect',
      value: s.authRequestRedirect ? text(s.authRequestRedirect) : [request('target')],
    },
    { name: 'X-Real-IP', value: [connection('address')] },
    ...(s.nginxHabits ? NGINX_HEADERS : []),
    // Another route's backend needs the scheme, or it would redirect to HTTPS.
    ...(s.nginxHabits && typeof auth.via !== 'string' ? [{ name: 'X-Forwarded-Proto', value: [] }] : []),
    ...auth.headers.map(({ name, value }) => ({ name, value: text(value) })),
  ];
  return {
    do: 'ask',
    to: auth.via,
    target: text(auth.url.target),
    method: s.authMethod,
    headers,
    take: s.authResponseHeaders ?? [],
    cookies: s.authAlwaysSetCookie ? 'always' : 'success',
    cache: s.authCacheKey && {
      // An answer for one host must not admit a request for another that shares this backend.
      key: [request('host'), s.nginxHabits ? ` ${writtenPath} ` : ' ', ...text(s.authCacheKey)],
      lifetimes: s.authCacheDuration.flatMap(({ statuses, milliseconds }) =>
        statuses.map((status) => ({ status, milliseconds })),
      ),
    },
  };
}

export function signinAction({ settings: s, constants }: RouteSetup): RequestAction[] {
  const { authSignin: url, authSigninRedirectParam: parameter } = s;
  if (!url) return [];
  const literal = url.filter((segment) => typeof segment === 'string').join('');
  const whole =
    literal.includes(`?${parameter}=`) || literal.includes(`&${parameter}=`)
      ? url
      : [...url, `${literal.includes('?') ? '&' : '?'}${parameter}=`, ...RETURN_URL];
  return [
    { do: 'redirect', status: 302, location: locationOf(textOf(whole, constants), s), why: 'the client must sign in' },
  ];
}

/** For a request that the auth service did not admit. */
export function authRefusals(): RequestAction[] {
  const challenge: Header = { name: 'WWW-Authenticate', value: [{ read: 'answer-header', name: 'WWW-Authenticate' }] };
  const why = 'the auth service refused it';
  return [
    { do: 'refuse', status: 401, body: '401 Unauthorized\n', headers: [challenge], why, when: ANSWERED_401 },
    { do: 'refuse', status: 403, why, when: answered(403) },
    { do: 'refuse', status: 500, why: 'the auth service failed' },
  ];
}
