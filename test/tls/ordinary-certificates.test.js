import { generateKeyPairSync } from 'node:crypto';
import { rootCertificates } from 'node:tls';
import { expect, test } from 'vitest';
import { issue } from '../../proxy/protocols/x509/issue.ts';
import { isOrdinaryCertificate } from '../../proxy/protocols/x509/ordinary-certificate.ts';
import { derToPem, pemToDer } from '../../proxy/protocols/x509/pem.ts';
import { summaryByOpenSsl, summaryIfOrdinary } from '../../proxy/protocols/x509/summary.ts';

const pemOf = (der) => derToPem('CERTIFICATE', der);

/** What OpenSSL would not have said of these certificates. It throws for one that it cannot open. */
function expectAsOpenSsl(certificates) {
  for (const der of certificates.filter(isOrdinaryCertificate)) {
    const [theirs, ours] = [summaryByOpenSsl(pemOf(der)), summaryIfOrdinary(pemOf(der))];
    if (ours) expect([ours.names, ours.notAfter], pemOf(der)).toEqual([theirs.names, theirs.notAfter]);
  }
}

test.for([
  ['rsa', { modulusLength: 2048 }, ['a.test', '*.b.test']],
  ['ec', { namedCurve: 'P-256' }, ['a.test']],
])(
  'a certificate (%s) is ordinary, and a damaged one only if OpenSSL reads the same in it',
  ([kind, options, names]) => {
    const key = generateKeyPairSync(kind, options).privateKey;
    const { der } = issue({ key, names, notBefore: 0, notAfter: Date.UTC(2051, 1, 28) });
    expect(summaryIfOrdinary(pemOf(der))).toMatchObject({ names, notAfter: new Date('2051-02-28') });
    expect(summaryIfOrdinary(pemOf(der).replace(/\n(.{9})/, '\n$1!'))).toBeUndefined();
    const flipped = (at, bit) => Buffer.from(der.map((byte, index) => (index === at ? byte ^ bit : byte)));
    const damaged = [...der.keys()].flatMap((at) => [1, 2, 4, 8, 16, 32, 64, 128].map((bit) => flipped(at, bit)));
    expectAsOpenSsl([...damaged, der.subarray(0, -1), Buffer.concat([der, Buffer.of(0)])]);
  },
);

test("most of Node's authorities are ordinary, and read as OpenSSL reads them", () => {
  const authorities = rootCertificates.map(pemToDer);
  expect(authorities.filter(isOrdinaryCertificate).length).toBeGreaterThan(authorities.length * 0.8);
  expectAsOpenSsl(authorities);
});
