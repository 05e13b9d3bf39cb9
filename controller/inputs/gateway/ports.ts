import type { HttpListener, ListenerSite, StreamListener, UdpListener } from '../../model/listeners.ts';
import { safeName } from '../../model/names.ts';
import { ANY_HOST, type TcpBackend } from '../../model/routes.ts';
import { listenerOf } from '../actions/http-listener.ts';
import { http3Port } from '../actions/http3.ts';
import { blockedAddressActions } from '../actions/listener-actions.ts';
import type { BuildResult } from '../input.ts';
import { byAge } from '../objects/age.ts';
import type { Environment } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import type { Attachment } from './attachment.ts';
import { Destinations } from './destinations.ts';
import type { Gateway } from './gateway.ts';
import { covers, widening } from './hostnames.ts';
import { type Listener, endsTls, portKey } from './listener.ts';
import type { RouteEntry } from './targets.ts';

/** The listeners that share one port of a Gateway. */
export interface GatewayPort {
  gateway: Gateway;
  /** Of its frontend and its host table. */
  name: string;
  key: string;
  listeners: [Listener, ...Listener[]];
}

/** A route on a listener, with its matches and the names of its backends. */
export interface AttachedRoute extends Attachment {
  entries: RouteEntry[];
}

export function portName({ namespace, name }: Gateway['ref'], key: string): string {
  return `gateway:${safeName(namespace, name)}:${key.replace('TCP/', '').replace('UDP/', 'udp')}`;
}

export function portsOf(gateway: Gateway): GatewayPort[] {
  const ports = new Map<string, GatewayPort>();
  for (const listener of gateway.serving) {
    const key = portKey(listener);
    const port = ports.get(key);
    if (port) port.listeners.push(listener);
    else ports.set(key, { gateway, key, name: portName(gateway.ref, key), listeners: [listener] });
  }
  return [...ports.values()];
}

export const speaksHttp = ({ spec }: Listener) => spec.protocol.startsWith('HTTP');

/** The one with the most specific host name takes all of that name's traffic, whether or not it has a route for it. */
export function listenerFor({ listeners }: GatewayPort, name: string): Listener | undefined {
  return widening(name)
    .map((hostname) => listeners.find((listener) => listener.hostname === hostname))
    .find(Boolean);
}

function siteOf({ hostname, certificates }: Listener): ListenerSite {
  return {
    name: hostname,
    certificates: certificates.map((certificate) => ({
      certificate,
      // A certificate is served only for its listener's names, whatever else it is valid for.
      names: certificate.names.flatMap((name) =>
        covers(hostname, name) ? name : covers(name, hostname) ? hostname : [],
      ),
    })),
  };
}

function bindOf({ gateway, listeners: [first] }: GatewayPort, { base: { settings: s } }: Environment) {
  return {
    owner: gateway.ref,
    port: first.boundPort ?? first.spec.port,
    address: gateway.placement?.bindAddress,
    proxyProtocol: s.proxyProtocolFrom ?? s.acceptProxyProtocol,
  };
}

/** Undefined where no listener of the port speaks HTTP. */
export function httpListenerOf(port: GatewayPort, environment: Environment): HttpListener | undefined {
  const listeners = port.listeners.filter(speaksHttp);
  const first = listeners.find(({ hostname }) => hostname === ANY_HOST) ?? listeners[0];
  if (!first) return undefined;
  const s = environment.base.settings;
  const bind = bindOf(port, environment);
  const [certificate] = first.certificates;
  const shared = listeners.length < port.listeners.length;
  return {
    ...listenerOf(s, { scheme: certificate ? 'https' : 'http', port: first.spec.port, ownPort: bind.port }, port.name),
    ...bind,
    name: shared ? `${port.name}:https` : port.name,
    inner: shared,
    tls: certificate && {
      certificate,
      authority: first.clients?.authority,
      requiresCertificate: first.clients?.required,
      alpn: s.tlsAlpn,
      http3: first.quicPort === undefined ? undefined : http3Port(environment, first.quicPort, first.spec.port),
      strictSni: false,
      sites: listeners.map(siteOf),
      passthrough: { name: `${port.name}:tls`, actions: [] },
    },
  };
}

