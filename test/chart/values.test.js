import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { NGINX_FLAGS } from '../../controller/commands/nginx-flags.ts';
import { lacks } from '../support/index.js';
import { render } from './render.js';

const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');
const TABLE = parse(read('../../charts/fairlead/files/ingress-nginx.yaml'));

/** Values in which each of these paths has that value. */
function valuesWith(paths, value) {
  const values = {};
  for (const names of paths.map((path) => path.split('.')))
    names.slice(0, -1).reduce((group, name) => (group[name] ??= {}), values)[names.at(-1)] = value;
  return values;
}

describe.skipIf(lacks('helm'))("a values file for ingress-nginx's chart", () => {
  let chart;
  beforeAll(async () => void (chart = await render(read('values/cloud.yaml'))));

  test('gives the controller flags that it takes', () => {
    expect(chart.flags).toMatchObject({
      ingressClass: ['edge'],
      defaultSslCertificate: { namespace: 'system', name: 'wildcard' },
      leaseDuration: 60,
      httpPort: 80,
      healthPort: 10255,
      admissionWebhook: 'fairlead-system',
    });
  });

  test("runs our image, without ingress-nginx's shutdown program and with our probes", () => {
    expect(chart.proxy.image).toBe('fairlead:0.1.0');
    expect(chart.proxy.lifecycle).toBeUndefined();
    expect(chart.proxy.livenessProbe).toMatchObject({ httpGet: { port: 'stats' }, failureThreshold: 9 });
    for (const name of ['image', 'lifecycle', 'livenessProbe', 'electionID', 'extraArgs.enable-ssl-passthrough'])
      expect(chart.notes).toContain(`controller.${name}`);
  });

  test('names its headers and its default backend in the settings', () => {
    expect(chart.find('ConfigMap').data).toEqual({
      'add-headers': 'system/fairlead-add-headers',
      'proxy-set-headers': 'system/fairlead-proxy-set-headers',
      'default-backend': 'system/fairlead-defaultbackend',
      'allow-snippet-annotations': 'true',
      'otel-service-name': 'fairlead',
      'proxy-body-size': '0',
      'use-forwarded-headers': 'true',
    });
    const { metadata, spec } = chart.find('Deployment', 'fairlead-defaultbackend').spec.template;
    expect(spec.containers[0].image).toBe('mirror.example.com/error-pages:1.5');
    expect(metadata.labels).toMatchObject(chart.find('Service', 'fairlead-defaultbackend').spec.selector);
    expect(metadata.labels).not.toMatchObject(chart.find('Service').spec.selector);
  });

  test('spreads the pods by labels that they have', () => {
    const [{ labelSelector }] = chart.pod.topologySpreadConstraints;
    expect(chart.workload.spec.template.metadata.labels).toMatchObject(labelSelector.matchLabels);
  });

  test('gives the internal Service its own ports, and the others of the first', () => {
    expect(chart.find('Service', 'fairlead-internal').spec.ports).toEqual([
      { name: 'http', port: 80, targetPort: 'http' },
      { name: 'https', port: 8443, targetPort: 80 },
      { name: 'port-5432-tcp', port: 5432, targetPort: 5432 },
    ]);
  });
});

