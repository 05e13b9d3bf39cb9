import { randomBytes, X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { connect, httpOrigin, lacks, tempDir } from '../support/index.js';
import { ingress, namespace, site, tlsSecret } from '../support/objects.js';
import { startPebble } from '../support/pebble.js';
import { Cluster } from './support/api-server.js';
import { helm, startPod } from './support/pod.js';

const annotations = { 'kubernetes.io/tls-acme': 'true' };
const LIFE_SECONDS = 9;
const MAC_KEY = randomBytes(32).toString('base64url');

describe.skipIf(lacks('pebble', 'pebble-challtestsrv'))('certificates by ACME', () => {
  let cluster, authority, leader, follower;

  beforeAll(async () => {
    const settings = {
      certificateValidityPeriod: LIFE_SECONDS,
      externalAccountBindingRequired: true,
      externalAccountMACKeys: { shop: MAC_KEY },
    };
    [cluster, authority] = await Promise.all([Cluster.start(), startPebble(8080, settings)]);
    const caFile = join(tempDir(), 'ca.pem');
    writeFileSync(caFile, authority.ca);
    await cluster.apply(namespace('edge'), site('app', await httpOrigin({ body: 'app' }, { host: '198.18.1.1' })));
    const acme = { enabled: true, directory: authority.directory, email: 'admin@example.test' };
    await helm(cluster, 'install', 'edge', { acme, rbac: { writeSecrets: true } });
    const env = {
      NODE_EXTRA_CA_CERTS: caFile,
      FAIRLEAD_ACME_EAB_KID: 'shop',
      FAIRLEAD_ACME_EAB_HMAC_KEY: MAC_KEY,
    };
    leader = await startPod(cluster, 'edge', { env });
    await leader.until(async () => (await leader.metric('leader')) === 1);
    follower = await startPod(cluster, 'edge', { env });
  });

  const secretOf = (name) => cluster.get(`/api/v1/namespaces/default/secrets/${name}`);
  const hasEvent = (object, expected) =>
    leader.until(async () => expect(await cluster.eventsOf(object)).toContainEqual(expect.objectContaining(expected)));

  async function servedBy(pod, servername) {
    const client = await connect(pod.ports.https, { host: pod.address, tls: { servername } });
    const certificate = client.socket.getPeerX509Certificate();
    client.close();
    return certificate;
  }

  test('the leader gets one into the Secret while a follower answers the challenge, and renews it', async () => {
    await authority.setAddress('shop.test', follower.address);
    const guarded = { ...annotations, 'nginx.ingress.kubernetes.io/allowlist-source-range': '192.0.2.0/24' };
    const shop = ingress('shop', { service: 'app', secret: 'shop', annotations: guarded });
    await cluster.apply(shop);
    const first = new X509Certificate(atob((await leader.until(() => secretOf('shop'))).data['tls.crt']));
    expect([first.subjectAltName, first.issuer]).toEqual(['DNS:shop.test', expect.stringContaining('Pebble')]);
    await hasEvent(shop, { type: 'Normal', reason: 'CertificateIssued' });
    for (const pod of [leader, follower]) {
      await pod.until(async () => {
        const served = await servedBy(pod, 'shop.test');
        return served.issuer === first.issuer && served.serialNumber !== first.serialNumber;
      });
    }
    expect(await follower.metric('acme_orders_total')).toBe(0);
    expect(leader.controller.output).not.toContain('PRIVATE KEY');
  });

  test('the challenge route leads to nothing else of the controller', async () => {
    for (const path of ['short', '../../metrics', '..%2f..%2fmetrics', `${'a'.repeat(43)}<b>`]) {
      const { status } = await follower.get('shop.test', `/.well-known/acme-challenge/${path}`);
      expect(status, path).not.toBe(200);
    }
  });

  test('a Secret that someone else made is left alone', async () => {
    const secret = tlsSecret('theirs', await selfSigned('theirs.test', { expired: true }));
    const theirs = ingress('theirs', { service: 'app', secret: 'theirs', annotations });
    await authority.setAddress('theirs.test', follower.address);
    await cluster.apply(secret, theirs);
    await hasEvent(theirs, { reason: 'SecretNotManaged' });
    expect((await secretOf('theirs')).data).toEqual(secret.data);
  });

  test('a host that points elsewhere gets an Event and no Secret', async () => {
    await authority.setAddress('elsewhere.test', '198.18.200.1');
    const elsewhere = ingress('elsewhere', { service: 'app', secret: 'elsewhere', annotations });
    await cluster.apply(elsewhere);
    await hasEvent(elsewhere, {
      reason: 'CertificateOrderFailed',
      message: expect.stringContaining('connection refused'),
    });
    await expect(secretOf('elsewhere')).rejects.toThrow('404');
  });

  test('an authority that is down is named in the Event', async () => {
    await authority.stop();
    const late = ingress('late', { service: 'app', secret: 'late', annotations });
    await cluster.apply(late);
    await hasEvent(late, { message: expect.stringMatching(/ECONNREFUSED.* must be reachable/) });
  });
});
