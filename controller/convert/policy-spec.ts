import { isDeepStrictEqual } from 'node:util';
import { hasOwnField } from '../inputs/gateway/policies.ts';
import type { Environment } from '../inputs/objects/environment.ts';
import { policyEntries } from '../settings/entries.ts';
import { type Resolved, resolve } from '../settings/resolve.ts';
import { ROUTE_SETTINGS, SETTINGS, type SettingName, type Settings } from '../settings/table/index.ts';
import type { ObjectRef } from '../source/store.ts';
import { writeSetting } from './setting-values.ts';

export type PolicySpec = Partial<Record<SettingName, unknown>>;

/** The settings that a RoutePolicy may hold for a route, but for snippets, which have a writer of their own. */
export const POLICY_SETTINGS = (Object.keys(ROUTE_SETTINGS) as SettingName[]).filter(
  (name) => !hasOwnField(name) && !name.endsWith('Directives'),
);

/** Without one of these, a pod could get a request or a header that the Ingress keeps from it. */
export function keepsOut(name: SettingName): boolean {
  return SETTINGS[name].protects === true || name === 'requestHeaders' || name === 'backendSnippet';
}

/** A policy's list is added to the ConfigMap's, so it holds only the rest. */
export function ownPart<Name extends SettingName>(name: Name, wanted: Settings, below: Settings): Settings[Name] {
  const [value, inherited] = [wanted[name], below[name]];
  if (!SETTINGS[name].adds || !Array.isArray(value) || !Array.isArray(inherited)) return wanted[name];
  return value.filter((item) => !(inherited as unknown[]).includes(item)) as Settings[Name];
}

/**
 * The fields that turn the ConfigMap's settings into `wanted`, and the settings for which there are none. Each field is
 * read back as a Gateway would read it, so that none is printed that would be refused there.
 */
export function policySpecOf(
  wanted: Settings,
  names: readonly SettingName[],
  ingress: ObjectRef,
  { base, options }: Environment,
): { spec: PolicySpec; lost: SettingName[] } {
  const read = (fields: PolicySpec): Resolved =>
    resolve(base, policyEntries({ ...ingress, kind: 'RoutePolicy' }, fields), options);
  const spec: PolicySpec = {};
  const lost: SettingName[] = [];
  // An auth URL of its own, or none, resets the other settings of the ConfigMap's auth service.
  if (names.includes('authUrl') && wanted.authUrl !== base.settings.authUrl) {
    if (wanted.authUrl) spec.authUrl = writeSetting('authUrl', wanted.authUrl, ingress);
    else spec.globalAuth = false;
  }
  const below = read(spec).settings;
  for (const name of names) {
    if (name === 'globalAuth' || (name !== 'authUrl' && isDeepStrictEqual(wanted[name], below[name]))) continue;
    if (name === 'authUrl' && !('authUrl' in spec)) continue;
    const field = writeSetting(name, ownPart(name, wanted, below), ingress);
    const valid =
      field !== undefined &&
      SETTINGS[name].type.schema.safeParse(field).success &&
      read({ [name]: field }).fates.every(({ sets }) => sets.includes(name));
    if (valid) spec[name] = field;
    else {
      delete spec[name];
      lost.push(name);
    }
  }
  return { spec, lost };
}
