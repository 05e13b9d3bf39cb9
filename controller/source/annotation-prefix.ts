import type { Metadata } from './store.ts';

const USUAL = 'nginx.ingress.kubernetes.io/';

/** Gives the annotations under another prefix ingress-nginx's usual one. Those that had it are another controller's. */
export function withUsualPrefix(metadata: Metadata, prefix: string): Metadata {
  if (!metadata.annotations) return metadata;
  const renamed = Object.entries(metadata.annotations).flatMap(([key, value]): [string, string][] => {
    if (key.startsWith(`${prefix}/`)) return [[USUAL + key.slice(prefix.length + 1), value]];
    return key.startsWith(USUAL) ? [] : [[key, value]];
  });
  return { ...metadata, annotations: Object.fromEntries(renamed) };
}
