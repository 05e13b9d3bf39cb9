import type { Problem } from '../plan.ts';
import { type Fate, PROFILES } from '../settings/resolve.ts';
import { DEFAULTS, ROUTE_SETTINGS, SETTINGS, SETTING_NAMES, type Settings, keyOf } from '../settings/table/index.ts';
import { type ObjectRef, refKey } from '../source/store.ts';
import { resolveRule } from '../inputs/ingress/references.ts';
import { ingressSettings, serviceSettings } from '../inputs/ingress/read.ts';
import type { ModelBuilder } from '../inputs/builder.ts';
import { nameOf } from '../model/names.ts';
import type { Ingress, Rule } from '../inputs/ingress/rule.ts';

export interface RouteReport {
  host: string;
  path: string;
  match: Rule['match'] | 'default';
  service: string | undefined;
  state: 'served' | 'canary' | 'no-endpoints' | 'closed' | 'lost';
  endpoints: number;
}

export interface SettingReport {
  name: string;
  value: string;
  origin: string;
}

/** What became of every key that bears on an Ingress: its own, its RoutePolicies' and its Services'. */
export function fatesOf(model: ModelBuilder, { ref, rules }: Pick<Ingress, 'ref' | 'rules'>): Fate[] {
  const lookup = model.lookup();
  const { environment } = model;
  const own = ingressSettings(lookup.need('Ingress', ref), lookup, environment);
  const services = [...new Set(rules.flatMap(({ service }) => service?.name ?? []))];
  const ofService = (name: string) =>
    serviceSettings(own, { ...ref, kind: 'Service', name }, lookup, environment.options).fates;
  return [...own.fates, ...services.flatMap(ofService)];
}

export function serviceOf({ service }: Rule): string | undefined {
  return service && `${service.name}${service.port === undefined ? '' : `:${service.port}`}`;
}

export function routeReports(model: ModelBuilder, ingress: Ingress): RouteReport[] {
  const spelled = ingress.rules.filter(({ service, origin }) => service && origin !== 'shared-default');
  return spelled.map((rule) => {
    const placed = model.ingresses.placementOf(rule);
    const problems: Problem[] = [];
    const backend = placed && resolveRule(placed, model.lookup(), model.environment, problems);
    const endpoints = backend?.idleCanary ? 0 : (backend?.pool?.endpoints.length ?? 0);
    let state: RouteReport['state'] = placed?.main ? 'canary' : 'served';
    if (backend && !backend.access) state = 'closed';
    else if (!backend || problems.some(({ effect }) => effect === 'lost')) state = 'lost';
    else if (backend.pool && endpoints === 0) state = 'no-endpoints';
    const match = rule.written === '' ? 'default' : rule.match;
    return { host: rule.host, path: rule.written, match, service: serviceOf(rule), state, endpoints };
  });
}

export function titleOf(ref: ObjectRef): string {
  return `${ref.kind} ${nameOf(ref)}`;
}

/** Each setting of a route that is not at its default, with the place that set it. */
export function settingReports(model: ModelBuilder, rules: Rule[], settings: Settings): SettingReport[] {
  const { base, options } = model.environment;
  const fates = [...base.fates, ...rules.flatMap((rule) => fatesOf(model, { ref: rule.ingress.ref, rules: [rule] }))];
  const unique = [...new Map(fates.map((fate) => [`${refKey(fate.object)} ${fate.key}`, fate])).values()];
  return SETTING_NAMES.flatMap((name): SettingReport[] => {
    const value = settings[name];
    const setters = unique.filter(({ sets, fate }) => fate !== 'not-needed' && sets.includes(name));
    const inProfile = name in PROFILES[options.profile];
    if (value === undefined || (setters.length === 0 && value === DEFAULTS[name])) return [];
    if (setters.length === 0 && !inProfile && !(name in ROUTE_SETTINGS)) return [];
    if (setters.length === 0 && unique.some(({ sets }) => sets.includes(name))) return [];
    const isPlain = !SETTINGS[name].secret && (typeof value === 'boolean' || typeof value === 'string');
    const plain = (text: string) => (isPlain ? String(value) : text);
    if (setters.length === 0) {
      const origin = inProfile ? `the ${options.profile} profile` : "the dialect's default";
      return [{ name: keyOf(name), value: plain(JSON.stringify(value)), origin }];
    }
    const shown = SETTINGS[name].adds ? setters : setters.slice(-1);
    return shown.map(({ object, key, text }) => ({
      name: keyOf(name),
      value: plain(text),
      origin: `${key} on ${titleOf(object)}`,
    }));
  });
}
