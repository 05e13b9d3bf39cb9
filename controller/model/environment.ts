import type { PlanOptions } from '../plan.ts';
import { configEntries } from '../settings/entries.ts';
import { type Resolved, profileDefaults, resolve } from '../settings/resolve.ts';
import type { ObjectRef, ObjectsByKind } from '../source/store.ts';
import type { Lookup } from './lookup.ts';

/** What every part of the model starts from. */
export interface Environment {
  options: PlanOptions;
  /** The profile's defaults with the ConfigMap over them. */
  base: Resolved;
  /** Whether Ingresses that name no class are ours. */
  defaultClass: boolean;
}

export function readEnvironment(lookup: Lookup, options: PlanOptions): Environment {
  let base = profileDefaults(options.profile);
  if (options.configMap) {
    const ref: ObjectRef = { kind: 'ConfigMap', ...options.configMap };
    const entries = configEntries(ref, lookup.get('ConfigMap', ref)?.data);
    base = resolve(base, entries, { engine: options.engine, withoutRaw: lookup.refusal(ref) !== undefined });
  }
  const annotations = lookup.get('IngressClass', { namespace: '', name: options.ingressClass })?.metadata.annotations;
  return {
    options,
    base,
    defaultClass:
      options.withoutClass || String(annotations?.['ingressclass.kubernetes.io/is-default-class']) === 'true',
  };
}

export function classOf({ spec, metadata }: ObjectsByKind['Ingress']): string | undefined {
  return spec?.ingressClassName || metadata.annotations?.['kubernetes.io/ingress.class'] || undefined;
}

export function isOurs(object: ObjectsByKind['Ingress'], { options, defaultClass }: Environment): boolean {
  if (options.allClasses) return true;
  const name = classOf(object);
  return name === undefined ? defaultClass : name === options.ingressClass;
}
