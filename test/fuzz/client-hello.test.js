import { createServer } from 'node:tls';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { parseClientHello } from '../../proxy/features/tls/client-hello.ts';
import { selfSigned } from '../support/certificates.js';
import { connect, freePort, onCleanup, startProxy } from '../support/index.js';
import { runs } from '../support/property-runs.js';
import { answerWith, clientHello, inRecords, visit } from '../tls/fixtures.js';
import { damaged } from './bytes.js';

const OPTIONS = [
  { servername: 'a.test', ALPNProtocols: ['h2', 'http/1.1'] },
  { servername: 'b.test', maxVersion: 'TLSv1.2' },
  {},
];
let hellos;

beforeAll(async () => {
  // The random and the session id are cleared, so that a seed gives the same cases.
  hellos = (await Promise.all(OPTIONS.map(clientHello))).map((hello) =>
    hello.fill(0, 11, 43).fill(0, 44, 44 + hello[43]),
  );
});

const view = ({ serverName, alpn, offersTls13, keyShareGroups, sessionIdentity, extensionTypes }) => ({
  serverName,
  alpn,
  offersTls13,
  keyShareGroups,
  sessionIdentity,
  extensionTypes,
});

test('a hello reads the same in records of any size, and no beginning of it is taken for the whole', () => {
  const property = fc.property(
    fc.nat(OPTIONS.length - 1),
    fc.integer({ min: 16, max: 600 }),
    fc.nat(),
    (index, size, cut) => {
      const bytes = inRecords(hellos[index], size);
      const { servername: serverName, ALPNProtocols: alpn = [], maxVersion } = OPTIONS[index];
      expect(view(parseClientHello(bytes))).toMatchObject({ serverName, alpn, offersTls13: !maxVersion });
      expect(parseClientHello(bytes.subarray(0, cut % bytes.length))).toBe('incomplete');
    },
  );
  fc.assert(property, runs(300));
});

test('a damaged hello never throws, and where it is split makes no difference', () => {
  const read = (bytes) => {
    const hello = parseClientHello(bytes);
    return typeof hello === 'string' ? hello : view(hello);
  };
  const property = fc.property(damaged(fc.constantFrom(...hellos)), fc.nat(), (bytes, cut) => {
    const [early, whole] = [read(bytes.subarray(0, cut % (bytes.length + 1))), read(bytes)];
    if (early !== 'incomplete') expect(early).toEqual(whole);
  });
  fc.assert(property, runs(3000));
});

test('whichever name OpenSSL reads in a damaged hello, we read too; and the proxy survives them all', async () => {
  const site = await selfSigned('a.test');
  const names = [];
  const SNICallback = (name, done) => done(void names.push(name));
  const oracle = createServer({ ...site, SNICallback }).listen(await freePort(), '127.0.0.1');
  onCleanup(() => void oracle.close());
  const config = `frontend web\n bind 127.0.0.1:{{port}} ssl crt site.pem\n ${answerWith('ssl_fc')}`;
  const proxy = await startProxy({ config, files: { 'site.pem': site.pem } });
  const workers = await proxy.workers();
  let compared = 0;
  const property = fc.asyncProperty(damaged(fc.constantFrom(...hellos)), async (bytes) => {
    for (const port of [oracle.address().port, proxy.port]) await (await connect(port)).end(bytes).readToEnd();
    const name = names.pop();
    if (!name || /[^ -~]/.test(name)) return;
    compared++;
    expect(parseClientHello(bytes).serverName).toBe(name);
  });
  await fc.assert(property, runs(300));
  expect(compared).toBeGreaterThan(10);
  expect((await visit(proxy.port)).body).toBe('1');
  expect([await proxy.workers(), proxy.stderr.includes('ALERT')]).toEqual([workers, false]);
});
