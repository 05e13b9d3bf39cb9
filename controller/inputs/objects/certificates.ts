import { createPrivateKey, X509Certificate } from 'node:crypto';
import { type CertificateSummary, isOrdinaryPair, summarize } from '../../../proxy/index.ts';
import type { Authority, Certificate } from '../../model/servers.ts';
import type { Reference } from '../../settings/values.ts';
import type { ObjectRef, ObjectsByKind } from '../../source/store.ts';
import type { Lookup } from './lookup.ts';
import { digest, nameOf } from '../../model/names.ts';
import { Unusable } from './unusable.ts';

export type Secret = ObjectsByKind['Secret'];

export function secretText(secret: Secret, key: string): string | undefined {
  const value = secret.data?.[key];
  return typeof value === 'string' && value !== '' ? Buffer.from(value, 'base64').toString() : undefined;
}

export function badSecret(secret: Secret, fault: string): Unusable {
  return new Unusable('InvalidSecret', `Secret ${nameOf(secret.metadata)} ${fault}`);
}

export function pemBlocks(text: string | undefined, label: string): string[] {
  const block = new RegExp(`-----BEGIN ${label}-----[\\w+/=\\s]+-----END ${label}-----`, 'g');
  return (text?.match(block) ?? []).map(
    (found) => `${found.replace(/\s+/g, (gap) => (gap.includes('\n') ? '\n' : gap))}\n`,
  );
}

/** Parsing keys is slow, and an object in the store never changes. */
export function perSecret<T>(parse: (secret: Secret) => T): (lookup: Lookup, reference: Reference) => T {
  const cache = new WeakMap<Secret, T>();
  return (lookup, reference) => {
    const secret = lookup.need('Secret', reference);
    if (!cache.has(secret)) cache.set(secret, parse(secret));
    return cache.get(secret) as T;
  };
}

function readChain(secret: Secret, key: string): { pem: string; first: CertificateSummary } {
  const blocks = pemBlocks(secretText(secret, key), 'CERTIFICATE');
  try {
    for (const block of blocks.slice(1)) summarize(block);
    return { pem: blocks.join(''), first: summarize(blocks[0] ?? '') };
  } catch {
    throw badSecret(secret, `has no valid PEM certificate under ${key}; put one there`);
  }
}

function refOf({ metadata: { namespace, name } }: Secret): ObjectRef {
  return { kind: 'Secret', namespace, name };
}

function checkKey(secret: Secret, leaf: X509Certificate, keyPem: string): void {
  let key;
  try {
    key = createPrivateKey(keyPem);
  } catch {
    throw badSecret(secret, 'has no unencrypted PEM private key under tls.key; put one there');
  }
  if (!leaf.checkPrivateKey(key)) {
    throw badSecret(secret, 'has a key that does not belong to its first certificate; put a matching pair there');
  }
  if ((key.asymmetricKeyDetails?.modulusLength ?? 2048) < 2048) {
    throw badSecret(secret, 'has an RSA key of fewer than 2048 bits; issue a new certificate');
  }
}

export const tlsCertificate = perSecret((secret): Certificate => {
  const { pem, first: leaf } = readChain(secret, 'tls.crt');
  const [keyPem = ''] = pemBlocks(secretText(secret, 'tls.key'), '(?:RSA |EC )?PRIVATE KEY');
  if (!isOrdinaryPair(leaf.der, keyPem)) checkKey(secret, new X509Certificate(leaf.der), keyPem);
  return {
    secret: refOf(secret),
    pem: pem + keyPem,
    names: leaf.names.map((name) => name.toLowerCase()),
    notAfter: leaf.notAfter,
  };
});

export const authority = perSecret((secret): Authority => {
  const { pem } = readChain(secret, secret.data?.['tls.crt'] && !secret.data['ca.crt'] ? 'tls.crt' : 'ca.crt');
  const list = secretText(secret, 'ca.crl');
  const revocations = list && pemBlocks(list, 'X509 CRL').join('');
  if (revocations === '') throw badSecret(secret, 'has no PEM revocation list under ca.crl; correct or remove it');
  return { secret: refOf(secret), id: digest(pem + revocations), pem, revocations };
});
