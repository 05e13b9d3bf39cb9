/** The EndpointSlice API: ports, conditions, `appProtocol` and topology. */
import { once } from 'node:events';
import { createServer } from 'node:http2';
import { expect } from 'vitest';
import { onCleanup } from '../../support/index.js';
import { CLIENT_CA, presenting } from '../support/fixtures.js';
import { object } from '../support/planning.js';
import { CA, pod } from '../support/site.js';

/** A Service with one slice for each pod. A pod is `[ports, more fields of its endpoint]`. */
function sliced({ namespace }, name, pods, spec = {}) {
  const labels = { 'kubernetes.io/service-name': name };
  return [
    object('Service', namespace, name, { spec: { ports: [{ name: 'http', port: 80 }], ...spec } }),
    ...pods.map(([ports, fields], index) => {
      const endpoints = [{ addresses: ['127.0.0.1'], ...fields }];
      return object('EndpointSlice', namespace, `${name}-${index}`, { ports, endpoints }, { labels });
    }),
  ];
}

const http = ({ port }, more) => [{ name: 'http', port, ...more }];

/** One path for each Service. A row is `[pods, spec, the pods that get requests or the status]`. */
function table(site, rows, more) {
  const names = Object.keys(rows);
  return {
    paths: names.map((name) => [`/${name}`, 'Prefix', name]),
    objects: names.flatMap((name) => sliced(site, name, rows[name][0], rows[name][1])),
    async check() {
      for (const name of names) {
        const seen = new Set(await site.sample(3, { path: `/${name}` }));
        expect(seen, name).toEqual(new Set(rows[name][2]));
      }
    },
    ...more,
  };
}

async function http2Pod() {
  const server = createServer((_, response) => response.writeHead(200, { 'x-pod': 'h2' }).end());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => void server.close());
  return server.address();
}

const tlsPod = async () => pod('tls', { tls: presenting(await CA.issue('pod.test')) });
const speaking = (appProtocol) => ({ ports: [{ name: 'http', port: 80, appProtocol }] });

const HERE = { location: { node: 'n1', zone: 'a' } };
const hints = (zone, node) => ({ hints: { forZones: [{ name: zone }], forNodes: node && [{ name: node }] } });

/** The pods `app`, `other` and `third`, each with these fields. */
const placed = ({ app, other, third }, ...fields) => fields.map((one, at) => [http([app, other, third][at]), one]);

