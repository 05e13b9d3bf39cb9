import { join } from 'node:path';
import { startFairlead, writeManifests } from '../support/controller.js';
import { httpOrigin, request, tempDir } from '../support/index.js';
import { configMap, ingress, service, slice } from '../support/objects.js';
import { parseMetrics } from '../support/prometheus.js';

/** Answers with the status in `?status=`, after the milliseconds in `?wait=`. */
export const statusOrigin = () =>
  httpOrigin(async ({ url }) => {
    const query = new URL(url, 'http://origin').searchParams;
    if (query.has('wait')) await new Promise((resolve) => setTimeout(resolve, Number(query.get('wait'))));
    return { status: Number(query.get('status') ?? 200), headers: { 'x-answer': 'a "b"' }, body: 'hello' };
  });

/** The bytes that a 200 response took on the wire. */
export function sizeOf({ headers, body }) {
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  return ['HTTP/1.1 200 OK', ...lines, '', body].join('\r\n').length;
}

/** An Ingress with its Service. A rule is `host/path`, with ` Exact` or another type after it if it is no prefix. */
export function routes(name, origin, rules, options = {}) {
  const serviceName = options.service ?? `${name}-svc`;
  const object = ingress(name, options);
  object.spec.rules = rules.map((rule) => {
    const [, host, path, pathType = 'Prefix'] = /^([^/]*)(\S*)(?: (\w+))?$/.exec(rule);
    const backend = { service: { name: serviceName, port: { number: 80 } } };
    return { host: host || undefined, http: { paths: [{ path, pathType, backend }] } };
  });
  const { namespace, endpoints } = options;
  return [object, service(serviceName, namespace), slice(serviceName, origin.port, endpoints, namespace)];
}

export const nginxAnnotations = (values) => ({
  annotations: Object.fromEntries(
    Object.entries(values).map(([key, value]) => [`nginx.ingress.kubernetes.io/${key}`, value]),
  ),
});

/** Starts `fairlead run` on these objects. `change` replaces them, and waits until that is live. */
export async function serve(objects, { config = {}, profile = 'standard', args = [], ...options } = {}) {
  const file = join(tempDir(), 'objects.json');
  const write = (items, data) => writeManifests(file, [configMap('cfg', data), ...items]);
  write(objects, config);
  const fairlead = await startFairlead(
    ['run', '--manifests', file, '--configmap=default/cfg', `--profile=${profile}`, ...args],
    { engine: 'fairlead', ...options },
  );
  return Object.assign(fairlead, {
    async change(items, data = config) {
      const reloads = () => fairlead.metric('reloads_total{result="success"');
      const before = await reloads();
      write(items, data);
      await fairlead.until(async () => (await reloads()) > before);
    },
    /** The requests on the stats port, by their labels' values. */
    async counts() {
      const { body } = await request(fairlead.ports.stats, '/metrics?scope=route');
      const samples = parseMetrics(body).filter(({ name }) => name === 'fairlead_route_requests_total');
      const counts = Object.fromEntries(samples.map(({ labels, value }) => [Object.values(labels).join(' '), value]));
      if (Object.keys(counts).length < samples.length) throw new Error(`a series is there twice:\n${body}`);
      return counts;
    },
  });
}
