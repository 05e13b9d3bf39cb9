import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { derToPem } from '../../proxy/protocols/x509/pem.ts';
import { readPrivateKey } from '../../proxy/protocols/x509/private-key.ts';

function outcome(read, pem) {
  try {
    return read(pem).export({ type: 'pkcs8', format: 'pem' });
  } catch {
    return 'refused';
  }
}

test.for([
  ['rsa', { modulusLength: 2048 }, 'pkcs8'],
  ['rsa', { modulusLength: 2048 }, 'pkcs1'],
  ['ec', { namedCurve: 'P-256' }, 'pkcs8'],
  ['ec', { namedCurve: 'P-384' }, 'sec1'],
  ['ed25519', {}, 'pkcs8'],
])('a key (%s, %j, %s) is read as OpenSSL reads it, also when damaged or wrongly labelled', ([kind, options, type]) => {
  const { privateKey } = generateKeyPairSync(kind, options);
  const [pem, der] = ['pem', 'der'].map((format) => privateKey.export({ type, format }));
  expect(readPrivateKey(pem).equals(privateKey)).toBe(true);
  const label = /BEGIN ([A-Z ]+)/.exec(pem)[1];
  const flipped = (at) => Buffer.from(der.map((byte, index) => (index === at ? byte ^ 1 : byte)));
  const variants = [
    ...Array.from({ length: Math.min(der.length, 140) }, (_, at) => derToPem(label, flipped(at))),
    ...['PRIVATE KEY', 'RSA PRIVATE KEY', 'EC PRIVATE KEY'].map((other) => derToPem(other, der)),
    derToPem(label, der.subarray(0, -1)),
    pem.replace(/\n(.{9})/, '\n$1!'),
    pem.replaceAll('\n', '\r\n'),
  ];
  for (const variant of variants) expect(outcome(readPrivateKey, variant)).toBe(outcome(createPrivateKey, variant));
});
