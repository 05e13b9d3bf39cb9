import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { beforeAll, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { startFairlead } from '../support/controller.js';
import { gateway, gatewayObject, httpRoute } from '../support/gateway-objects.js';
import { httpOrigin, onCleanup, request, runProcess } from '../support/index.js';
import { custom, ingress, namespace, service, site, tlsSecret } from '../support/objects.js';
import { freePort } from '../support/ports.js';
import { Cluster } from './support/api-server.js';
import { gatewayCrds, installCrds } from './support/gateway-api.js';
import { helm, startPod } from './support/pod.js';

const CONFIGURATION = '/apis/admissionregistration.k8s.io/v1/validatingwebhookconfigurations/fairlead-edge';
const SECRET = '/api/v1/namespaces/edge/secrets/fairlead-admission';
const NAME = 'fairlead-admission.edge.svc';
const VALUES = { controller: { admissionWebhooks: { enabled: true } } };
const nginx = (key, value) => ({ [`nginx.ingress.kubernetes.io/${key}`]: value });
const BROKEN = nginx('whitelist-source-range', 'nowhere');
let cluster, app, pods, target;
const connections = new Set();

/** Stands in for kube-proxy: the Service's address leads to one pod. */
async function routeService() {
  const { clusterIP } = (await cluster.get(service('fairlead-admission', 'edge'))).spec;
  await runProcess('ip', ['addr', 'add', `${clusterIP}/32`, 'dev', 'lo']);
  const server = createServer((client) => {
    const pod = connect(target.ports.webhook, target.address);
    connections.add(client);
    for (const [from, to] of [
      [client, pod],
      [pod, client],
    ])
      from
        .on('error', () => {})
        .on('close', () => to.destroy())
        .pipe(to);
  });
  await once(server.listen(443, clusterIP), 'listening');
  onCleanup(() => void server.close());
}

function routeTo(pod) {
  target = pod;
  for (const connection of connections) connection.destroy();
}

const apply = (object, ...flags) => cluster.run('kubectl', ['apply', ...flags, '-f-'], JSON.stringify(object));
const tryOut = (object) => apply(object, '--dry-run=server');
const refuses = (object = ingress('probe', { annotations: BROKEN })) =>
  pods[0].until(() => expect(tryOut(object)).rejects.toThrow('denied the request'));

async function servedBy({ address, ports }) {
  const socket = connectTls({ host: address, port: ports.webhook, rejectUnauthorized: false });
  await once(socket, 'secureConnect');
  const certificate = socket.getPeerX509Certificate();
  socket.destroy();
  return certificate.fingerprint256;
}

async function allServeTheSecret() {
  const kept = new X509Certificate(atob((await cluster.get(SECRET)).data['tls.crt']));
  expect(await Promise.all(pods.map(servedBy))).toEqual(pods.map(() => kept.fingerprint256));
  return kept;
}

beforeAll(async () => {
  cluster = await Cluster.start();
  app = await httpOrigin({ body: 'app' }, { host: '198.18.1.1' });
  await cluster.apply(namespace('edge'), site('app', app), ingress('old', { service: 'app', annotations: BROKEN }));
  await installCrds(cluster, gatewayCrds('standard'));
  await cluster.apply(gateway('edge', [80]), httpRoute('app', 'edge', 'app'));
  await helm(cluster, 'install', 'edge', VALUES);
  await routeService();
  pods = await Promise.all([1, 2].map(() => startPod(cluster, 'edge')));
  routeTo(pods[0]);
  await refuses();
});

test('an edit that would close a route is refused with the reason, and the route serves on', async () => {
  const edit = ingress('app', { annotations: BROKEN });
  await expect(cluster.apply(edit)).rejects.toThrow(/could not serve this Ingress.*whitelist-source-range.*nowhere/);
  expect((await pods[0].get('app.test')).body).toBe('app');
});

const BAD_MATCH = { matches: [{ path: { type: 'RegularExpression', value: '/(' } }] };

test('a route or a Gateway that only an edit could mend is refused, unless it is of another class', async () => {
  await expect(tryOut(httpRoute('a', 'edge', 'app', BAD_MATCH))).rejects.toThrow('could not serve this HTTPRoute');
  expect(await tryOut(httpRoute('a', 'theirs', 'app', BAD_MATCH))).not.toContain('Warning');
  const listeners = [{ name: 'a', protocol: 'example.com/smoke', port: 80 }];
  await expect(tryOut(gateway('a', [], { listeners }))).rejects.toThrow('could not serve this Gateway');
  expect(await tryOut(gateway('a', [], { listeners, gatewayClassName: 'other' }))).not.toContain('Warning');
});

test('a route or a policy that waits for another object is admitted with a warning', async () => {
  expect(await tryOut(httpRoute('a', 'edge', 'missing'))).toMatch(/Warning: .*default\/missing/);
  const policy = gatewayObject('BackendTLSPolicy', 'a', {
    targetRefs: [{ group: '', kind: 'Service', name: 'app' }],
    validation: { hostname: 'app.test', caCertificateRefs: [{ group: '', kind: 'ConfigMap', name: 'missing' }] },
  });
  expect(await tryOut(policy)).toContain('Warning: HTTPRoute default/app');
  expect(
    await apply(gateway('edge', [80, 81]), '--dry-run=server', '--server-side', '--force-conflicts'),
  ).not.toContain('Warning');
});

test.for([
  [
    'a snippet that is not understood',
    ingress('a', { annotations: nginx('configuration-snippet', 'more_set_headerz "A: b";') }),
    'more_set_headerz',
  ],
  ['a path that an Ingress of its class has', ingress('a', { host: 'app.test' }), 'default/app has the same path'],
  [
    "a TCPService on Fairlead's own port",
    custom('TCPService', 'a', { port: 8080, service: { name: 'app', port: 80 } }),
    'Port 8080',
  ],
  [
    'a RoutePolicy with a bad range',
    custom('RoutePolicy', 'a', { ingresses: ['app'], allowList: ['nowhere'] }),
    'nowhere',
  ],
])('%s is refused', async ([, object, reason]) => {
  const answer = await tryOut(object).catch((error) => error.message);
  expect(/denied the request.*/.exec(answer)?.[0]).toContain(reason);
});

const onApp = (annotations) => ingress('a', { service: 'app', annotations });

test.for([
  ['a Service that is still to come', ingress('a'), 'Service default/a does not exist'],
  [
    'a certificate that is still to come',
    ingress('a', { service: 'app', secret: 'later' }),
    'Secret default/later does not exist',
  ],
  [
    'passwords that are still to come',
    onApp({ ...nginx('auth-type', 'basic'), ...nginx('auth-secret', 'later') }),
    'Secret default/later',
  ],
  ['a canary before its main Ingress', onApp(nginx('canary', 'true')), 'canary'],
  ["an auth URL before its path's Ingress", onApp(nginx('auth-url', 'https://$host/oauth2/auth')), 'auth'],
  ['a bad setting that protects nothing', onApp(nginx('proxy-read-timeout', 'long')), 'proxy-read-timeout'],
  [
    'another edit of a broken Ingress',
    ingress('old', { service: 'app', annotations: { ...BROKEN, team: 'a' } }),
    'nowhere',
  ],
])('%s is admitted with a warning', async ([, object, warning]) => {
  expect((await tryOut(object)).match(/^Warning: .*/gm)?.join()).toContain(warning);
});

test('a sound Ingress, and a broken one of another class, pass without a word', async () => {
  await cluster.apply(tlsSecret('unused', await selfSigned('a.test')));
  expect(await tryOut(ingress('a', { service: 'app', secret: 'unused' }))).not.toContain('Warning');
  expect(await tryOut(ingress('a', { className: 'other', annotations: BROKEN }))).not.toContain('Warning');
});

test('no key set is fetched for a review', async () => {
  const keys = await httpOrigin({ body: '{"keys":[]}' }, { host: '198.18.1.2' });
  expect(await tryOut(onApp({ 'fairlead.dev/jwt-jwks-url': `http://${keys.address}/keys` }))).not.toContain('Warning');
  expect(keys.requests).toEqual([]);
});

test('what is no AdmissionReview gets a 400', async () => {
  const ca = atob((await cluster.get(SECRET)).data['tls.crt']);
  const options = { host: pods[0].address, method: 'POST', body: '{"request":1}', tls: { servername: NAME, ca } };
  expect((await request(pods[0].ports.webhook, options)).status).toBe(400);
});

test('the replicas share one certificate, which an upgrade leaves in place', async () => {
  const before = await pods[0].until(allServeTheSecret);
  await helm(cluster, 'upgrade', 'edge', { controller: { admissionWebhooks: { enabled: true, timeoutSeconds: 10 } } });
  routeTo(pods[1]);
  await refuses();
  expect((await allServeTheSecret()).fingerprint256).toBe(before.fingerprint256);
});

test('a certificate near its end is renewed, and the one in use stays trusted meanwhile', async () => {
  const inUse = atob((await cluster.get(SECRET)).data['tls.crt']);
  const { cert, key } = await selfSigned(NAME, { notAfter: new Date(Date.now() + 86_400_000) });
  const data = { 'tls.crt': btoa(cert), 'tls.key': btoa(key) };
  await cluster.send('PATCH', SECRET, { data }, 'application/merge-patch+json');
  const renewed = await pods[0].until(allServeTheSecret);
  expect(Date.parse(renewed.validTo)).toBeGreaterThan(Date.now() + 300 * 86_400_000);
  expect(atob((await cluster.get(CONFIGURATION)).webhooks[0].clientConfig.caBundle)).toBe(renewed.toString() + inUse);
  for (const pod of pods) {
    routeTo(pod);
    await refuses();
  }
});

test('a bundle that something wiped is put back', async () => {
  const patch = [{ op: 'remove', path: '/webhooks/0/clientConfig/caBundle' }];
  await cluster.send('PATCH', CONFIGURATION, patch, 'application/json-patch+json');
  await pods[0].until(async () => (await cluster.get(CONFIGURATION)).webhooks[0].clientConfig.caBundle);
  routeTo(pods[0]);
  await refuses();
});

test('writes go through while the webhook is down', async () => {
  await Promise.all(pods.map((pod) => pod.kill()));
  expect(await apply(ingress('unchecked', { annotations: BROKEN }))).toContain('created');
});

test('outside a cluster, it makes its Secret and a certificate for the address in its URL', async () => {
  const port = await freePort();
  const clientConfig = { service: null, url: `https://127.0.0.1:${port}/` };
  await cluster.send(
    'PATCH',
    CONFIGURATION,
    { webhooks: [{ name: 'validate.fairlead.dev', clientConfig }] },
    'application/strategic-merge-patch+json',
  );
  const flags = [`--kubeconfig=${cluster.kubeconfig}`, '--admission-webhook=fairlead-edge', `--admission-port=${port}`];
  await startFairlead(['run', ...flags, '--ingress-class=fairlead,nginx']);
  await refuses();
  expect(await tryOut(ingress('copy', { host: 'app.test', className: 'nginx' }))).toContain('has the same path');
});
