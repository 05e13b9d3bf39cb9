import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { connect, httpOrigin, lacks, request, tcpOrigin } from '../support/index.js';
import { custom, ingress, namespace, service, site, slice, tlsSecret } from '../support/objects.js';
import { Cluster } from './support/api-server.js';
import { CHART, helm, startPod } from './support/pod.js';

const DEPLOYMENT = '/apis/apps/v1/namespaces/edge/deployments/fairlead';
let cluster, app, notes;

beforeAll(async () => {
  cluster = await Cluster.start();
  app = await httpOrigin({ body: 'app' }, { host: '198.18.1.1' });
  await cluster.apply(namespace('edge', { 'pod-security.kubernetes.io/enforce': 'restricted' }), site('app', app));
  notes = await helm(cluster, 'install', 'edge');
});

const mayDo = (account, ...words) =>
  cluster.run('kubectl', ['auth', 'can-i', `--as=system:serviceaccount:${account}:fairlead`, ...words]).then(
    () => true,
    (error) => (/^no$/m.test(error.message) ? false : Promise.reject(error)),
  );

test('the chart passes a strict lint, and its notes say how to use it', async () => {
  expect(await cluster.run('helm', ['lint', '--strict', CHART])).toContain('0 chart(s) failed');
  expect(notes).toContain('ingressClassName: fairlead');
});

test('its pod passes the restricted level, and only the controller has a token', async () => {
  const { spec } = (await cluster.get(DEPLOYMENT)).spec.template;
  const create = (podSpec) =>
    cluster.send('POST', '/api/v1/namespaces/edge/pods?dryRun=All', { metadata: { name: 'p' }, spec: podSpec });
  const pod = await create(spec);
  const mounts = pod.spec.containers.map(({ name, volumeMounts }) => [name, volumeMounts.map((mount) => mount.name)]);
  expect(Object.fromEntries(mounts)).toEqual({ controller: ['shared', 'token'], proxy: ['shared', 'request-buffers'] });
  await expect(create({ ...spec, hostNetwork: true, securityContext: {} })).rejects.toThrow('violates PodSecurity');
});

test('its account can change nothing but status, and its Service shows no stats', async () => {
  expect(await mayDo('edge', 'patch', 'ingresses', '--subresource=status')).toBe(true);
  for (const action of ['create secrets', 'update ingresses', 'list pods', 'update leases/other -n edge']) {
    expect(await mayDo('edge', ...action.split(' ')), action).toBe(false);
  }
  const { spec } = await cluster.get(service('fairlead', 'edge'));
  expect(spec.ports.map(({ port }) => port)).toEqual([80, 443]);
});

test.for([
  ['controller.kind=DaemonSet,controller.hostNetwork=true,controller.service.enabled=false', 'ClusterFirstWithHostNet'],
  [
    'controller.hostPort.enabled=true,controller.service.type=NodePort,controller.service.nodePorts.https=30443,tcp.53=a/b:53',
    'hostPort: 443',
  ],
  ['controller.autoscaling.enabled=true,controller.maxUnavailable=25%,proxy.resources.limits.cpu=2500m', '--workers=3'],
  [
    'controller.metrics.enabled=true,controller.metrics.dashboard.enabled=true,controller.sharedRateLimits.enabled=true',
    'fairlead.json',
  ],
  [
    'acme.enabled=true,rbac.writeSecrets=true,acme.externalAccountSecret=eab,controller.config.maxconn=1000000',
    '"1000000"',
  ],
  [
    'controller.service.internal.enabled=true,controller.service.internal.annotations.private=yes',
    'name: other-fairlead-internal',
  ],
  ['controller.service.targetPorts.https=http', 'port: 443\n      targetPort: http\n'],
  ['controller.watchIngressWithoutClass=true', '--watch-ingress-without-class'],
])('the API server accepts the objects for %s', async ([values, expected]) => {
  const objects = await cluster.run('helm', ['template', 'other', CHART, '--set', values]);
  expect(objects).toContain(expected);
  await cluster.run('kubectl', ['apply', '--dry-run=server', '--validate=strict', '-f', '-'], objects);
});

test.for([
  ['controller.replicas=3', 'replicas'],
  ['proxy.engine=nginx', 'engine'],
  ['controller.service.internal.enabled=true', 'would be public'],
  ['acme.enabled=true', 'needs rbac.writeSecrets'],
])('%s is refused', async ([values, expected]) => {
  await expect(cluster.run('helm', ['template', CHART, '--set', values])).rejects.toThrow(expected);
});