describe.skipIf(lacks('helm'))('the chart', () => {
  test('has nothing to note about its own defaults, and no webhook', async () => {
    const { notes, objects } = await render({});
    expect(notes).toBe('');
    expect(objects.map(({ kind }) => kind)).not.toContain('ValidatingWebhookConfiguration');
  });

  test('opens the udp ports from the Service to the controller', async () => {
    const controller = { service: { nodePorts: { udp: { 53: 30053 } } }, networkPolicy: { enabled: true } };
    const udp = { 53: 'kube-system/kube-dns:53' };
    const { find, flags, pod, notes } = await render({ udp, controller });
    const port = { name: 'udp-53', protocol: 'UDP' };
    expect(find('Service').spec.ports).toContainEqual({ ...port, port: 53, targetPort: 53, nodePort: 30053 });
    expect(pod.containers.concat(pod.initContainers ?? []).flatMap(({ ports }) => ports)).toContainEqual({
      ...port,
      containerPort: 53,
    });
    expect(find('NetworkPolicy', 'fairlead-ports').spec.ingress[0].ports).toContainEqual({ protocol: 'UDP', port: 53 });
    expect(find('ConfigMap', flags.udpServicesConfigmap.name).data).toEqual(udp);
    expect(notes).not.toContain('udp');
    await expect(render({ udp, proxy: { engine: 'haproxy' } })).rejects.toThrow('HAProxy does not forward UDP');
  });

  test('one value opens the HTTPS port for HTTP/3, wherever that port is open', async () => {
    const http3 = { enabled: true };
    const service = { type: 'NodePort', nodePorts: { https: 30443 } };
    const controller = { http3, service, hostPort: { enabled: true }, networkPolicy: { enabled: true } };
    const { find, flags, proxy } = await render({ controller });
    const port = { name: 'http3', protocol: 'UDP' };
    expect(flags.http3).toBe(true);
    expect(find('Service').spec.ports).toContainEqual({ ...port, port: 443, targetPort: 'http3', nodePort: 30443 });
    expect(proxy.ports).toContainEqual({ ...port, containerPort: 8443, hostPort: 443 });
    const allowed = find('NetworkPolicy', 'fairlead-ports').spec.ingress[0].ports;
    expect(allowed).toContainEqual({ protocol: 'UDP', port: 8443 });
    const offloaded = await render({ controller: { http3, service: { targetPorts: { https: 'http' } } } });
    expect(offloaded.find('Service').spec.ports.map(({ name }) => name)).toEqual(['http', 'https']);
    await expect(render({ controller: { http3 }, udp: { 443: 'a/b:1' } })).rejects.toThrow('controller.http3 needs');
  });

  test('notes each value that has no effect', async () => {
    const paths = TABLE.noted.flatMap(({ values }) => values);
    const { notes } = await render(valuesWith(paths, 'x'));
    expect(paths.filter((path) => !notes.includes(path))).toEqual([]);
  });

  test.for(TABLE.refused.flatMap(({ values }) => values))('refuses %s with the reason', async (path) => {
    await expect(render(valuesWith([path], 'x'))).rejects.toThrow(`${path} cannot be honoured: `);
  });

  test("starts the controller with every one of ingress-nginx's flags that it does not refuse", async () => {
    const samples = { 'election-ttl': '30s', 'healthz-host': '127.0.0.1', 'default-backend-service': 'a/b' };
    const taken = Object.entries(NGINX_FLAGS).filter(([, { refused }]) => !refused);
    const given = taken.map(([name, flag]) => [name, samples[name] ?? (flag.switch === undefined ? 20 : !flag.switch)]);
    const { flags, notes } = await render({ controller: { extraArgs: Object.fromEntries(given) } });
    expect(flags).toMatchObject({ ingressStatus: false, healthPort: 20, shutdownDelay: 20, nodeAddress: 'internal' });
    expect(taken.filter(([name, { note }]) => note && !notes.includes(`.${name} has no effect`))).toEqual([]);
  });

  test.for([
    [{ extraArgs: { 'enable-ssl-passthru': true } }, 'a flag of neither'],
    [{ extraArgs: { 'apiserver-host': 'a' } }, 'name the API server with --kubeconfig'],
    [{ extraArgs: { 'update-status': 'no' } }, 'takes true or false'],
    [{ service: { targetPorts: { http: 'special' } } }, 'which controller.containerPort does not name'],
    [{ shutdownDelaySeconds: 60, terminationGracePeriodSeconds: 30 }, 'to leave time for draining'],
    [{ keda: { enabled: true }, autoscaling: { enabled: true } }, 'enable only one'],
    [{ replicas: 3 }, 'replicas'],
  ])('refuses %j', async ([controller, reason]) => {
    await expect(render({ controller })).rejects.toThrow(reason);
  });

  test.for([
    [20261225, 'fairlead:20261225'],
    [1.5, 'fairlead:1.5'],
    [null, 'fairlead:0.1.0'],
  ])('takes the tag %j', async ([tag, image]) => {
    expect((await render({ controller: { image: { tag } } })).proxy.image).toBe(image);
  });

  test('takes an empty group as its defaults', async () => {
    const { objects } = await render({});
    const groups = ['controller.service', 'controller.metrics', 'controller.containerPort', 'controller.config'];
    expect((await render(valuesWith(['controller', 'proxy', 'rbac', 'acme', 'tcp'], null))).objects).toEqual(objects);
    expect((await render(valuesWith(groups, null))).objects).toEqual(objects);
  });

  test('takes null for every single value', async () => {
    const leaves = (group, path) =>
      Object.entries(group).flatMap(([name, value]) =>
        value.constructor === Object && Object.keys(value).length > 0 && !/Selector$|^labels$/.test(name)
          ? leaves(value, `${path}${name}.`)
          : `${path}${name}`,
      );
    const paths = leaves(parse(read('../../charts/fairlead/values.yaml')), '');
    const { flags, objects, workload } = await render(valuesWith(paths, null));
    expect(flags).toMatchObject({ workers: 2, httpPort: 8080, ingressClass: ['fairlead'] });
    expect(workload.spec).not.toHaveProperty('replicas');
    expect(JSON.stringify(objects)).not.toMatch(/<nil>|<no value>|%!/);
  });

  test('leaves the user to OpenShift', async () => {
    const podSecurityContext = { runAsUser: null, runAsGroup: null, fsGroup: null };
    const { pod } = await render({ controller: { podSecurityContext } });
    expect(Object.keys(pod.securityContext)).toEqual(['runAsNonRoot', 'seccompProfile', 'sysctls']);
  });

  test('sends both ports to plain HTTP behind a load balancer that ends TLS', async () => {
    const containerPort = { http: 80, https: 80, tohttps: 2443 };
    const { flags, proxy, find } = await render({
      controller: { containerPort, service: { targetPorts: { http: 'tohttps' } } },
    });
    expect(flags).toMatchObject({ httpPort: 80, httpsPort: 8443 });
    expect(proxy.ports).toContainEqual({ name: 'tohttps', containerPort: 2443 });
    expect(find('Service').spec.ports.map(({ targetPort }) => targetPort)).toEqual(['tohttps', 'http']);
  });

  test("keeps a second controller from the first one's class", async () => {
    const { flags } = await render({ controller: { ingressClass: 'nginx', ingressClassResource: { name: 'inner' } } });
    expect(flags.ingressClass).toEqual(['inner']);
  });

  test("serves aliases and another controller's class, and makes IngressClasses only for its own", async () => {
    const { flags, objects } = await render({
      controller: {
        ingressClassResource: { aliases: ['edge'] },
        extraIngressClasses: ['nginx'],
        statusClasses: ['nginx'],
      },
    });
    expect(flags).toMatchObject({ ingressClass: ['fairlead', 'edge', 'nginx'], statusClass: ['nginx'] });
    const classes = objects.filter(({ kind }) => kind === 'IngressClass');
    expect(classes.map(({ metadata }) => metadata.name)).toEqual(['fairlead', 'edge']);
  });

  test('shortens the shutdown to fit the grace period, and moves the webhook off a port in use', async () => {
    const controller = { terminationGracePeriodSeconds: 0, admissionWebhooks: { enabled: true, port: 8443 } };
    expect((await render({ controller })).flags).toMatchObject({ shutdownDelay: 0, admissionPort: 9443 });
  });

  test('mounts shared volumes and GeoIP databases in both containers, and buffers only in the proxy', async () => {
    const mount = (name) => ({ name, mountPath: `/mnt/${name}` });
    const { controller, proxy, pod } = await render({
      controller: { extraVolumeMounts: [mount('geoip'), mount('private')], sharedVolumeMounts: [mount('both')] },
    });
    const names = ({ volumeMounts }) => volumeMounts.map(({ name }) => name);
    expect(names(controller)).toEqual(['shared', 'token', 'both', 'geoip', 'private']);
    expect(names(proxy)).toEqual(['shared', 'request-buffers', 'both', 'geoip']);
    expect(proxy.env).toContainEqual({ name: 'FAIRLEAD_BUFFER_DIR', value: proxy.volumeMounts[1].mountPath });
    expect(pod.volumes).toContainEqual({ name: 'request-buffers', emptyDir: { sizeLimit: '2Gi' } });
  });

  test('leaves the replicas to KEDA, and passes rules on to Prometheus unexpanded', async () => {
    const triggers = [{ type: 'cpu', metadata: { value: '60' } }];
    const rules = [{ alert: 'Errors', expr: 'up == 0', annotations: { summary: '{{ $labels.pod }}' } }];
    const { find, workload } = await render({
      controller: { keda: { enabled: true, triggers }, metrics: { prometheusRule: { enabled: true, rules } } },
    });
    expect(workload.spec).not.toHaveProperty('replicas');
    expect(find('ScaledObject').spec).toMatchObject({ scaleTargetRef: { name: 'fairlead' }, triggers });
    expect(find('PrometheusRule').spec.groups[0].rules).toEqual(rules);
  });

  test('puts everything into the namespace that overrides the release', async () => {
    const { objects } = await render({
      namespaceOverride: 'other',
      controller: { admissionWebhooks: { enabled: true } },
    });
    expect(JSON.stringify(objects)).not.toMatch(/\bsystem\b/);
  });
});