export const cases = {
  "a slice's port must have the name and protocol of the Service's": (site) => {
    const { app, other } = site.pods;
    const numbered = { ports: [{ name: 'http', port: 80, targetPort: app.port }] };
    return table(site, {
      renamed: [[[[{ name: 'admin', port: app.port }]]], {}, [503]],
      udp: [[[http(app, { protocol: 'UDP' })]], {}, [503]],
      'unnamed-udp': [[[[{ port: app.port, protocol: 'UDP' }]]], {}, [503]],
      unnamed: [[[[{ port: app.port }]]], {}, ['app']],
      second: [[[[{ name: 'admin', port: other.port }, ...http(app)]]], {}, ['app']],
      differing: [[[http(app)], [http(other)]], {}, ['app', 'other']],
      'all-ports': [[[[{ name: 'http' }]]], numbered, ['app']],
      'no-ports': [[[[]]], numbered, [503]],
    });
  },
  'a condition that is not set is true, except for terminating': (site) => {
    const only = (conditions, expected) => [placed(site.pods, { conditions }), {}, [expected]];
    return table(site, {
      unset: only({}, 'app'),
      draining: only({ ready: false, terminating: true }, 'app'),
      stopped: only({ ready: false, terminating: true, serving: false }, 503),
      unready: only({ ready: false }, 503),
      published: only({ ready: true, serving: false }, 'app'),
    });
  },
  'appProtocol says how to speak to the pods': async (site) => {
    const [h2, tls] = [await http2Pod(), await tlsPod()];
    const row = (target, name, expected) => [[[http(target)]], speaking(name), [expected]];
    return table(site, {
      h2c: row(h2, 'kubernetes.io/h2c', 'h2'),
      grpc: row(h2, 'grpc', 'h2'),
      wss: row(tls, 'kubernetes.io/wss', 'tls'),
      https: row(tls, 'HTTPS', 'tls'),
      ws: row(site.pods.app, 'kubernetes.io/ws', 'app'),
      unknown: row(site.pods.app, 'example.com/own', 'app'),
      sliced: [[[http(h2, { appProtocol: 'kubernetes.io/h2c' })]], {}, ['h2']],
    });
  },
  'a setting wins over appProtocol': (site) => {
    const row = (name) => [[[http(site.pods.app)]], speaking(name), ['app']];
    const given = { 'fairlead.dev/backend-tls': 'false', 'fairlead.dev/backend-http2': 'false' };
    return table(site, { https: row('https'), h2c: row('kubernetes.io/h2c') }, { given });
  },
  'TLS by appProtocol is verified against a CA that is named': async (site) => {
    const rows = { https: [[[http(await tlsPod())]], speaking('https'), [503]] };
    const made = table(site, rows, { given: { 'fairlead.dev/backend-ca-secret': 'ca', 'fairlead.dev/tries': '1' } });
    return { ...made, objects: [...made.objects, site.secret('ca', { 'ca.crt': CLIENT_CA.cert })] };
  },
  "a route's default backend is spoken to by its own appProtocol": async (site) => ({
    given: { 'fairlead.dev/default-backend': 'pages' },
    services: { app: [] },
    objects: sliced(site, 'pages', [[http(await http2Pod())]], speaking('kubernetes.io/h2c')),
    steps: [{ to: 'h2' }],
  }),
  "with ingress-nginx's profile, only Kubernetes' own appProtocols count": async (site) => {
    const rows = {
      https: [[[http(site.pods.app)]], speaking('https'), ['app']],
      wss: [[[http(await tlsPod())]], speaking('kubernetes.io/wss'), ['tls']],
    };
    return table(site, rows, { options: { profile: 'ingress-nginx' } });
  },
  'hints and trafficDistribution keep requests nearby': (site) => {
    const row = (fields, expected, trafficDistribution) => [
      placed(site.pods, ...fields),
      { trafficDistribution },
      expected,
    ];
    const spread = [
      { zone: 'a', nodeName: 'n1' },
      { zone: 'a', nodeName: 'n2' },
      { zone: 'b', nodeName: 'n3' },
    ];
    const draining = { conditions: { ready: false, terminating: true } };
    const rows = {
      zone: row([hints('a'), hints('b'), hints('a')], ['app', 'third']),
      node: row([hints('a', 'n2'), hints('a', 'n1'), hints('b', 'n3')], ['other']),
      'other-nodes': row([hints('a', 'n2'), hints('b', 'n3')], ['app']),
      'other-zones': row([hints('b'), hints('c')], ['app', 'other']),
      partial: row([hints('a'), hints('b'), {}], ['app', 'other', 'third']),
      'unready-unhinted': row([hints('a'), hints('b'), { conditions: { ready: false } }], ['app']),
      'near-unready': row([{ ...hints('a'), conditions: { ready: false } }, hints('b')], ['other']),
      'near-draining': row([{ ...hints('a'), ...draining }, hints('b')], ['other']),
      'hints-win': row(
        [
          { zone: 'a', ...hints('b') },
          { zone: 'b', ...hints('a') },
        ],
        ['other'],
        'PreferClose',
      ),
      close: row(spread, ['app', 'other'], 'PreferClose'),
      'same-node': row(spread, ['app'], 'PreferSameNode'),
      unasked: row(spread, ['app', 'other', 'third']),
    };
    return table(site, rows, { options: HERE });
  },
  'a pod in another zone keeps its sticky clients': (site) =>
    table(
      site,
      { zone: [placed(site.pods, hints('a'), hints('b')), {}, ['app']] },
      {
        options: HERE,
        given: { 'fairlead.dev/affinity': 'true', 'fairlead.dev/affinity-cookie-value': 'address' },
        steps: [{ path: '/zone', headers: { cookie: `INGRESSCOOKIE=127.0.0.1:${site.pods.other.port}` }, to: 'other' }],
      },
    ),
  'hints mean nothing where the zone is not known': (site) =>
    table(site, { zone: [placed(site.pods, hints('a'), hints('b')), {}, ['app', 'other']] }),
  'the administrator can turn hints off': (site) =>
    table(
      site,
      { zone: [placed(site.pods, hints('a'), hints('b')), {}, ['app', 'other']] },
      {
        options: HERE,
        givenConfig: { 'topology-aware-routing': 'false' },
      },
    ),
};
