/** Ingresses in, Gateway API's objects out. It starts from what the Ingress input has decided, and decides nothing again. */
import { isDeepStrictEqual } from 'node:util';
import { modelOf } from '../inputs/builder.ts';
import { covers } from '../inputs/gateway/hostnames.ts';
import type { Ingress } from '../inputs/ingress/rule.ts';
import { byAge } from '../inputs/objects/age.ts';
import { nameOf } from '../model/names.ts';
import { escapePattern } from '../model/path.ts';
import { ANY_HOST } from '../model/routes.ts';
import type { PlanOptions } from '../plan.ts';
import type { Reference } from '../settings/values.ts';
import type { ObjectReader } from '../source/store.ts';
import type { Source } from './backend-refs.ts';
import { type Difference, Differences } from './differences.ts';
import { addGateway } from './gateway.ts';
import { type Manifest, Manifests } from './manifests.ts';
import { ROOT } from './paths.ts';
import { RouteWriter } from './routes.ts';
import { notFoundOutcome, ruleGroup } from './rules.ts';
import { type Site, siteOf } from './sites.ts';

export interface ConvertOptions {
  /** By default it is `fairlead`, in the Ingresses' namespace if they have only one, and else in `default`. */
  gateway?: Reference;
  gatewayClass: string;
}

export interface Conversion {
  manifests: Manifest[];
  differences: Difference[];
}

const NOTHING = {
  hostMatch: undefined,
  plain: undefined,
  certificate: undefined,
  wantsHttps: undefined,
  clientCa: undefined,
  passthrough: undefined,
};

function claimantsByHost(ingresses: Ingress[]): Map<string, [Ingress, ...Ingress[]]> {
  const claimants = new Map<string, [Ingress, ...Ingress[]]>();
  for (const ingress of ingresses) {
    for (const host of new Set([...ingress.rules, ...ingress.tls].map((each) => each.host))) {
      const list = claimants.get(host);
      if (list) list.push(ingress);
      else claimants.set(host, [ingress]);
    }
  }
  return claimants;
}

/** What an Ingress asks for and does not get today is not converted either. */
function noteUnserved({ ref, problems }: Ingress, { lookup, differences }: Source): void {
  for (const { object, reason, message } of problems) differences.add(object, reason, message);
  const keys = Object.keys(lookup.get('Ingress', ref)?.metadata.annotations ?? {});
  if (keys.some((key) => /^cert-manager\.io\/(cluster-)?issuer$/.test(key)))
    differences.add(
      ref,
      'Certificates',
      'cert-manager renews its certificates only while it exists; give them Certificate objects of their own.',
    );
}

/** What no rule takes gets the answer to health probes, or goes to the ConfigMap's default backend. */
function withUnmatched(sites: Site[], gateway: Reference, source: Source): Site[] {
  const { defaultBackend, healthPath } = source.environment.base.settings;
  const anyHost = sites.find(({ hostname }) => hostname === ANY_HOST);
  const groups = [...(anyHost?.groups ?? [])];
  const owner = { ...gateway, kind: 'Gateway', name: `${gateway.name}-unmatched` } as const;
  if (groups.length === 0 && healthPath) {
    const path = { type: 'RegularExpression', value: `${escapePattern(healthPath)}.*` } as const;
    groups.push(ruleGroup(owner, path, { policy: { fixedResponse: '200', accessLog: false } }));
  }
  const takesAll = groups.some(({ rules }) => rules.some(({ path }) => isDeepStrictEqual(path, ROOT)));
  if (defaultBackend && !takesAll) groups.push(ruleGroup(owner, ROOT, notFoundOutcome(source)));
  if (groups.length === 0 || sites.length === 0) return sites;
  return [...sites.filter((site) => site !== anyHost), { ...NOTHING, hostname: ANY_HOST, owner, ...anyHost, groups }];
}

/** A Gateway asks all clients of a port for certificates or none, so each CA needs its own. */
function byClientCa(sites: Site[]): { clientCa: Reference | undefined; sites: Site[] }[] {
  const keyOf = ({ clientCa }: Site) => (clientCa ? nameOf(clientCa) : '');
  return [...new Set(sites.map(keyOf))].sort().map((key) => {
    const own = sites.filter((site) => keyOf(site) === key);
    const wildcards = own.filter(({ hostname }) => hostname.startsWith('*'));
    // Another Gateway's host must not fall to a wildcard here, which lacks its protections.
    const closed = sites
      .filter(
        (site) =>
          keyOf(site) !== key &&
          wildcards.some(({ hostname }) => hostname !== site.hostname && covers(hostname, site.hostname)),
      )
      .map(({ hostname, hostMatch, owner }) => ({
        ...NOTHING,
        hostname,
        hostMatch,
        owner,
        groups: [ruleGroup(owner, ROOT)],
      }));
    return { clientCa: own[0]?.clientCa, sites: [...own, ...closed] };
  });
}

export function convertIngresses(objects: ObjectReader, options: PlanOptions, wishes: ConvertOptions): Conversion {
  const model = modelOf(objects, options);
  const source: Source = { lookup: model.lookup(), environment: model.environment, differences: new Differences() };
  const ingresses = model.ingresses.all().sort(byAge);
  for (const ingress of ingresses) noteUnserved(ingress, source);
  const claimants = claimantsByHost(ingresses);
  const wildcards = new Set([...claimants.keys()].filter((name) => name.startsWith('*')));
  const sites = [...claimants]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(
      ([name, list]) =>
        siteOf(model.ingresses.host(name, source.lookup, source.environment), list, wildcards, source) ?? [],
    );
  const [namespace = 'default', another] = new Set(ingresses.map(({ ref }) => ref.namespace));
  const gateway = wishes.gateway ?? { namespace: another ? 'default' : namespace, name: 'fairlead' };
  if (source.environment.base.settings.strictSni && sites.length > 0)
    source.differences.add(
      { ...gateway, kind: 'Gateway' },
      'SettingLost',
      'It completes the handshake for names without a certificate, whatever strict-sni says.',
    );
  const manifests = new Manifests(source.lookup);
  const routes = new RouteWriter(manifests, source);
  for (const { clientCa, sites: own } of byClientCa(withUnmatched(sites, gateway, source))) {
    const name = clientCa ? `${gateway.name}-${clientCa.name}` : gateway.name;
    routes.addSites(
      own,
      addGateway({ ...gateway, name, className: wishes.gatewayClass }, own, clientCa, manifests, source),
    );
  }
  routes.finish();
  return { manifests: manifests.finish(), differences: source.differences.sorted() };
}
