import type { Patch } from '../../settings/dialects/dialect.ts';
import { isProtected, overlay } from '../../settings/resolve.ts';
import { DEFAULTS } from '../../settings/table/index.ts';
import { parseText, showText } from '../../settings/text.ts';
import { ACME_PATH, literalLength } from '../../model/path.ts';
import { answersAll } from '../actions/redirects.ts';
import { ANY_HOST } from '../../model/routes.ts';
import { borrowCertificate } from './aliases.ts';
import type { Ingress, Rule } from './rule.ts';
import { decides, ownServerSnippets } from './server-snippets.ts';

/** The settings that still hold where the proxy answers for an Ingress. */
const KEPT = [
  'sslRedirect',
  'forceSslRedirect',
  'sslRedirectCode',
  'sslRedirectPort',
  'usePortInRedirects',
  'accessLog',
] as const;
const KEPT_BY_NGINX = ['nginxHabits', 'relativeRedirects', 'responseHeadersFrom'] as const;

const OWN_ORIGIN = parseText('$scheme://$http_host');
const WITH_SLASH = parseText('$uri/$is_args$args');

/**
 * Gives the paths that no rule of a host takes to the Ingress's settings. ingress-nginx does so for every host. Without
 * its habits, only an Ingress that has a host and no paths needs it, to redirect, or one whose server snippet can answer.
 */
export function rootRules(ingress: Ingress, hosts: Set<string>, closed: boolean): Rule[] {
  const { settings } = ingress;
  const always = (settings.nginxHabits && !settings.hostFallthrough) || ownServerSnippets(settings).some(decides);
  if (!always && !answersAll(settings)) return [];
  const takesAll = ({ path, match }: Rule) => !always || (path === '/' && match !== 'exact');
  const taken = new Set([ANY_HOST, ...ingress.rules.filter(takesAll).map(({ host }) => host)]);
  const rule = { ingress, path: '/', written: '', service: undefined, settings, closed };
  return [...hosts].flatMap((host): Rule[] =>
    taken.has(host) ? [] : [{ ...rule, origin: 'root', match: 'prefix', host }],
  );
}

/** The rules that an Ingress's settings add to those it spells out and to their `aliases`. */
export function impliedRules(ingress: Ingress, aliases: Rule[]): Rule[] {
  const { appRoot, fromToWwwRedirect, trailingSlashRedirect, relativeRedirects, nginxHabits } = ingress.settings;
  const named = ingress.rules.filter((rule) => rule.host !== ANY_HOST);
  const rules = [...aliases];
  const hosts = new Set([...named, ...aliases].map((rule) => rule.host));
  const spelled = [...ingress.rules, ...rules];
  const origin = relativeRedirects ? [] : OWN_ORIGIN;
  for (const host of appRoot && showText(appRoot) !== '/'
    ? new Set(spelled.flatMap((rule) => (rule.origin === 'shared-default' ? [] : rule.host)))
    : []) {
    rules.push(answer(ingress, 'app-root', host, 'exact', '/', { temporaryRedirect: [...origin, ...(appRoot ?? [])] }));
  }
  for (const { host, written, path, match } of trailingSlashRedirect ? spelled : []) {
    if (match === 'regex' || !/.\/$/.test(written)) continue;
    const redirect = { permanentRedirect: [...origin, ...WITH_SLASH] };
    rules.push(answer(ingress, 'slash', host, 'exact', path.replace(/\/$/, ''), redirect));
  }
  for (const host of fromToWwwRedirect ? new Set(named.map((rule) => rule.host)) : []) {
    if (host.startsWith('*')) continue;
    const other = host.startsWith('www.') ? host.slice(4) : `www.${host}`;
    if (hosts.has(other)) continue;
    const permanentRedirect = parseText(`$scheme://${host}${nginxHabits ? ':$server_port' : '$host_port'}`);
    const redirect = { permanentRedirect, permanentRedirectCode: ingress.settings.sslRedirectCode, sslRedirect: false };
    rules.push(answer(ingress, 'www', other, 'prefix', '/', redirect));
    borrowCertificate(ingress, host, other);
  }
  for (const { host, ordered } of ingress.tls) {
    if (ordered) rules.push(answer(ingress, 'acme', host, 'prefix', ACME_PATH, {}));
  }
  return [...rules, ...healthRules(ingress)];
}

/** Keeps a rule without a host from taking the probes that the proxy would otherwise answer. */
function healthRules(ingress: Ingress): Rule[] {
  const { healthPath } = ingress.settings;
  if (!healthPath || !ingress.rules.some(({ host, match }) => host === ANY_HOST && match !== 'regex')) return [];
  const patch = { fixedResponse: { status: 200, location: undefined, body: [] }, accessLog: false };
  return [answer(ingress, 'health', ANY_HOST, 'begin', healthPath, { ...patch, forceSslRedirect: false })];
}

/**
 * Stands in for a protected pattern that cannot be used. It closes the pattern's literal start, or else those paths
 * would fall to a shorter rule that may lead to the same pods without the protection.
 */
export function closedStart(ingress: Ingress, host: string, pattern: string): Rule[] {
  if (ingress.settings.canary || !isProtected(ingress.settings)) return [];
  const text = pattern.replace(/^\^/, '');
  const start = /^\/[\w/-]*/.exec(text.slice(0, literalLength(text)))?.[0] ?? '/';
  // The empty group makes it longer than a plain rule for the same text, so that it comes first.
  return [{ ...answer(ingress, 'fence', host, 'regex', `${start}(?:)`, {}), closed: true }];
}

/** A rule that the proxy answers. It reveals nothing, so none of the Ingress's protections apply. */
function answer(
  ingress: Ingress,
  origin: Rule['origin'],
  host: string,
  match: Rule['match'],
  path: string,
  patch: Patch,
): Rule {
  const names = ingress.settings.nginxHabits ? [...KEPT, ...KEPT_BY_NGINX] : KEPT;
  const kept: Patch = Object.fromEntries(names.map((name) => [name, ingress.settings[name]]));
  const settings = overlay(DEFAULTS, { ...kept, ...patch });
  return { ingress, origin, host, path, written: path, match, service: undefined, settings, closed: false };
}
