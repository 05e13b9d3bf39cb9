import { verify } from 'node:crypto';
import { readAlgorithm } from './algorithms.ts';
import type { Certificate } from './certificate.ts';
import { Der, required, TAG } from './der.ts';
import { DistinguishedName } from './name.ts';
import { pemBlocks, pemToDer } from './pem.ts';

/** Whether `signed`, a sequence of content, algorithm and signature, was signed with this certificate's key. */
export function isSignedBy(signed: Der, signer: Certificate): boolean {
  const { digest } = readAlgorithm(signed.child(1));
  try {
    return verify(digest, signed.child(0).whole, signer.x509.publicKey, signed.child(2).body.subarray(1));
  } catch {
    return false;
  }
}

/** A certificate revocation list. */
export class RevocationList {
  readonly pem: string;
  readonly signed: Der;
  readonly version: number;
  readonly signatureAlgorithm: string;
  readonly issuer: DistinguishedName;
  readonly lastUpdate: number;
  readonly nextUpdate: number | undefined;
  private readonly entries: Der | undefined;

  constructor(pem: string) {
    this.pem = pem;
    this.signed = new Der(pemToDer(pem));
    const fields = this.signed.child(0).children();
    this.version = fields[0]?.tag === TAG.integer ? (fields.shift()?.body[0] ?? 0) + 1 : 1;
    const [algorithm, issuer, lastUpdate, ...rest] = fields;
    this.signatureAlgorithm = readAlgorithm(required(algorithm)).long;
    this.issuer = new DistinguishedName(required(issuer));
    this.lastUpdate = required(lastUpdate).time();
    this.nextUpdate = rest.find(({ tag }) => tag === TAG.utcTime || tag === TAG.generalizedTime)?.time();
    this.entries = rest.find(({ tag }) => tag === TAG.sequence);
  }

  static allIn(pem: string): RevocationList[] {
    return pemBlocks(pem)
      .filter(({ label }) => label === 'X509 CRL')
      .map(({ text }) => new RevocationList(text));
  }

  revoked(): { serial: Buffer; date: number }[] {
    const entries = this.entries?.children() ?? [];
    return entries.map((entry) => ({ serial: entry.child(0).magnitude(), date: entry.child(1).time() }));
  }

  revokes(certificate: Certificate): boolean {
    const serial = certificate.serial.whole;
    // Each entry starts with its serial, so a list without those bytes need not be walked.
    if (!this.entries?.body.includes(serial)) return false;
    return this.entries.children().some((entry) => entry.child(0).whole.equals(serial));
  }
}
