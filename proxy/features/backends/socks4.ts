import { isIP } from 'node:net';
import { parseAddress } from '../../config/address.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Keyword } from '../../config/keywords.ts';
import type { ServerConfig } from '../../config/server.ts';

export const SOCKS4: Keyword<ServerConfig> = {
  name: 'socks4',
  args: '<ip>:<port>',
  doc: 'Connects to the server through this SOCKS4 server; checks do so only with `check-via-socks4`.',
  parse(server, args) {
    const text = args.next('an address and a port');
    const address = parseAddress(text);
    if (address.kind !== 'inet' || !isIP(address.host) || address.port <= 0 || address.relative)
      throw new ConfigError(`'${text}' is not an IP address with a port`);
    server.connection = { ...server.connection, socks4: { host: address.host, port: address.port } };
  },
};
