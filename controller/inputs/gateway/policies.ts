import type { Problem } from '../../plan.ts';
import { type Entry, policyEntries } from '../../settings/entries.ts';
import { type Resolved, problemsOf, resolve } from '../../settings/resolve.ts';
import { policyTargetsOf } from '../../settings/resources.ts';
import { ROUTE_GROUPS, SETTINGS, type SettingName, type Settings } from '../../settings/table/index.ts';
import { quoted } from '../../settings/values.ts';
import type { CustomObject, ObjectRef } from '../../source/store.ts';
import { ageOf, byAge } from '../objects/age.ts';
import type { Environment } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import { SNIPPET_SETTINGS } from './snippets.ts';

/** The settings that decide about hosts and paths. Gateway API has fields of its own for them. */
const INSTEAD = new Map<string, string>([
  ...Object.keys(ROUTE_GROUPS.Canaries).map((name) => [name, 'matches and the weights of backendRefs'] as const),
  ...Object.keys(ROUTE_GROUPS['Client certificates']).map((name) => [name, "the Gateway's tls.frontend"] as const),
  ['streamDirectives', 'a TCPRoute or a UDPRoute'],
  ['useRegex', 'a path of the type RegularExpression'],
  ['serverAlias', 'hostnames'],
  ['sslPassthrough', 'a TLSRoute'],
  ['sslCiphers', "the ConfigMap's ssl-ciphers"],
  ['sslPreferServerCiphers', "the ConfigMap's ssl-prefer-server-ciphers"],
  ['sslRedirect', 'forceSslRedirect or a RequestRedirect filter'],
  ['appRoot', 'a RequestRedirect filter'],
  ['fromToWwwRedirect', 'a RequestRedirect filter'],
]);

export function hasOwnField(name: SettingName): boolean {
  return INSTEAD.has(name);
}

/** From the lowest precedence to the highest: one for a named section wins, and then the oldest. */
export function policiesOn(target: ObjectRef, section: string | undefined, lookup: Lookup): CustomObject[] {
  const found = lookup
    .policies({ namespace: target.namespace, name: `${target.kind}/${target.name}` })
    .map((policy) => ({ policy, age: ageOf(policy.metadata) }))
    .sort(byAge)
    .reverse();
  const naming = (sectionName: string | undefined) =>
    found.flatMap(({ policy }) =>
      policyTargetsOf(policy.spec).some(
        (each) => each.kind === target.kind && each.name === target.name && each.sectionName === sectionName,
      )
        ? policy
        : [],
    );
  return [...new Set([...naming(undefined), ...(section === undefined ? [] : naming(section))])];
}

function whyNoSnippet({ text }: Entry, target: 'Gateway' | 'route', s: Settings): string | undefined {
  // The routes of a Gateway are other namespaces', whose variables and settings must stay their own.
  if (target === 'Gateway') return 'a snippet is for a route, not for a whole Gateway';
  // A comment says nothing of its own, and only brings in the administrator's snippets.
  if (/^#.*$/.test(text)) return undefined;
  if (!s.allowSnippetAnnotations) return 'the administrator has set allow-snippet-annotations to false';
  if (s.annotationsRiskLevel !== 'Critical')
    return `the administrator has set annotations-risk-level to ${s.annotationsRiskLevel}`;
  const word = s.forbiddenWords?.find((each) => text.includes(each));
  return word && `it holds ${quoted(word)}, which the ConfigMap forbids`;
}

/** The fates of the result are those of all the policies so far. */
export function withPolicies(
  below: Resolved,
  policies: CustomObject[],
  target: 'Gateway' | 'route',
  { options, base }: Environment,
): Resolved {
  if (policies.length === 0) return below;
  const entries = policies
    .flatMap(({ metadata: { namespace, name }, spec }) =>
      policyEntries({ kind: 'RoutePolicy', namespace, name }, spec as object),
    )
    .map((entry) => {
      const name = entry.key.slice('spec.'.length) as SettingName;
      const barred = SNIPPET_SETTINGS.some((each) => each === name) && whyNoSnippet(entry, target, base.settings);
      if (barred) return { ...entry, rows: [{ unsupported: barred, restricts: () => true }] };
      const instead = INSTEAD.get(name);
      if (!instead) return entry;
      const restricts = () => SETTINGS[name].protects === true;
      return { ...entry, rows: [{ unsupported: `it is for Ingresses; with Gateway API, use ${instead}`, restricts }] };
    });
  const resolved = resolve(below, entries, options);
  return { ...resolved, fates: [...(below === base ? [] : below.fates), ...resolved.fates] };
}

export function policyProblems(resolved: Resolved, { base }: Environment): Problem[] {
  return resolved === base ? [] : problemsOf(resolved.fates);
}
