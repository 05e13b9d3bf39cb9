/** HTTPS, TLS and TCP listeners, and TLS towards the backends. */
import { expect, test } from 'vitest';
import { object, secret, service } from '../routes/support/planning.js';
import { CA, pod } from '../routes/support/site.js';
import { createCa } from '../support/certificates.js';
import { connect, eachEngine, eventually, tcpOrigin } from '../support/index.js';
import { HTTP, createSite, gateway, prefix, resource, route, rule, to } from './support.js';

async function certificate(name, ...altNames) {
  const { cert, key } = await CA.issue(name, { altNames });
  return secret('shop', name, { 'tls.crt': cert, 'tls.key': key });
}
const authority = (name, { cert }) => object('ConfigMap', 'shop', name, { data: { 'ca.crt': cert } });
const ending = (protocol, name, hostname, secretName = name) => ({
  name,
  protocol,
  port: 443,
  hostname,
  tls: { certificateRefs: [{ name: secretName }] },
});
const on = (sectionName, more) => ({ parentRefs: [{ name: 'edge', sectionName }], ...more });
const https = (servername, host = servername, more) => ({ port: 443, host, tls: { servername, ...more } });
const greeter = async (name, options) => service('shop', name, [await tcpOrigin((wire) => wire.end(name), options)]);

/** What the server says before it closes, or `closed` if the connection fails. */
async function greeting(port, tls) {
  try {
    return (await (await connect(port, { tls })).readToEnd()) || 'closed';
  } catch {
    return 'closed';
  }
}

