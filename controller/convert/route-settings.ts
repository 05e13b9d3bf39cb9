/** The settings under which a route's rule does what an Ingress's rule does. */
import { affinityCookiePath } from '../inputs/actions/affinity.ts';
import { httpsRedirectPort } from '../inputs/actions/redirects.ts';
import { rewriteTargetOf } from '../inputs/actions/rewrites.ts';
import { wantsHttps } from '../inputs/ingress/backend.ts';
import { settingsOf } from '../inputs/ingress/references.ts';
import { type PlacedRule, hasOwnSettings, skipsAuth } from '../inputs/ingress/rule.ts';
import type { Environment } from '../inputs/objects/environment.ts';
import { isUnder } from '../model/path.ts';
import type { Patch } from '../settings/dialects/dialect.ts';
import { overlay } from '../settings/resolve.ts';
import { DEFAULTS, ROUTE_GROUPS, type SettingName, type Settings } from '../settings/table/index.ts';
import { parseText } from '../settings/text.ts';
import type { HttpPath } from './paths.ts';
import { POLICY_SETTINGS } from './policy-spec.ts';

const CREDENTIALS = [
  ...Object.keys({ ...ROUTE_GROUPS['External auth'], ...ROUTE_GROUPS.JWT }),
  ...POLICY_SETTINGS.filter((name) => name.startsWith('basicAuth')),
] as SettingName[];

/** All that counts where the proxy answers by itself. */
const FOR_ANSWERS = POLICY_SETTINGS.filter(
  (name) => name in ROUTE_GROUPS.Redirects || name === 'fixedResponse' || name === 'accessLog',
);

export function answer(status: number, text: string): NonNullable<Settings['fixedResponse']> {
  return { status, location: undefined, body: [text] };
}

/** The port to which the rule redirects plain HTTP, if it does. */
export function httpsPortOf(placed: PlacedRule, { options }: Environment): number | undefined {
  const s = settingsOf(placed);
  return wantsHttps(placed, s) ? httpsRedirectPort(s, options) : undefined;
}

function redirectPatch(placed: PlacedRule, s: Settings, environment: Environment): Patch {
  const port = httpsPortOf(placed, environment);
  const { sslRedirectPort, sslRedirectCode, usePortInRedirects, preserveTrailingSlash } = environment.base.settings;
  const toHttps: Patch = port
    ? { forceSslRedirect: true, sslRedirectPort: port === 443 && !sslRedirectPort ? undefined : port }
    : { forceSslRedirect: false, sslRedirectPort, sslRedirectCode, preserveTrailingSlash };
  const www = placed.rule.origin === 'www' && s.permanentRedirect;
  return { ...toHttps, usePortInRedirects, ...(www && { permanentRedirect: [...www, { variable: 'request_uri' }] }) };
}

/** A route's rewrite works on the path that the route has, which may have become a pattern. */
function rewritePatch({ rule, main }: PlacedRule, s: Settings, path: HttpPath): Patch {
  const { match, written, origin } = main ?? rule;
  if (origin === 'root') return { rewriteTarget: rewriteTargetOf(s, '/'), rewritePrefix: undefined };
  if (match === 'regex') return { rewriteTarget: rewriteTargetOf(s, written), rewritePrefix: undefined };
  if (!s.rewritePrefix || path.type !== 'RegularExpression') return { rewriteTarget: undefined };
  const rest = path.value.includes('(') ? '$1' : '';
  return {
    rewriteTarget: parseText(`${s.rewritePrefix.replace(/(.)\/$/, '$1')}${rest}`, true),
    rewritePrefix: undefined,
  };
}

export function routeSettings(
  placed: PlacedRule,
  path: HttpPath,
  environment: Environment,
): { settings: Settings; names: readonly SettingName[] } {
  const s = settingsOf(placed);
  const rule = placed.main ?? placed.rule;
  const redirects = redirectPatch(placed, s, environment);
  if (placed.passthrough && !s.nginxHabits) {
    const fixedResponse = answer(421, "421 Misdirected Request: this host's TLS is passed through to its pods.");
    return { settings: overlay(s, { ...redirects, fixedResponse }), names: FOR_ANSWERS };
  }
  if (!hasOwnSettings(rule)) return { settings: overlay(s, redirects), names: FOR_ANSWERS };
  const patch: Patch = { ...redirects, ...rewritePatch(placed, s, path) };
  if (s.affinity) patch.affinityCookiePath = affinityCookiePath(s, { kind: rule.match, text: rule.path }, rule.written);
  if (placed.passthrough) patch.backendTls = true;
  const exemptThere = path.type !== 'RegularExpression' && isUnder(rule.path, s.noAuthPaths);
  if (skipsAuth(rule) && !exemptThere)
    Object.assign(patch, Object.fromEntries(CREDENTIALS.map((name) => [name, DEFAULTS[name]])));
  return { settings: overlay(s, patch), names: POLICY_SETTINGS };
}
