import { isIP } from 'node:net';
import { BARRED_RANGES } from '../model/reach.ts';
import { digest } from '../model/names.ts';
import type { ProxySettings } from '../model/proxy.ts';
import type { ServerTls, Servers, Upstream } from '../model/servers.ts';
import type { PlanOptions } from '../plan.ts';
import type { Contribution } from './output.ts';
import { word } from './quote.ts';
import { type ServersView, TEMPLATES } from './templates.ts';

export function socketAddress(address: string, port: number): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

export function bindLines(
  { port, address: own }: { port: number; address?: string },
  { bindAddress, ipv6 }: PlanOptions,
  listens: ProxySettings['listens'] | undefined,
  options = '',
): string[] {
  const only = own ?? bindAddress;
  const ofFamily = (family: 4 | 6, all: string) => {
    const named = [...new Set(listens?.addresses)].filter((address) => isIP(address) === family);
    return (named.length > 0 ? named : [all]).map((address) => socketAddress(address, port));
  };
  const sixes = ipv6 && listens?.ipv6 !== false ? ofFamily(6, '::').map((address) => `${address} v6only`) : [];
  const addresses = only ? [socketAddress(only, port)] : [...ofFamily(4, '0.0.0.0'), ...sixes];
  return addresses.map((address) => `${address} ${options}`.trim());
}

export function words(...parts: (string | false | 0 | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}

/**
 * HAProxy verifies one DNS name, and that is the SNI name if one is sent. So it sends none that is not on the list, and
 * where the list has only URIs it asks for a name that no certificate has.
 */
function withOneName({ altNames = [], ...tls }: ServerTls): ServerTls {
  if (altNames.length === 0) return tls;
  const names = altNames.filter(({ type }) => type === 'dns').map(({ value }) => value);
  const sni = names.find((name) => name === tls.sni);
  return { ...tls, sni, byHost: false, verifiedName: sni ?? names[0] ?? 'unverifiable.invalid' };
}

function nameOptions({ verifiedName, altNames = [] }: ServerTls): string[] {
  if (altNames.length > 0) return altNames.map(({ type, value }) => `x-verify-san ${type} ${word(value)}`);
  return verifiedName ? [`verifyhost ${word(verifiedName)}`] : [];
}

function tlsOptions(tls: ServerTls, output: Contribution) {
  const { trust, sni, byHost, certificate, ciphers, versions } = tls;
  const authorities = trust && (trust === 'system' ? 'ca-file @system-ca' : output.trust(trust));
  return words(
    'ssl',
    authorities ? words('verify required', authorities, ...nameOptions(tls)) : 'verify none',
    certificate && `crt ${output.certificate(certificate)}`,
    sni && /^[\w.-]+$/.test(sni) && !isIP(sni) && `sni str(${sni})`,
    byHost && 'sni var(txn.host)',
    ciphers && `ciphers ${word(ciphers)}`,
    versions && `ssl-min-ver ${versions.min} ssl-max-ver ${versions.max}`,
  );
}

/**
 * A server is named after its address, so its counters and idle connections outlive every other change. `more` gives
 * further options for the server of that name.
 */
export function serversView(
  { endpoints, tls, http2, fastcgi, probe, maxConnections, maxIdle, proxyProtocol }: Servers,
  { nameServers, engine, fromFiles }: PlanOptions,
  output: Contribution,
  more?: (name: string) => string,
): ServersView {
  const resolver = nameServers.length > 0 ? 'resolvers dns resolve-prefer ipv4 init-addr none' : 'init-addr libc,none';
  const serverOptions = words(
    tls && tlsOptions(engine === 'haproxy' ? withOneName(tls) : tls, output),
    fastcgi ? 'proto fcgi' : http2 && (tls ? 'alpn h2 ws h1' : 'proto h2'),
    probe && words('check', probe.interval && `inter ${probe.interval}ms`),
    maxConnections && `maxconn ${maxConnections}`,
    maxIdle !== undefined && `pool-max-conn ${maxIdle}`,
    proxyProtocol && (proxyProtocol === 'v1' ? 'send-proxy' : `send-proxy-${proxyProtocol}`),
  );
  const servers = endpoints.map(({ address, port, terminating, distant, reach, absolute }) => {
    const name = `${address}:${port}`;
    const barred = reach && engine === 'fairlead' && !fromFiles && BARRED_RANGES[reach].join(',');
    return words(
      name,
      socketAddress(absolute && engine === 'fairlead' ? `${address}.` : address, port),
      !isIP(address) && resolver,
      barred && `x-resolve-deny ${barred}`,
      (terminating || distant) && 'backup',
      more?.(name),
    );
  });
  return { serverOptions, servers };
}

/** Returns the name of the backend, which all routes with this upstream share. */
export function renderUpstream(upstream: Upstream, options: PlanOptions, output: Contribution): string {
  const name = `upstream:${digest(upstream.id)}`;
  const view = { name, defaults: 'common' as const, lines: [], ...serversView(upstream, options, output) };
  return output.section(name, TEMPLATES.backend(view));
}
