import { createHash } from 'node:crypto';
import { readAlgorithm } from './algorithms.ts';
import { Certificate } from './certificate.ts';
import { isSignedBy } from './crl.ts';
import { Der, encode, required, TAG } from './der.ts';
import { DistinguishedName } from './name.ts';

const SHA1_IDENTIFIER = Buffer.from('300906052b0e03021a0500', 'hex');
const STATUS: Record<number, 'good' | 'revoked'> = { 0x80: 'good', 0xa1: 'revoked' };

const FAILURES = ['successful', 'malformedrequest', 'internalerror', 'trylater', '', 'sigrequired', 'unauthorized'];
const OCSP_SIGNING = '1.3.6.1.5.5.7.3.9';
/** How far ahead of ours a responder's clock may be. */
const CLOCK_SKEW = 60_000;

/** A request about one certificate, with no nonce, so that the answer may come from a cache. */
export function ocspRequest(id: Buffer): Buffer {
  const sequence = (part: Buffer): Buffer => encode(TAG.sequence, part);
  return sequence(sequence(sequence(sequence(id))));
}

/** The CertID by which OCSP names a certificate. */
export function ocspId(certificate: Certificate, issuer: Certificate): Buffer {
  const hash = (data: Buffer): Buffer => encode(TAG.octetString, createHash('sha1').update(data).digest());
  const { issuer: name, serial } = certificate;
  return encode(TAG.sequence, SHA1_IDENTIFIER, hash(name.der), hash(issuer.publicKey), serial.whole);
}

/** An OCSP response about one certificate. Its signature is checked only by `isSignedFor`. */
export class OcspResponse {
  readonly der: Buffer;
  /** The data, the algorithm, the signature and perhaps certificates. */
  readonly signed: Der;
  readonly id: Der;
  readonly responder: DistinguishedName | Buffer;
  readonly producedAt: number;
  readonly status: 'good' | 'revoked' | 'unknown';
  readonly revokedAt: number | undefined;
  /** RFC 5280's number for it. */
  readonly revocationReason: number | undefined;
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;

  constructor(der: Buffer) {
    this.der = der;
    const outer = new Der(der);
    const outcome = outer.child(0).body[0] ?? -1;
    if (outcome !== 0) throw new Error(`OCSP response not successful (${outcome}: ${FAILURES[outcome] || 'unknown'})`);
    this.signed = new Der(outer.child(1).child(0).child(1).body);
    const data = this.signed.child(0);
    const byName = data.find(TAG.field + 1);
    this.responder = byName ? new DistinguishedName(byName.child(0)) : required(data.find(TAG.field + 2)).child(0).body;
    this.producedAt = required(data.find(TAG.generalizedTime)).time();
    const [single, ...others] = required(data.find(TAG.sequence)).children();
    if (!single || others.length > 0) throw new Error('the OCSP response must be about exactly one certificate');
    this.id = single.child(0);
    this.status = STATUS[single.child(1).tag] ?? 'unknown';
    this.revokedAt = this.status === 'revoked' ? single.child(1).child(0).time() : undefined;
    this.revocationReason = this.status === 'revoked' ? single.child(1).find(TAG.field)?.child(0).body[0] : undefined;
    this.thisUpdate = single.child(2).time();
    this.nextUpdate = single.find(TAG.field)?.child(0).time();
  }

  get expired(): boolean {
    return (this.nextUpdate ?? Infinity) < Date.now();
  }

  /** Those that the responder sent along. */
  get certificates(): Certificate[] {
    const list = this.signed.find(TAG.field)?.child(0).children() ?? [];
    return list.map(({ whole }) => new Certificate(whole));
  }

  /** Whether the issuer signed it, or a responder that the issuer has certified for that (RFC 6960, section 4.2.2.2). */
  isSignedFor(issuer: Certificate): boolean {
    const now = Date.now();
    const isDelegate = (responder: Certificate): boolean =>
      responder.x509.keyUsage?.includes(OCSP_SIGNING) &&
      responder.notBefore.time() <= now + CLOCK_SKEW &&
      responder.notAfter.time() >= now &&
      responder.x509.verify(issuer.x509.publicKey);
    return [issuer, ...this.certificates.filter(isDelegate)].some((signer) => isSignedBy(this.signed, signer));
  }

  get premature(): boolean {
    return this.thisUpdate > Date.now() + CLOCK_SKEW;
  }

  isAbout(certificate: Certificate): boolean {
    const nameHash = createHash(readAlgorithm(this.id.child(0)).digest ?? 'sha1').update(certificate.issuer.der);
    return this.id.child(3).whole.equals(certificate.serial.whole) && nameHash.digest().equals(this.id.child(1).body);
  }

  /** Why it must not be stapled to this certificate, if anything. */
  objection(certificate: Certificate): string | undefined {
    if (!this.isAbout(certificate)) return 'the OCSP response is about another certificate';
    if (this.status === 'unknown') return 'the OCSP response says that the status is unknown';
    return this.expired ? 'the OCSP response is no longer valid' : undefined;
  }
}
