import type { RequestAction } from '../../model/actions.ts';
import { any, not } from '../../model/conditions.ts';
import { ACME_PATH } from '../../model/path.ts';
import { type Text, request, through } from '../../model/values.ts';
import type { PlanOptions } from '../../plan.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { RouteSetup } from './route-setup.ts';
import { textOf } from './text.ts';

const NEEDS_HTTPS = not(
  any(
    { test: 'equals', value: request('scheme'), texts: ['https'], anyCase: true },
    { test: 'begins', value: request('matchedPath'), texts: [`${ACME_PATH}/`] },
  ),
);

const WITHOUT_FINAL_SLASH: Text = [
  through(request('path'), { apply: 'trim-end', characters: '/' }),
  through(request('query'), { apply: 'replace', pattern: '.+', by: '?' }),
  request('query'),
];

export function httpsRedirectPort(s: Settings, options: PlanOptions): number {
  return s.sslRedirectPort ?? (s.usePortInRedirects ? options.httpsPort : options.publicHttpsPort);
}

export function httpsRedirect(s: Settings, port: number): RequestAction {
  const target = s.preserveTrailingSlash ? [request('target')] : WITHOUT_FINAL_SLASH;
  const location = ['https://', request('host'), port === 443 ? '' : `:${port}`, ...target];
  return { do: 'redirect', status: s.sslRedirectCode, location, why: 'the route wants HTTPS', when: NEEDS_HTTPS };
}

export function redirectActions({ settings: s, constants }: RouteSetup): RequestAction[] {
  const location = s.temporaryRedirect ?? s.permanentRedirect;
  if (!location) return [];
  const status = s.temporaryRedirect ? s.temporaryRedirectCode : s.permanentRedirectCode;
  return [{ do: 'redirect', status, location: textOf(location, constants), why: 'the route redirects' }];
}

export function fixedResponseActions({ settings: { fixedResponse }, constants }: RouteSetup): RequestAction[] {
  if (!fixedResponse) return [];
  const { status, location, body } = fixedResponse;
  const why = 'the route has a fixed response';
  return location
    ? [{ do: 'redirect', status, location: textOf(location, constants), why }]
    : [{ do: 'respond', status, body: textOf(body, constants), why }];
}
