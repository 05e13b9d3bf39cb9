/** Ingresses that pass each of the API's size limits, and use every kind of object that `convert` prints. */
import { ingress, secret, service } from '../routes/support/planning.js';
import { CA } from '../routes/support/site.js';

export const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export const own = (settings) =>
  Object.fromEntries(Object.entries(settings).map(([key, value]) => [`fairlead.dev/${key}`, value]));

export async function largeSet(pods) {
  const hosts = many(70, (index) => `h${index}.test`);
  const { cert, key } = await CA.issue('any.test', { altNames: ['*.test'] });
  const secured = (names, name = 'tls') => ({ tls: [{ hosts: names, secretName: name }] });
  return [
    ...['shop', 'blog'].flatMap((namespace) =>
      Object.entries(pods).flatMap(([name, pod]) => service(namespace, name, [pod])),
    ),
    secret('shop', 'ca', { 'ca.crt': CA.cert }),
    ...many(20, (index) => secret('shop', `tls${index}`, { 'tls.crt': cert, 'tls.key': key })),
    ingress('shop', 'hosts', {
      hosts,
      spec: { tls: hosts.flatMap((host, index) => secured([host], `tls${index % 20}`).tls) },
    }),
    ingress('blog', 'paths', {
      hosts: ['*.test'],
      paths: [...many(40, (index) => [`/p${index}`, 'ImplementationSpecific', index % 2 ? 'app' : 'other']), '/é [x]'],
      annotations: own({
        'allow-list': '127.0.0.0/8',
        'read-timeout': '90s',
        'retry-on': 'off',
        'limit-table-size': '1m',
      }),
    }),
    ingress('blog', 'main', {
      hosts: ['blog.example'],
      paths: ['/', '/old'],
      annotations: own({
        'rewrite-prefix': '/v2',
        'request-headers': 'X-On: on',
        'response-headers': 'X-Gone:',
        'upstream-host': 'inner.test',
      }),
    }),
    ingress('blog', 'next', {
      hosts: ['blog.example'],
      service: 'other',
      annotations: own({
        canary: 'true',
        'canary-by-cookie': 'next',
        'canary-weight': '1',
        'canary-weight-total': '100000000',
      }),
    }),
    ingress('blog', 'moved', {
      hosts: ['old.example'],
      annotations: own({ 'permanent-redirect': 'https://blog.example$request_uri' }),
    }),
    ingress('shop', 'sealed', {
      hosts: ['sealed.example'],
      annotations: own({ 'ssl-passthrough': 'true', 'deny-list': '192.0.2.1' }),
    }),
    ingress('shop', 'staff', {
      hosts: ['staff.test'],
      service: 'third',
      annotations: own({ 'client-ca-secret': 'ca' }),
      spec: secured(['staff.test'], 'tls0'),
    }),
  ];
}
