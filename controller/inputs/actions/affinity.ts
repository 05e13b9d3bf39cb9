import type { ResponseAction } from '../../model/actions.ts';
import { equals, matches } from '../../model/conditions.ts';
import { type PathMatch, escapePattern } from '../../model/path.ts';
import { type Text, header, request } from '../../model/values.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { RouteSetup } from './route-setup.ts';

/** The browsers that drop a cookie with `SameSite=None`. */
const OLD_BROWSERS =
  'Chrom(e|ium)/(5[1-9]|6[0-6])[.]|CPU (iPhone )?OS 12_|Mac OS X 10_14[_0-9]*[)] AppleWebKit/6|UCBrowser/([0-9]|1[01])[.]';

export function affinityCookiePath(s: Settings, path: PathMatch, writtenPath: string): string {
  const own = s.nginxHabits ? writtenPath : path.kind === 'regex' ? '/' : path.text;
  return s.affinityCookiePath ?? (/^[\w./~-]+$/.test(own) ? own : '/');
}

/** Gives the proxy's affinity cookie the attributes that the settings ask for. */
export function affinityCookieActions({ settings: s, path, writtenPath }: RouteSetup): ResponseAction[] {
  if (!s.affinity) return [];
  const expires: Text = s.affinityCookieExpires
    ? ['; Expires=', { read: 'date', offset: s.affinityCookieExpires }]
    : [];
  const attributes: Text = [
    `; Path=${affinityCookiePath(s, path, writtenPath)}`,
    s.affinityCookieDomain ? `; Domain=${s.affinityCookieDomain}` : '',
    ...expires,
    s.affinityCookieMaxAge ? `; Max-Age=${s.affinityCookieMaxAge}` : '',
    s.affinityCookieSameSite ? `; SameSite=${s.affinityCookieSameSite}` : '',
  ];
  const edit = (rest: string) =>
    ({
      do: 'replace-header',
      name: 'Set-Cookie',
      pattern: { trusted: `^(${escapePattern(s.affinityCookieName)}=${rest}` },
    }) as const;
  const actions: ResponseAction[] = [{ ...edit('[^;]*); path=/(.*)'), by: [1, ...attributes, 2] }];
  // ingress-nginx sets the flag over HTTPS even when it is told not to.
  if (s.affinityCookieSecure === undefined || (s.nginxHabits && !s.affinityCookieSecure)) {
    actions.push({ ...edit('.*)'), by: [1, '; Secure'], when: equals(request('scheme', 'routed'), 'https') });
  }
  if (s.affinityCookieOldBrowsers) {
    const when = matches(header('user-agent', 'routed'), { trusted: OLD_BROWSERS });
    actions.push({ ...edit('.*); SameSite=None(.*)'), by: [1, 2], when });
  }
  return actions;
}