test('an extra flag that is false or null is left out', async () => {
  const values = JSON.stringify({ controller: { extraArgs: { 'log-level': null, 'log-format': false } } });
  expect(await cluster.run('helm', ['template', CHART, '--values', '-'], values)).not.toContain('--log-');
});

describe('the NetworkPolicy', () => {
  const PROMETHEUS = { namespaceSelector: { matchLabels: { team: 'monitoring' } } };
  const sharedRateLimits = { enabled: true };

  /** Who may reach each port, by the policy as the API server took it. */
  async function admitted(controller, ports) {
    const template = ['template', 'other', CHART, '--show-only=templates/networkpolicy.yaml', '--values=-'];
    const policy = await cluster.run('helm', template, JSON.stringify({ controller }));
    const { spec } = JSON.parse(await cluster.run('kubectl', ['create', '--dry-run=server', '-ojson', '-f-'], policy));
    const who = (from) => (!from ? 'anyone' : from[0].podSelector ? 'replicas' : 'monitoring');
    const opens = (rule, number) => rule.ports.some(({ port, endPort = port }) => port <= number && number <= endPort);
    return ports.map((port) => spec.ingress.flatMap((rule) => (opens(rule, port) ? who(rule.from) : [])).join());
  }

  test.for([
    [{ sharedRateLimits }, ['anyone', 'anyone', 'replicas']],
    [{ sharedRateLimits, networkPolicy: null }, ['anyone', 'anyone', 'replicas']],
    [{ sharedRateLimits, networkPolicy: { enabled: true } }, ['', '', 'replicas']],
    [{ networkPolicy: { enabled: true, monitoringFrom: [PROMETHEUS] } }, ['monitoring', 'monitoring', 'anyone']],
  ])('of %j opens the stats, health and peers ports to %j', async ([controller, expected]) => {
    const others = [1, 8080, 8403, 8405, 8443, 9999, 10_001, 10_255, 65_535];
    const all = await admitted(controller, [8404, 10_254, 10_000, ...others]);
    expect(all).toEqual([...expected, ...others.map(() => 'anyone')]);
  });

  test('takes ports that are neighbours, or the last', async () => {
    const containerPort = { stats: 9000, health: 9001, peers: 65_535 };
    const controller = { sharedRateLimits, networkPolicy: { enabled: true }, containerPort };
    expect(await admitted(controller, [8999, 9000, 9001, 9002, 65_535])).toEqual([
      'anyone',
      '',
      '',
      'anyone',
      'replicas',
    ]);
  });
});

describe("the installed Deployment's own commands", () => {
  let pod;
  beforeAll(async () => void (pod = await startPod(cluster, 'edge')));

  async function conditionOf(object, expected) {
    await pod.until(async () =>
      expect((await cluster.get(object)).status.conditions).toMatchObject([{ type: 'Accepted', ...expected }]),
    );
  }

  test('route HTTP and HTTPS', async () => {
    const certificate = await selfSigned('secure.test');
    await cluster.apply(tlsSecret('secure', certificate), ingress('secure', { service: 'app', secret: 'secure' }));
    await pod.serves('secure.test', 'app', { tls: { servername: 'secure.test', ca: certificate.cert } });
    expect((await pod.get('secure.test')).headers.location).toBe('https://secure.test/');
    expect((await pod.get('app.test')).body).toBe('app');
  });

  test('export every metric that the dashboard shows', async () => {
    await cluster.apply(ingress('no-service'));
    const names = new Set(
      readFileSync(`${CHART}/dashboards/fairlead.json`, 'utf8').match(/(haproxy|fairlead_controller)_\w+/g),
    );
    const proxyMetrics = (await request(pod.ports.stats, { host: pod.address, path: '/metrics' })).body;
    const all = proxyMetrics + (await pod.health('/metrics')).body;
    expect([...names].filter((name) => !all.includes(name))).toEqual([]);
  });

  test('serve a TCPService, and say in its status whether they do', async () => {
    const echo = await tcpOrigin(undefined, { host: '198.18.1.2' });
    const tcp = custom('TCPService', 'db', { port: 5432, service: { name: 'db', port: 'http' } });
    await cluster.apply(tcp);
    await conditionOf(tcp, { status: 'False', reason: 'ServiceNotFound' });
    await cluster.apply(slice('db', echo.port, ['198.18.1.2']), service('db'));
    await conditionOf(tcp, { status: 'True', observedGeneration: 1 });
    await pod.until(async () => {
      const client = await connect(5432, { host: pod.address });
      expect(await client.end('ping').readToEnd()).toBe('ping');
    });
    expect(await cluster.run('kubectl', ['get', 'tcpservices'])).toMatch(/db +5432 +db +True/);
  });

  test('apply a RoutePolicy, whose schema the API server enforces and explains', async () => {
    const policy = custom('RoutePolicy', 'inside', { ingresses: ['guarded'], allowList: ['192.0.2.0/24'] });
    await cluster.apply(policy, ingress('guarded', { service: 'app' }));
    await pod.serves('guarded.test', 403);
    await conditionOf(policy, { status: 'True' });
    await expect(cluster.apply(custom('TCPService', 'bad', { port: 70_000 }))).rejects.toThrow('spec.port');
    expect(await cluster.run('kubectl', ['explain', 'routepolicy.spec.ingresses'])).toContain('names of the Ingresses');
  });

  test.skipIf(lacks('haproxy'))(
    'follow the settings of a helm upgrade, and stock HAProxy can take over the files',
    async () => {
      const values = { controller: { config: { 'ssl-redirect': false } }, proxy: { engine: 'haproxy' } };
      await helm(cluster, 'upgrade', 'edge', { ...values, tcp: { 9081: 'default/app:80' } });
      await pod.serves('secure.test', 'app');
      await pod.until(async () => (await request(9081, { host: pod.address })).body === 'app');
      const stock = await startPod(cluster, 'edge');
      expect((await stock.get('app.test')).body).toBe('app');
      expect(stock.proxy.child.spawnargs).toContain('haproxy');
    },
  );
});

