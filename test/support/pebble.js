import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createCa } from './certificates.js';
import { tempDir } from './cleanup.js';
import { request } from './client.js';
import { eventually } from './eventually.js';
import { freePort } from './ports.js';
import { startProcess } from './processes.js';

/**
 * Pebble, Let's Encrypt's test CA, with a DNS server of its own in which every name is 127.0.0.1. It needs the programs
 * `pebble` and `pebble-challtestsrv`, and looks for http-01 answers on `httpPort`. `settings` go into its config.
 * Gives `directory`, `ca` (which verifies the directory), `root` (which verifies what it issues),
 * `setTxt(name, value)`, `setAddress(name, address)` and `stop()`.
 */
export async function startPebble(httpPort, settings = {}) {
  const dir = tempDir();
  const [port, adminPort, tlsPort, dnsPort, dnsAdminPort] = await Promise.all(Array.from({ length: 5 }, freePort));
  const ca = await createCa('Pebble directory CA');
  const certificate = join(dir, 'server.pem');
  writeFileSync(certificate, (await ca.issue('127.0.0.1')).pem);
  const addresses = { listenAddress: `127.0.0.1:${port}`, managementListenAddress: `127.0.0.1:${adminPort}` };
  const pebble = { ...addresses, certificate, privateKey: certificate, httpPort, tlsPort, ...settings };
  writeFileSync(join(dir, 'pebble.json'), JSON.stringify({ pebble }));

  const unused = ['-http01=', '-https01=', '-tlsalpn01=', '-defaultIPv6='];
  startProcess('pebble-challtestsrv', [
    `-dns01=127.0.0.1:${dnsPort}`,
    `-management=127.0.0.1:${dnsAdminPort}`,
    ...unused,
  ]);
  const env = { ...process.env, PEBBLE_VA_NOSLEEP: '1', PEBBLE_WFE_NONCEREJECT: '0', PEBBLE_AUTHZREUSE: '0' };
  const args = ['-config', join(dir, 'pebble.json'), '-dnsserver', `127.0.0.1:${dnsPort}`];
  const { killGroup: stop } = startProcess('pebble', args, { env });

  const tellDns = (path, record) => request(dnsAdminPort, { method: 'POST', path, body: JSON.stringify(record) });
  const setTxt = (name, value) => tellDns('/set-txt', { host: `${name}.`, value });
  const setAddress = (host, address) => tellDns('/add-a', { host, addresses: [address] });
  const patience = { timeout: 60_000, interval: 100 };
  await eventually(() => setTxt('ready.test', 'yes'), patience);
  await eventually(() => request(port, { path: '/dir', tls: true }), patience);
  const { body: root } = await eventually(() => request(adminPort, { path: '/roots/0', tls: true }), patience);
  return { directory: `https://127.0.0.1:${port}/dir`, ca: ca.cert, root, setTxt, setAddress, stop };
}
