import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { expect, test } from 'vitest';
import { issue } from '../../proxy/protocols/x509/issue.ts';
import { isOrdinaryPair } from '../../proxy/protocols/x509/ordinary-pair.ts';
import { derToPem } from '../../proxy/protocols/x509/pem.ts';

function pairOf(kind, options) {
  const { privateKey } = generateKeyPairSync(kind, options);
  return {
    privateKey,
    certificate: issue({ key: privateKey, names: ['a.test'], notBefore: 0, notAfter: Date.now() }).x509,
  };
}

test.for([
  ['rsa', { modulusLength: 2048 }, 'pkcs8'],
  ['rsa', { modulusLength: 2048 }, 'pkcs1'],
  ['ec', { namedCurve: 'P-256' }, 'pkcs8'],
  ['ec', { namedCurve: 'P-384' }, 'sec1'],
])('a key (%s, %j, %s) is ordinary, and a damaged one only if OpenSSL takes it too', ([kind, options, type]) => {
  const { privateKey, certificate } = pairOf(kind, options);
  const [pem, der] = ['pem', 'der'].map((format) => privateKey.export({ type, format }));
  expect(isOrdinaryPair(certificate.raw, pem)).toBe(true);
  expect(isOrdinaryPair(pairOf(kind, options).certificate.raw, pem)).toBe(false);
  const label = /BEGIN ([A-Z ]+)/.exec(pem)[1];
  const flipped = (at, bit) =>
    derToPem(label, Buffer.from(der.map((byte, index) => (index === at ? byte ^ bit : byte))));
  const variants = [
    ...[...der.keys()].flatMap((at) => [flipped(at, 1), flipped(at, 128)]),
    ...['PRIVATE KEY', 'RSA PRIVATE KEY', 'EC PRIVATE KEY'].map((other) => derToPem(other, der)),
    derToPem(label, der.subarray(0, -1)),
    pem.replace(/\n(.{9})/, '\n$1!'),
  ];
  const taken = variants.filter((variant) => isOrdinaryPair(certificate.raw, variant));
  expect(taken.filter((variant) => !certificate.checkPrivateKey(createPrivateKey(variant)))).toEqual([]);
  expect(() => createSecureContext({ cert: certificate.toString(), key: taken.at(-1) })).not.toThrow();
});

test.for([
  ['rsa', { modulusLength: 2047 }],
  ['ec', { namedCurve: 'secp256k1' }],
])('a key (%s, %j) is left to OpenSSL', ([kind, options]) => {
  const { privateKey, certificate } = pairOf(kind, options);
  expect(isOrdinaryPair(certificate.raw, privateKey.export({ type: 'pkcs8', format: 'pem' }))).toBe(false);
});