test('a release with only namespaced rights serves its namespaces and no others', async () => {
  await cluster.apply(namespace('tenant-edge'), namespace('tenant'));
  const controller = {
    scope: { enabled: true, namespace: 'tenant' },
    ingressClassResource: { name: 'tenant', enabled: false },
  };
  await helm(cluster, 'install', 'tenant-edge', { controller, rbac: { scope: true } });
  expect(await mayDo('tenant-edge', 'list', 'secrets', '-n', 'default')).toBe(false);
  const certificate = await selfSigned('inside.test');
  const inside = site('inside', app, { namespace: 'tenant', className: 'tenant', secret: 'inside' });
  await cluster.apply(
    tlsSecret('inside', certificate, 'tenant'),
    inside,
    site('outside', app, { className: 'tenant' }),
  );
  await cluster.setStatus(service('fairlead', 'tenant-edge'), { loadBalancer: { ingress: [{ hostname: 'lb.test' }] } });
  const pod = await startPod(cluster, 'tenant-edge');
  expect((await pod.get('inside.test', '/', { tls: { servername: 'inside.test', ca: certificate.cert } })).body).toBe(
    'app',
  );
  expect((await pod.get('outside.test')).status).toBe(404);
  await pod.until(async () =>
    expect((await cluster.get(inside.at(-1))).status.loadBalancer.ingress).toEqual([{ hostname: 'lb.test' }]),
  );
  expect(pod.controller.output).not.toContain('403');
});

test('a scoped release publishes the address of a Service in another namespace', async () => {
  const mine = site('mine', app, { namespace: 'scoped', className: 'scoped' });
  await cluster.apply(namespace('scoped'), namespace('front'), service('door', 'front'), mine);
  const { clusterIP } = (await cluster.get(service('door', 'front'))).spec;
  const controller = {
    scope: { enabled: true },
    ingressClassResource: { name: 'scoped', enabled: false },
    publishService: { pathOverride: 'front/door' },
  };
  await helm(cluster, 'install', 'scoped', { controller, rbac: { scope: true } });
  const pod = await startPod(cluster, 'scoped');
  await pod.until(async () =>
    expect((await cluster.get(mine.at(-1))).status.loadBalancer.ingress).toEqual([{ ip: clusterIP }]),
  );
});

test('helm uninstall leaves only the CRDs and their objects', async () => {
  await cluster.run('helm', ['uninstall', 'fairlead', '--namespace', 'edge']);
  const kinds =
    'deployments,services,configmaps,serviceaccounts,roles,clusterroles,clusterrolebindings,ingressclasses,pdb';
  const left = await cluster.run('kubectl', [
    'get',
    kinds,
    '-n',
    'edge',
    '-l',
    'app.kubernetes.io/name=fairlead',
    '-o',
    'name',
  ]);
  expect(left).toBe('');
  expect(await cluster.run('kubectl', ['get', 'crds', '-o', 'name'])).toContain('tcpservices.fairlead.dev');
});
