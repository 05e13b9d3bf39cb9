import type { Args } from '../../config/args.ts';
import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Keyword, ProxyKeyword } from '../../config/keywords.ts';
import type { ServerConfig } from '../../config/server.ts';

declare module '../../config/slots.ts' {
  interface ProxySlots {
    guid: string | null;
  }
  interface ServerSlots {
    guid: string | null;
  }
}

export function parseGuid(args: Args): string {
  const guid = args.next('an identifier');
  if (!/^[\w.:-]{1,127}$/.test(guid)) throw new ConfigError(`'${guid}' is not 1 to 127 letters, digits and _ . : -`);
  return guid;
}

/** Such as `server shop/a`. */
export function ownerOfGuid(config: Config, guid: string): string | undefined {
  for (const proxy of config.proxies) {
    if (proxy.guid === guid) return `${proxy.kind} ${proxy.name}`;
    const servers = proxy.live?.servers.map(({ declared }) => declared) ?? proxy.servers;
    const server = servers.find((each) => each.guid === guid);
    if (server) return `server ${proxy.name}/${server.name}`;
  }
  return undefined;
}

export const PROXY_GUID: ProxyKeyword = {
  name: 'guid',
  args: '<text>',
  where: 'fb',
  doc: 'Identifies the proxy in a stats file, in place of the name.',
  parse: (proxy, args) => void (proxy.guid = parseGuid(args)),
};

export const SERVER_GUID: Keyword<ServerConfig> = {
  name: 'guid',
  args: '<text>',
  doc: 'Identifies the server in a stats file, in place of the name.',
  parse: (server, args) => void (server.guid = parseGuid(args)),
};
