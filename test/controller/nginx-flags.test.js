import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fairlead, startFairlead, writeManifests } from '../support/controller.js';
import { httpOrigin, tempDir } from '../support/index.js';
import { ingress, service, site, slice } from '../support/objects.js';

function manifests(...objects) {
  const path = join(tempDir(), 'site.json');
  writeManifests(path, objects);
  return `--manifests=${path}`;
}

test("a controller with ingress-nginx's flags does what they say, and notes those without effect", async () => {
  const [app, pages] = [await httpOrigin({ body: 'app' }), await httpOrigin({ body: 'pages' })];
  const closed = (prefix) => ({ service: 'app', annotations: { [`${prefix}/whitelist-source-range`]: '192.0.2.1' } });
  const catchAll = ingress('catch-all', { service: 'app' });
  catchAll.spec.defaultBackend = catchAll.spec.rules[0].http.paths[0].backend;
  const external = {
    ...service('external'),
    spec: { type: 'ExternalName', externalName: '127.0.0.1', ports: [{ port: 80, targetPort: app.port }] },
  };
  const controller = await startFairlead([
    'run',
    manifests(
      site('app', app),
      [service('pages'), slice('pages', pages.port), catchAll, external, ingress('external')],
      ingress('ours', closed('edge.example.com')),
      ingress('theirs', closed('nginx.ingress.kubernetes.io')),
    ),
    '--annotations-prefix=edge.example.com',
    '--default-backend-service',
    'default/pages',
    '--disable-catch-all=true',
    '--disable-svc-external-name',
    '--health-check-path=/alive',
    '--enable-ssl-passthrough',
    '--enable-ssl-chain-completion=false',
    '-v=2',
  ]);
  const hosts = ['ours', 'theirs', 'catch-all', 'external'];
  expect(await Promise.all(hosts.map((name) => controller.get(`${name}.test`)))).toMatchObject([
    { status: 403 },
    { body: 'app' },
    { body: 'pages' },
    { status: 503 },
  ]);
  expect((await controller.health('/alive')).status).toBe(200);
  expect(controller.output).toContain('--enable-ssl-passthrough has no effect');
});

test.for([
  ['--apiserver-host=a', 'cannot be honoured: name the API server'],
  ['--update-status=perhaps', 'takes true or false, not perhaps'],
  ['--election-ttl=soon', '--election-ttl cannot be soon'],
  ['--healthz-port', '--healthz-port needs a value'],
  ['--status-class=nginx', 'add --ingress-class nginx'],
  ['--admission-webhook=edge', 'needs a cluster'],
])('%s is refused with the reason', async ([flag, reason]) => {
  const { status, stderr } = await fairlead(['run', manifests(ingress('app')), flag]);
  expect(status).toBe(1);
  expect(stderr).toContain(reason);
});
