import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { ConfigFolder } from '../support/config-folder.js';
import { clientOf, freePorts, startFairlead, startSidecar } from '../support/controller.js';
import { eventually, httpOrigin, request, startProxy } from '../support/index.js';
import { visit } from '../tls/fixtures.js';
import { fixture, fixturePath, fixtureText, lost, metricsIn, writeSite } from './support.js';

async function expectServed(client, { ports, certificate }) {
  const tls = { servername: 'shop.test', ca: certificate.cert, rejectUnauthorized: true };
  await client.serves('shop.test', 'app', { tls });
  const status = async (...args) => (await client.get(...args)).status;
  expect(await status('shop.test', '/')).toBe(308);
  expect(await status('shop.test', '/api', { tls, headers: { 'x-next': 'always' } })).toBe(200);
  expect(await status('shop.test', '/gone', { tls })).toBe(503);
  expect(await status('admin.test', '/')).toBe(403);
  expect(await status('other.test', '/')).toBe(404);
  expect((await request(ports.tcp)).body).toBe('app');
  expect((await request(ports.secure, { tls })).body).toBe('app');
  expect((await request(client.ports.stats, '/healthz')).status).toBe(200);
  expect((await request(client.ports.stats, '/stats')).status).toBe(200);
}

test('a config folder of the release serves, and then the controller takes it over', async () => {
  const site = await writeSite();
  const ports = await freePorts();
  const fallback = await selfSigned('default.fairlead.invalid');
  const folder = new ConfigFolder({
    origins: { app: site.app, pem: { shop: site.certificate.pem, fallback: fallback.pem } },
    ports: { ...site.ports, ...ports },
  });
  const names = readdirSync(fixturePath('config-folder'), { recursive: true, encoding: 'utf8' });
  const files = names.filter((name) => statSync(fixturePath(`config-folder/${name}`)).isFile());
  await folder.writeFiles(Object.fromEntries(files.map((name) => [name, fixtureText(`config-folder/${name}`)])));

  const proxy = startSidecar('fairlead', folder.dir, folder.masterSocket);
  await expectServed(
    clientOf(ports, () => proxy.output),
    site,
  );

  const args = ['controller', `--config-dir=${folder.dir}`, `--master-socket=${folder.masterSocket}`, ...site.flags];
  const controller = await startFairlead([...args, '--public-https-port=8444'], { ports, engine: 'fairlead' });
  await controller.until(async () => (await controller.get('shop.test')).headers.location.includes(':8444'));
  await expectServed(controller, site);
  expect(await controller.metric('reloads_total{result="refused"}')).toBe(0);
  expect(readFileSync(join(folder.dir, 'default-certificate.pem'), 'utf8')).toBe(fallback.pem);
  const { certificate } = await visit(ports.https, { servername: 'other.test' });
  expect(certificate.serialNumber).toBe(new X509Certificate(fallback.cert).serialNumber);
});

test('metrics keep their names and labels, and frontends, backends and servers their names', async () => {
  const site = await writeSite();
  const run = await startFairlead(['run', ...site.flags], { engine: 'fairlead' });
  await expectServed(run, site);
  const { controller, proxy, series } = fixture('metrics.yaml');
  const { body } = await request(run.ports.stats, '/metrics');
  expect(lost(proxy, metricsIn(body))).toEqual([]);
  expect(lost(controller, metricsIn((await run.health('/metrics')).body))).toEqual([]);

  const samples = [...body.matchAll(/^(\w+)\{(.*)\} /gm)].map(([, name, labels]) => ({
    name,
    ...Object.fromEntries([...labels.matchAll(/(\w+)="([^"]*)"/g)].map((match) => match.slice(1))),
  }));
  expect(lost(JSON.parse(await site.fill(JSON.stringify(series))), samples)).toEqual([]);
});

test("the release's server state and counters are restored", async () => {
  const origins = { app: await httpOrigin() };
  const files = { servers: fixtureText('state/servers'), counters: fixtureText('state/counters') };
  const proxy = await startProxy({ origins, files, config: fixtureText('state/haproxy.cfg') });
  const row = async (name) => {
    const [head, ...lines] = (await proxy.command('show stat')).replace('# ', '').split('\n');
    const values = lines.find((line) => line.startsWith(`${name},`)).split(',');
    return Object.fromEntries(head.split(',').map((column, at) => [column, values[at]]));
  };
  expect(await row('app,light')).toMatchObject({ weight: '3', stot: '5', hrsp_2xx: '5' });
  expect(await row('app,stopped')).toMatchObject({ status: 'MAINT' });
  expect(await row('app,draining')).toMatchObject({ status: 'DRAIN' });
  expect((await proxy.request()).status).toBe(200);
  await eventually(async () => expect(await row('web,FRONTEND')).toMatchObject({ req_tot: '6', hrsp_2xx: '6' }));
});