eachEngine((engine) => {
  test("each HTTPS listener has its own certificate, and refuses another's requests", async () => {
    const site = await createSite(engine);
    await site.serve([
      gateway([ending('HTTPS', 'any'), ending('HTTPS', 'wild', '*.a.test'), ending('HTTPS', 'own', 'x.a.test')]),
      await certificate('any', 'b.test'),
      await certificate('wild', '*.a.test', 'x.a.test', 'deep.y.a.test'),
      await certificate('own', 'x.a.test'),
      ...Object.entries({ any: 'a', wild: 'b', own: 'c' }).map(([name, pod]) => route(name, [rule(pod)], on(name))),
    ]);
    const subjects = { 'b.test': 'any', 'y.a.test': 'wild', 'deep.y.a.test': 'wild', 'x.a.test': 'own' };
    for (const [servername, name] of Object.entries(subjects)) {
      const { socket } = await connect(site.ports['edge:443'], { tls: { servername, ca: CA.cert } });
      expect(socket.getPeerCertificate().subject.CN).toBe(name);
    }
    const pairs = [
      ['b.test'],
      ['y.a.test', 'z.a.test'],
      ['x.a.test'],
      ['y.a.test', 'x.a.test'],
      ['x.a.test', 'b.test'],
    ];
    expect(await Promise.all(pairs.map((pair) => site.ask('/', https(...pair))))).toEqual(['a', 'b', 'c', 421, 421]);
  });

  test("a port asks for clients' certificates, and may let the others in", async () => {
    const site = await createSite(engine);
    const stranger = await (await createCa('other')).issue('eve');
    const validation = (mode) => ({ validation: { caCertificateRefs: [{ kind: 'ConfigMap', name: 'ca' }], mode } });
    const frontend = { default: validation(), perPort: [{ port: 8443, tls: validation('AllowInsecureFallback') }] };
    const listeners = [ending('HTTPS', 'tls'), { ...ending('HTTPS', 'lax', undefined, 'tls'), port: 8443 }];
    await site.serve([
      gateway(listeners, { tls: { frontend } }),
      await certificate('tls', 'a.test'),
      authority('ca', CA),
      route('web', [rule('a')]),
    ]);
    const clients = [await CA.issue('ann'), stranger, {}];
    const answers = (port) =>
      Promise.all(
        clients.map(({ cert, key }) =>
          site.ask('/', { ...https('a.test', 'a.test', { cert, key }), port }).catch(() => 'refused'),
        ),
      );
    expect(await answers(443)).toEqual(['a', 'refused', 'refused']);
    expect(await answers(8443)).toEqual(['a', 'a', 'a']);
  });

  test('one port passes TLS through, ends it, and speaks HTTPS, by the name in the handshake', async () => {
    const site = await createSite(engine);
    const passing = { name: 'pass', protocol: 'TLS', port: 443, hostname: '*.pass.test', tls: { mode: 'Passthrough' } };
    const tls = await CA.issue('pod');
    const tlsRoute = (name, section, hostnames) =>
      route(name, [{ backendRefs: [to(name)] }], on(section, { kind: 'TLSRoute', hostnames }));
    const objects = [
      await certificate('tls', 'end.test', 'web.test'),
      await greeter('wide', { tls }),
      await greeter('own', { tls }),
      await greeter('plain'),
      tlsRoute('wide', 'pass', ['*.w.pass.test']),
      tlsRoute('own', 'pass', ['own.w.pass.test', 'elsewhere.test']),
      tlsRoute('missing', 'pass', ['missing.pass.test']),
      tlsRoute('plain', 'end', ['end.test']),
      route('web', [rule('a')], on('web')),
    ];
    const terminating = ending('TLS', 'end', 'end.test', 'tls');
    await site.serve([gateway([passing, terminating, ending('HTTPS', 'web', 'web.test', 'tls')]), objects.flat()]);
    const names = [
      'a.b.w.pass.test',
      'own.w.pass.test',
      'end.test',
      'missing.pass.test',
      'other.pass.test',
      'elsewhere.test',
    ];
    const answers = () => Promise.all(names.map((servername) => greeting(site.ports['edge:443'], { servername })));
    expect(await answers()).toEqual(['wide', 'own', 'plain', 'closed', 'closed', 'closed']);
    expect((await site.seen('/', https('web.test'))).headers['x-forwarded-for']).toBe('127.0.0.1');
    await site.serve([gateway([terminating]), objects.flat()]);
    expect(await answers()).toEqual(['closed', 'closed', 'plain', 'closed', 'closed', 'closed']);
  });

  test("a TCP port goes to the oldest route's backends by weight", async () => {
    const site = await createSite(engine);
    const backendRefs = [to('one'), to('two'), to('missing'), to('never', { weight: 0 })];
    await site.serve([
      gateway([{ name: 'db', protocol: 'TCP', port: 5432 }]),
      ...(await Promise.all(['one', 'two', 'never'].map((name) => greeter(name)))),
      route('old', [{ backendRefs }], { kind: 'TCPRoute', age: 1 }),
      route('new', [{ backendRefs: [to('never')] }], { kind: 'TCPRoute' }),
    ]);
    const seen = new Set();
    for (let count = 0; count < 60; count++) seen.add(await greeting(site.ports['edge:5432']));
    expect(seen).toEqual(new Set(['one', 'two', 'closed']));
  });

  test("a BackendTLSPolicy verifies the pods, which see the Gateway's certificate", async () => {
    const site = await createSite(engine);
    const tls = { ...(await CA.issue('pod.test')), ca: CA.cert, requestCert: true, rejectUnauthorized: true };
    const secured = await pod('secured', { tls });
    const cases = {
      right: ['ca', 'pod.test'],
      name: ['ca', 'other.test'],
      issuer: ['other', 'pod.test'],
      missing: ['missing', 'pod.test'],
    };
    const objects = Object.entries(cases).flatMap(([name, [ca, hostname]]) => [
      ...service('shop', name, [secured]),
      resource('BackendTLSPolicy', name, {
        targetRefs: [{ group: '', kind: 'Service', name }],
        validation: { hostname, caCertificateRefs: [{ group: '', kind: 'ConfigMap', name: ca }] },
      }),
    ]);
    await site.serve([
      gateway([HTTP], { tls: { backend: { clientCertificateRef: { name: 'client' } } } }),
      await certificate('client'),
      authority('ca', CA),
      authority('other', await createCa('other')),
      objects,
      route(
        'web',
        Object.keys(cases).map((name) => rule(name, prefix(`/${name}`))),
      ),
    ]);
    expect(await Promise.all(Object.keys(cases).map((name) => site.ask(`/${name}`)))).toEqual([
      'secured',
      503,
      503,
      500,
    ]);
  });
});

test('adding and removing a listener drops no connection on another', async () => {
  const site = await createSite('fairlead');
  const db = { name: 'db', protocol: 'TCP', port: 5432 };
  const rest = [
    service('shop', 'echo', [await tcpOrigin()]),
    route('db', [{ backendRefs: [to('echo')] }], { kind: 'TCPRoute' }),
    route('web', [rule('a')]),
  ];
  await site.serve([gateway([db]), ...rest]);
  const wire = await connect(site.ports['edge:5432']);
  for (const listeners of [[db, HTTP], [db]]) {
    await site.serve([gateway(listeners), ...rest]);
    await eventually(async () => (await site.ask('/').catch(() => 'refused')) === (listeners[1] ? 'a' : 'refused'));
    expect(await wire.send('still here\n').readUntil('\n')).toContain('still here');
  }
});