/** Of the routes for one name, the oldest gets all its connections. */
function oldest(routes: Iterable<AttachedRoute>, listener: Listener | undefined): AttachedRoute | undefined {
  return [...routes].filter(({ listenerId }) => listenerId === listener?.id).sort((a, b) => byAge(a.route, b.route))[0];
}

function udpListenerOf(
  port: GatewayPort,
  route: AttachedRoute | undefined,
  lookup: Lookup,
  environment: Environment,
): UdpListener {
  const targets = route?.entries.flatMap((entry) => entry.targets) ?? [];
  const destinations = route && new Destinations(route.route, lookup, environment);
  const groups = targets.map(({ weight, reference, settings: { settings: s, closed } }) => {
    // Datagrams meet no rules, so a route that a policy restricts gets none. Its own step says so.
    const open = reference && !closed && !s.allowList && !s.denyList;
    return { weight, endpoints: (open && destinations?.servers(reference, undefined)?.endpoints) || [] };
  });
  return { ...bindOf(port, environment), name: port.name, groups };
}

/** What serves the port's listeners for TLS, TCP or UDP. `byName` has the port's routes by host name. */
export function streamPortOf(
  port: GatewayPort,
  byName: ReadonlyMap<string, Iterable<AttachedRoute>>,
  lookup: Lookup,
  environment: Environment,
): BuildResult {
  const { settings: s } = environment.base;
  const [first] = port.listeners;
  if (first.transport === 'UDP') {
    return { udpListeners: [udpListenerOf(port, oldest(byName.get(ANY_HOST) ?? [], first), lookup, environment)] };
  }
  const names = [...new Set([...byName.keys(), ...port.listeners.map(({ hostname }) => hostname)])].sort();
  const routes = names.flatMap((serverName) => {
    const listener = listenerFor(port, serverName);
    const route = widening(serverName)
      .map((name) => oldest(byName.get(name) ?? [], listener))
      .find(Boolean);
    const backends =
      route?.entries.flatMap(({ targets }) => targets.map(({ name, weight }) => ({ name, weight }))) ?? [];
    return listener ? { serverName, listener, backends } : [];
  });
  const ending = port.listeners.filter((listener) => !speaksHttp(listener) && endsTls(listener));
  const common = {
    ...bindOf(port, environment),
    idleTimeout: s.tunnelTimeout,
    logFormat: s.tcpLogFormat,
    unlogged: !s.tcpAccessLog,
  };
  const outer: StreamListener = {
    ...common,
    name: port.name,
    byServerName: first.spec.protocol !== 'TCP',
    actions: blockedAddressActions(s),
    routes,
  };
  if (ending.length === port.listeners.length) return { streamListeners: [{ ...outer, sites: ending.map(siteOf) }] };
  // The port's own listener reads the name in the handshake, and hands the connections that we open to an inner one.
  const innerOf = (listener: Listener) => `${port.name}:${speaksHttp(listener) ? 'https' : 'terminate'}`;
  const inners = [...new Set(port.listeners.filter(endsTls).map(innerOf))];
  const handOver = (listener: Listener) => [{ name: `${innerOf(listener)}:in`, weight: 1 }];
  const terminator: StreamListener = {
    ...outer,
    name: `${port.name}:terminate`,
    inner: true,
    actions: [],
    sites: ending.map(siteOf),
    routes: routes.filter(({ listener }) => ending.includes(listener)),
  };
  return {
    streamListeners: [
      {
        ...outer,
        routes: routes.map((route) =>
          endsTls(route.listener) ? { ...route, backends: handOver(route.listener) } : route,
        ),
      },
      ...(ending.length > 0 ? [terminator] : []),
    ],
    backends: inners.map((inner): TcpBackend => ({
      name: `${inner}:in`,
      owner: common.owner,
      actions: [],
      servers: { endpoints: [] },
      innerListener: inner,
      idleTimeout: s.tunnelTimeout,
    })),
  };
}
