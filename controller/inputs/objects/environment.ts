import type { Certificate } from '../../model/servers.ts';
import type { PlanOptions, Problem } from '../../plan.ts';
import { configEntries } from '../../settings/entries.ts';
import { type Resolved, profileDefaults, resolve } from '../../settings/resolve.ts';
import type { ObjectRef, ObjectsByKind } from '../../source/store.ts';
import { tlsCertificate } from './certificates.ts';
import type { Lookup } from './lookup.ts';
import { attempt } from './unusable.ts';

/** What every input starts from. */
export interface Environment {
  options: PlanOptions;
  /** The profile's defaults with the ConfigMap over them. */
  base: Resolved;
  /** Whether Ingresses that name no class are ours. */
  defaultClass: boolean;
}

/** Stands for the ConfigMap where there are only the command line's settings. */
export const COMMAND_LINE: ObjectRef = { kind: 'ConfigMap', namespace: '', name: '(--set)' };

export function configMapOf({ configMap }: PlanOptions): ObjectRef | undefined {
  return configMap && { kind: 'ConfigMap', ...configMap };
}

export function readEnvironment(lookup: Lookup, options: PlanOptions): Environment {
  let base = profileDefaults(options.profile);
  const ref = configMapOf(options) ?? (options.settings && COMMAND_LINE);
  if (ref) {
    const entries = configEntries(ref, { ...options.settings, ...lookup.get('ConfigMap', ref)?.data });
    base = resolve(base, entries, { ...options, withoutRaw: lookup.refusal(ref) !== undefined });
  }
  const isDefault = (name: string): boolean => {
    const annotations = lookup.get('IngressClass', { namespace: '', name })?.metadata.annotations;
    return String(annotations?.['ingressclass.kubernetes.io/is-default-class']) === 'true';
  };
  const classes = [options.ingressClass, ...(options.otherClasses ?? [])];
  return { options, base, defaultClass: options.withoutClass || classes.some(isDefault) };
}

/** The certificate for names that have none: the ConfigMap's, the command line's, or else the generated one. */
export function defaultCertificate(lookup: Lookup, { options, base }: Environment, problems: Problem[]): Certificate {
  const reference = base.settings.defaultCertificate ?? options.defaultCertificateSecret;
  const found =
    reference &&
    attempt(problems, { ...reference, kind: 'Secret' }, 'degraded', () => tlsCertificate(lookup, reference));
  return found ?? { secret: undefined, pem: options.fallbackCertificate, names: [], notAfter: new Date(0) };
}

export function classOf({ spec, metadata }: ObjectsByKind['Ingress']): string | undefined {
  return spec?.ingressClassName || metadata.annotations?.['kubernetes.io/ingress.class'] || undefined;
}

export function isOurs(object: ObjectsByKind['Ingress'], { options, defaultClass }: Environment): boolean {
  if (options.allClasses) return true;
  const name = classOf(object);
  return name === undefined ? defaultClass : name === options.ingressClass || !!options.otherClasses?.includes(name);
}
