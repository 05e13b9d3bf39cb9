import { createHash } from 'node:crypto';
import { readAlgorithm } from './algorithms.ts';
import type { Certificate } from './certificate.ts';
import { Der, encode, required, TAG } from './der.ts';
import { DistinguishedName } from './name.ts';

const SHA1_IDENTIFIER = Buffer.from('300906052b0e03021a0500', 'hex');
const STATUS: Record<number, 'good' | 'revoked'> = { 0x80: 'good', 0xa1: 'revoked' };

/** The CertID by which OCSP names a certificate. */
export function ocspId(certificate: Certificate, issuer: Certificate): Buffer {
  const hash = (data: Buffer): Buffer => encode(TAG.octetString, createHash('sha1').update(data).digest());
  const { issuer: name, serial } = certificate;
  return encode(TAG.sequence, SHA1_IDENTIFIER, hash(name.der), hash(issuer.publicKey), serial.whole);
}

/** An OCSP response about one certificate. Its signature is for clients to check. */
export class OcspResponse {
  readonly der: Buffer;
  readonly id: Der;
  readonly responder: DistinguishedName | Buffer;
  readonly producedAt: number;
  readonly status: 'good' | 'revoked' | 'unknown';
  readonly revokedAt: number | undefined;
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;

  constructor(der: Buffer) {
    this.der = der;
    const outer = new Der(der);
    if (outer.child(0).body[0] !== 0) throw new Error('the OCSP response is not a successful one');
    const data = new Der(outer.child(1).child(0).child(1).body).child(0);
    const byName = data.find(TAG.field + 1);
    this.responder = byName ? new DistinguishedName(byName.child(0)) : required(data.find(TAG.field + 2)).child(0).body;
    this.producedAt = required(data.find(TAG.generalizedTime)).time();
    const [single, ...others] = required(data.find(TAG.sequence)).children();
    if (!single || others.length > 0) throw new Error('the OCSP response must be about exactly one certificate');
    this.id = single.child(0);
    this.status = STATUS[single.child(1).tag] ?? 'unknown';
    this.revokedAt = this.status === 'revoked' ? single.child(1).child(0).time() : undefined;
    this.thisUpdate = single.child(2).time();
    this.nextUpdate = single.find(TAG.field)?.child(0).time();
  }

  get expired(): boolean {
    return (this.nextUpdate ?? Infinity) < Date.now();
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
