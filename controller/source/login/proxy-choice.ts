import ipaddr from 'ipaddr.js';
import { hostOf } from './tunnel.ts';

/** The proxy for a server: the cluster's `proxy-url`, else the one that the environment names, by kubectl's rules. */
export function proxyFor(server: URL, configured: string | undefined, env = process.env): URL | undefined {
  if (configured) return parseProxy(configured, 'proxy-url');
  const variable = (name: string): string => env[name] || env[name.toLowerCase()] || '';
  const name = server.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const host = hostOf(server);
  const isLocal = host === 'localhost' || (ipaddr.isValid(host) && ipaddr.process(host).range() === 'loopback');
  const port = server.port || (server.protocol === 'https:' ? '443' : '80');
  const exceptions = variable('NO_PROXY').toLowerCase().split(',');
  if (!variable(name) || isLocal || exceptions.some((entry) => covers(entry.trim(), host, port))) return undefined;
  return parseProxy(variable(name).includes('://') ? variable(name) : `http://${variable(name)}`, name);
}

function parseProxy(text: string, place: string): URL {
  if (/^(https?|socks5h?):\/\//i.test(text) && URL.canParse(text)) return new URL(text);
  throw new Error(`${place} must be an http, https or socks5 URL`);
}

/** An entry of NO_PROXY is `*`, a CIDR, an address, a domain with its subdomains, or `.domain` for those alone. */
function covers(entry: string, host: string, port: string): boolean {
  if (entry === '*') return true;
  const [, bracketed, plain, wantedPort = port] = /^(?:\[(.+)\]|([^:]+)):(\d+)$/.exec(entry) ?? [];
  const pattern = (bracketed ?? plain ?? entry).replace(/^\*\./, '.');
  if (pattern === '' || wantedPort !== port) return false;
  if (!ipaddr.isValid(host))
    return host === pattern || host.endsWith(pattern.startsWith('.') ? pattern : `.${pattern}`);
  const address = ipaddr.process(host);
  if (ipaddr.isValid(pattern)) return ipaddr.process(pattern).toString() === address.toString();
  if (!ipaddr.isValidCIDR(pattern)) return false;
  const [network, bits] = ipaddr.parseCIDR(pattern);
  return network.kind() === address.kind() && address.match(network, bits);
}
