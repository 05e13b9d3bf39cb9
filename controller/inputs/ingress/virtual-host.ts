import { nameOf } from '../../model/names.ts';
import type { Route, VirtualHost } from '../../model/routes.ts';
import type { Environment } from '../objects/environment.ts';
import { passthroughName } from './backend.ts';
import { canaryRoutes } from './canary.ts';
import type { Host, HostEntry } from './host.ts';

/** The HTTP and the HTTPS listener serve the same hosts. */
export const INGRESS_HOSTS = 'ingress';

export function routesOf({ match, path: text, placed, canary }: HostEntry): Route[] {
  const path = { kind: match, text };
  const writtenPath = placed.rule.written || '/';
  if (canary) return canaryRoutes(path, placed, canary).map((route) => ({ ...route, writtenPath }));
  return [
    { owner: placed.rule.ingress.ref, path, writtenPath, matches: [], backends: [{ name: placed.backend, weight: 1 }] },
  ];
}

/** What the model holds for a host whose conflicts are settled. */
export function virtualHostOf({ name, entries, fallsThrough, tls }: Host, { base }: Environment): VirtualHost {
  const { certificate, ciphers, authority, passthrough } = tls;
  const passed = passthrough && entries.find(({ rule }) => rule === passthrough)?.placed;
  // The listener itself asks for certificates from the ConfigMap's CA.
  const { clientCaSecret: shared, clientVerify } = base.settings;
  const inherited = clientVerify !== 'off' && shared && authority && nameOf(shared) === nameOf(authority.secret);
  return {
    hostTable: INGRESS_HOSTS,
    name,
    routes: entries.flatMap(routesOf),
    fallsThrough,
    tls: {
      certificate,
      known: base.settings.strictSni && base.settings.nginxHabits && entries.length > 0,
      authority: inherited ? undefined : authority,
      ciphers: ciphers && { list: ciphers.list, order: ciphers.order, owner: ciphers.from.ref },
      passthrough: passed && passthroughName(passed),
    },
  };
}
