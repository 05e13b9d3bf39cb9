/** A Gateway for some sites. Listeners past its limit go into ListenerSets, so that all keep one address. */
import { intersection, widening } from '../inputs/gateway/hostnames.ts';
import { nameOf } from '../model/names.ts';
import { ANY_HOST } from '../model/routes.ts';
import type { Reference } from '../settings/values.ts';
import type { Source } from './backend-refs.ts';
import { type Manifests, chunks } from './manifests.ts';
import type { Site } from './sites.ts';

export const PORTS = { HTTP: 80, HTTPS: 443, TLS: 443 };
const MAX_LISTENERS = 64;
const MAX_NAMESPACES = 1000;

export interface Listener {
  name: string;
  protocol: keyof typeof PORTS;
  hostname: string;
  certificate?: Reference;
}

/** A Gateway or a ListenerSet. */
export interface Parent extends Reference {
  kind: 'Gateway' | 'ListenerSet';
  listeners: Listener[];
}

export interface GatewayWish extends Reference {
  className: string;
}

function listenersOf(sites: Site[], { environment: { base, options }, differences }: Source): Listener[] {
  const fallback = base.settings.defaultCertificate ?? options.defaultCertificateSecret;
  const byHost = new Map<string, Listener>();
  if (fallback) byHost.set(ANY_HOST, { name: 'https', protocol: 'HTTPS', hostname: ANY_HOST, certificate: fallback });
  for (const { hostname, certificate, passthrough } of sites) {
    const label = hostname
      .replace('*', 'any')
      .slice(-230)
      .replace(/^[.-]+/, '');
    const name = `${passthrough ? 'tls' : 'https'}${hostname.startsWith('*') || hostname.length > 230 ? byHost.size : ''}-${label}`;
    if (passthrough) byHost.set(hostname, { name, protocol: 'TLS', hostname });
    else if (certificate) byHost.set(hostname, { name, protocol: 'HTTPS', hostname, certificate });
  }
  // A host of its own is not passed through with the wildcard above it.
  for (const { hostname } of sites) {
    if (
      fallback &&
      !byHost.has(hostname) &&
      widening(hostname)
        .map((name) => byHost.get(name))
        .find(Boolean)?.protocol === 'TLS'
    )
      byHost.set(hostname, { name: `https${byHost.size}`, protocol: 'HTTPS', hostname, certificate: fallback });
  }
  for (const { hostname, wantsHttps } of fallback ? [] : sites) {
    if (!wantsHttps || byHost.has(hostname) || byHost.has(hostname.replace(/^[^.]+/, '*'))) continue;
    const message = `${hostname === ANY_HOST ? 'A rule without a host' : hostname} has no certificate, so it gets no HTTPS listener; give it one, or name a default with --default-ssl-certificate.`;
    differences.add(wantsHttps, 'NoCertificate', message);
  }
  return [{ name: 'http', protocol: 'HTTP', hostname: ANY_HOST }, ...byHost.values()];
}

/** Only the namespaces whose Ingresses served its names may attach routes. */
function allowedRoutes({ hostname }: Listener, sites: Site[], own: string): object {
  const owners = sites.flatMap((site) =>
    intersection(hostname, site.hostname) ? [...site.groups, ...(site.plain ?? []), site.passthrough ?? []].flat() : [],
  );
  const values = [...new Set(owners.map(({ owner }) => owner.namespace))].sort();
  if (values.every((namespace) => namespace === own)) return {};
  const selector = { matchExpressions: [{ key: 'kubernetes.io/metadata.name', operator: 'In', values }] };
  return {
    allowedRoutes: { namespaces: values.length > MAX_NAMESPACES ? { from: 'All' } : { from: 'Selector', selector } },
  };
}

export function addGateway(
  wish: GatewayWish,
  sites: Site[],
  clientCa: Reference | undefined,
  manifests: Manifests,
  source: Source,
): Parent[] {
  const { namespace } = wish;
  const [own = [], ...rest] = chunks(listenersOf(sites, source), MAX_LISTENERS);
  const write = (kind: Parent['kind'], listeners: Listener[]) =>
    listeners.map((listener) => {
      const { name, protocol, hostname, certificate } = listener;
      const certificateRefs = certificate && [manifests.refer({ kind, namespace }, 'Secret', certificate)];
      return {
        name,
        protocol,
        port: PORTS[protocol],
        ...(hostname !== ANY_HOST && { hostname }),
        ...(protocol !== 'HTTP' && { tls: certificateRefs ? { certificateRefs } : { mode: 'Passthrough' } }),
        ...allowedRoutes(listener, sites, namespace),
      };
    });
  const ca = clientCa && {
    group: '',
    kind: 'Secret',
    ...manifests.refer({ kind: 'Gateway', namespace }, 'Secret', clientCa),
  };
  const name = manifests.add('Gateway', wish, {
    gatewayClassName: wish.className,
    ...(ca && { tls: { frontend: { default: { validation: { caCertificateRefs: [ca] } } } } }),
    ...(rest.length > 0 && { allowedListeners: { namespaces: { from: 'Same' } } }),
    listeners: write('Gateway', own),
  });
  for (const { owner, hostname, clientCa: asks } of sites) {
    const message = `${hostname} asks for client certificates, so it has the Gateway ${nameOf({ namespace, name })}, with an address of its own. A client without one fails its handshake, and the pods get no ssl-client-* headers.`;
    if (asks) source.differences.add(owner, 'ClientCertificates', message);
  }
  const sets = rest.map((listeners): Parent => {
    const spec = { parentRef: { name }, listeners: write('ListenerSet', listeners) };
    return { kind: 'ListenerSet', namespace, name: manifests.add('ListenerSet', { namespace, name }, spec), listeners };
  });
  return [{ kind: 'Gateway', namespace, name, listeners: own }, ...sets];
}
