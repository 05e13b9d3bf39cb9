import type { ModelBuilder } from '../inputs/builder.ts';
import type { Ingress, Rule } from '../inputs/ingress/rule.ts';
import { NGINX } from '../settings/dialects/nginx.ts';
import type { Fate } from '../settings/resolve.ts';
import type { ObjectRef } from '../source/store.ts';
import { fatesOf, titleOf } from './inspect.ts';
import { DIFFERENCES, type Subject } from './nginx-differences.ts';

export interface DifferenceReport {
  subject: string;
  text: string;
  /** Empty for one that holds for every route. */
  objects: string[];
}

const [PREFIX = ''] = NGINX.prefixes;
const FOREIGN = /^(ingress\.kubernetes\.io|haproxy[\w.-]*)\//;

function keysOf(fates: Fate[], prefix: string): Map<string, string> {
  return new Map(fates.flatMap(({ key, text }) => (key.startsWith(prefix) ? [[key.slice(prefix.length), text]] : [])));
}

/** Returns a test for the Ingresses that have a place in common with one whose value differs. */
function disagreements(ingresses: Ingress[], placeOf: (rule: Rule) => string, valueOf: (rule: Rule) => string) {
  const routed = ({ rules }: Ingress) => rules.filter(({ service }) => service);
  const values = new Map<string, Set<string>>();
  for (const rule of ingresses.flatMap(routed)) {
    values.set(placeOf(rule), (values.get(placeOf(rule)) ?? new Set<string>()).add(valueOf(rule)));
  }
  return (ingress: Ingress) => routed(ingress).some((rule) => (values.get(placeOf(rule))?.size ?? 0) > 1);
}

/** The differences from ingress-nginx that touch the objects in view. */
export function differencesOf(model: ModelBuilder, inView: (ref: ObjectRef) => boolean): DifferenceReport[] {
  const { base } = model.environment;
  const ingresses = model.ingresses.all();
  const sharesHost = disagreements(
    ingresses,
    ({ host }) => host,
    ({ ingress }) => ingress.ref.namespace,
  );
  const sharesService = disagreements(
    ingresses,
    ({ ingress, service }) => `${ingress.ref.namespace} ${service?.name} ${service?.port}`,
    ({ settings: s }) => JSON.stringify([s.hashBy, s.hashSubset, s.loadBalance, s.serviceUpstream]),
  );
  const subjects = ingresses
    .filter(({ ref }) => inView(ref))
    .map((ingress): [ObjectRef, Subject] => {
      const fates = fatesOf(model, ingress);
      const facts = {
        keys: keysOf(fates, PREFIX),
        settings: ingress.settings,
        ingress,
        foreignKeys: fates.some(({ key, fate }) => FOREIGN.test(key) && fate !== 'not-needed'),
        sharesHost: sharesHost(ingress),
        sharesService: sharesService(ingress),
      };
      return [ingress.ref, facts];
    });
  const configMap = base.fates[0]?.object;
  if (configMap && inView(configMap))
    subjects.push([configMap, { keys: keysOf(base.fates, ''), settings: base.settings }]);
  return DIFFERENCES.flatMap(({ subject, text, touches }) => {
    const objects = subjects.flatMap(([ref, facts]) => (touches?.(facts) ? titleOf(ref) : [])).sort();
    return (touches ? objects : subjects).length > 0 ? { subject, text, objects } : [];
  });
}
