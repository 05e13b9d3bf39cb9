import { X509Certificate } from 'node:crypto';
import { ALICE, CLIENT_CA, presenting } from './support/fixtures.js';
import { runCases } from './support/suite.js';

/** Each variable goes to the pod in a header of its own name. */
function sending(expected, step = {}) {
  const header = (name) => `x-${name.replaceAll('_', '-')}`;
  const lines = Object.keys(expected).map((name) => `${header(name)}: $${name}`);
  const sent = Object.fromEntries(Object.entries(expected).map(([name, value]) => [header(name), value]));
  return { given: { 'request-headers': lines.join('\n') }, steps: [{ ...step, sent }] };
}

const alice = new X509Certificate(ALICE.cert);

runCases(
  {
    'variables describe the request': ({ namespace }) =>
      sending(
        {
          request: 'POST /a?b HTTP/1.1',
          server_protocol: 'HTTP/1.1',
          server_addr: '127.0.0.1',
          realip_remote_addr: '127.0.0.7',
          content_type: 'a/b',
          https: undefined,
          connection_upgrade: undefined,
          ssl_client_escaped_cert: undefined,
          literal_dollar: '$',
          proxy_upstream_name: `${namespace}-app-80`,
          msec: /^\d{10}\.\d{3}$/,
          time_iso8601: /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\+00:00$/,
          time_local: /^\d\d\/[A-Z][a-z]{2}\/\d{4}(:\d\d){3} \+0000$/,
        },
        { method: 'POST', path: '/a?b', from: '127.0.0.7', headers: { 'content-type': 'a/b' } },
      ),
    'variables describe the handshake': (site) => {
      const { given, steps } = sending(
        {
          https: 'on',
          ssl_server_name: site.host,
          ssl_cipher: /^TLS_/,
          ssl_client_verify: 'SUCCESS',
          ssl_client_serial: alice.serialNumber,
          ssl_client_fingerprint: alice.fingerprint.replaceAll(':', '').toLowerCase(),
          ssl_client_escaped_cert: encodeURIComponent(alice.toString()),
        },
        { tls: presenting(ALICE) },
      );
      const objects = [site.secret('ca', { 'ca.crt': CLIENT_CA.cert })];
      return { tls: true, given: { ...given, 'client-ca-secret': 'ca' }, objects, steps };
    },
  },
  'fairlead.dev/',
);
