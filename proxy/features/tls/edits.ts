import { Certificate } from '../../protocols/x509/certificate.ts';
import { OcspResponse } from '../../protocols/x509/ocsp.ts';
import { completeChain } from './chain.ts';
import type { KeyPair } from './key-pair.ts';
import { PemFile } from './pem-file.ts';
import { defaultTlsGlobals } from './settings.ts';

export type FileKind = 'cert' | 'ca' | 'crl';

/** The parts of a certificate as they travel between processes. `pem` is the certificate and its chain. */
export interface PairParts {
  pem: string;
  key: string | undefined;
  issuer: string | undefined;
  ocsp: Uint8Array | null | undefined;
}

/** A change made at run time. The master checks it; then every process applies it to its own store. */
export type Edit =
  | { action: 'create' | 'delete'; kind: FileKind; name: string }
  | { action: 'set-pair'; name: string; parts: PairParts }
  | { action: 'allow-jwt' | 'forbid-jwt'; name: string }
  | { action: 'set-trust'; kind: 'ca' | 'crl'; name: string; pem: string }
  | { action: 'add-entry'; name: string; text: string }
  | { action: 'delete-entry'; name: string; index: number }
  | { action: 'add-ticket-key'; name: string; key: Uint8Array };

export function partsOf(pair: KeyPair | null): PairParts {
  const pem = pair
    ? [pair.leaf, ...(pair.chainFile ? [] : pair.chain)].map((one) => one.pem).join('') + (pair.dhParameters ?? '')
    : '';
  return { pem, key: pair?.key || undefined, issuer: pair?.issuer?.pem, ocsp: pair?.ocsp && pair.ocsp.der };
}

/** Null without a certificate. */
export function pairFrom(
  name: string,
  { pem, key = '', issuer, ocsp }: PairParts,
  globals = defaultTlsGlobals(),
): KeyPair | null {
  const { certificates, dhParameters } = new PemFile(pem, name);
  const [leaf, ...chain] = certificates;
  if (!leaf) return null;
  const response = ocsp && new OcspResponse(Buffer.from(ocsp));
  const completed = completeChain(leaf, chain, globals);
  return {
    name,
    leaf,
    ...completed,
    key,
    dhParameters,
    issuer: Certificate.allIn(issuer ?? '')[0] ?? completed.issuer,
    ocsp: response,
  };
}
