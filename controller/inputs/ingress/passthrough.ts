import type { V1IngressSpec } from '@kubernetes/client-node';
import type { Entry } from '../../settings/entries.ts';

const KEY = 'nginx.ingress.kubernetes.io/ssl-passthrough';
const IDLE = { notNeeded: 'as in ingress-nginx, it has no effect without a rule for the path /' };

/** A manifest file can hold any type in place of a list. */
const listOf = <T>(items: T[] | undefined) => (Array.isArray(items) ? items : []);

function hasRoot(spec: V1IngressSpec | undefined): boolean {
  const paths = listOf(spec?.rules).flatMap((rule) => listOf(rule?.http?.paths));
  return spec?.defaultBackend !== undefined || paths.some((entry) => (entry?.path || '/') === '/');
}

/** ingress-nginx ends TLS itself for an Ingress that has only longer paths, and charts depend on that. */
export function withoutIdlePassthrough(entries: Entry[], spec: V1IngressSpec | undefined): Entry[] {
  return entries.map((entry) => (entry.key === KEY && !hasRoot(spec) ? { ...entry, rows: [IDLE] } : entry));
}
