// Runs in a network of its own that has IPv6 alone, and prints the address that each name gets.
import { cleanUp } from '../support/cleanup.js';
import { eventually, startProxy } from '../support/index.js';
import { dnsServer } from './dns-server.js';

const zone = { both: ['198.18.0.9', 'fd77::2'], local: ['127.0.0.2', 'fd77::2'], neither: ['198.18.0.9', 'fd88::2'] };
const config = `
resolvers dns
  nameserver one {{dns}}
  x-prefer-reachable
listen app
  bind 127.0.0.1:{{port}}
  default-server resolvers dns resolve-prefer ipv4 init-addr none
  server both both:80
  server local local:80
  server neither neither:80`;
try {
  const proxy = await startProxy({ config, origins: { dns: await dnsServer(zone) } });
  const found = await eventually(() => {
    const lines = [...proxy.stderr.matchAll(/app\/(\w+) changed its IP from \(none\) to (\S+)/g)];
    return lines.length === 3 && lines.map(([, name, address]) => [name, address]);
  });
  console.log(JSON.stringify(Object.fromEntries(found)));
} finally {
  await cleanUp();
}
