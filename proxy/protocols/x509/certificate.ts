import { createHash, X509Certificate } from 'node:crypto';
import { readAlgorithm } from './algorithms.ts';
import { Der, required, TAG } from './der.ts';
import { DistinguishedName } from './name.ts';
import { isOrdinaryCertificate } from './ordinary-certificate.ts';
import { derToPem, pemBlocks, pemToDer } from './pem.ts';

export const ALT_NAMES = '2.5.29.17';
const AUTHORITY_ACCESS = '1.3.6.1.5.5.7.1.1';
const OCSP_ACCESS = '1.3.6.1.5.5.7.48.1';
export const ALT_NAME = { email: 0x81, dns: 0x82, uri: 0x86, ip: 0x87 } as const;
const CURVE_BITS: Record<string, number> = { prime256v1: 256 };

export type KeyType = 'ecdsa' | 'rsa' | 'other';

/** An X.509 certificate. It holds only its bytes and reads fields on demand, since a config may have thousands. */
export class Certificate {
  readonly der: Buffer;
  private opened: X509Certificate | undefined;
  /** Null until it has been looked for. Each change of a crt-list asks again, for every certificate in it. */
  private responder: string | undefined | null = null;

  constructor(der: Buffer, opened?: X509Certificate) {
    this.der = der;
    this.opened = opened;
  }

  static allIn(pem: string): Certificate[] {
    return pemBlocks(pem)
      .filter(({ label }) => /^(X509 |TRUSTED )?CERTIFICATE$/.test(label))
      .map(({ text }) => new Certificate(new Der(pemToDer(text)).whole));
  }

  /** OpenSSL's reading, for signatures and keys. */
  get x509(): X509Certificate {
    return (this.opened ??= new X509Certificate(this.der));
  }

  /** The same without keeping it, which would take several times the certificate's size. */
  open(): X509Certificate {
    return this.opened ?? new X509Certificate(this.der);
  }

  get pem(): string {
    return derToPem('CERTIFICATE', this.der);
  }

  get version(): number {
    return (this.body().find(TAG.field)?.child(0).body[0] ?? 0) + 1;
  }

  get serial(): Der {
    return this.field(0);
  }

  get signatureAlgorithm(): string {
    return readAlgorithm(this.field(1)).short;
  }

  get issuer(): DistinguishedName {
    return new DistinguishedName(this.field(2));
  }

  get notBefore(): Der {
    return this.field(3).child(0);
  }

  get notAfter(): Der {
    return this.field(3).child(1);
  }

  get subject(): DistinguishedName {
    return new DistinguishedName(this.field(4));
  }

  /** The public key with its algorithm. */
  get keyInfo(): Buffer {
    return this.field(5).whole;
  }

  get publicKey(): Buffer {
    return this.field(5).child(1).body.subarray(1);
  }

  get keyAlgorithm(): string {
    return readAlgorithm(this.field(5).child(0)).short;
  }

  get keyType(): KeyType {
    const algorithm = this.keyAlgorithm;
    return algorithm === 'id-ecPublicKey' ? 'ecdsa' : algorithm === 'rsaEncryption' ? 'rsa' : 'other';
  }

  /** Such as `RSA2048` or `EC256`. */
  get keyLabel(): string {
    const { asymmetricKeyType = '', asymmetricKeyDetails = {} } = this.x509.publicKey;
    const { namedCurve = '', modulusLength } = asymmetricKeyDetails;
    const bits = modulusLength ?? CURVE_BITS[namedCurve] ?? /\d{3}/.exec(namedCurve)?.[0] ?? '';
    return `${asymmetricKeyType.toUpperCase()}${bits}`;
  }

  get sha1(): Buffer {
    return createHash('sha1').update(this.der).digest();
  }

  get selfIssued(): boolean {
    return this.subject.equals(this.issuer);
  }

  get altNames(): Der[] {
    return this.extension(ALT_NAMES)?.children() ?? [];
  }

  get dnsNames(): string[] {
    return this.altNames.filter(({ tag }) => tag === ALT_NAME.dns).map(({ body }) => body.toString('latin1'));
  }

  /** The alternative DNS names and the common names, in lower case. */
  get hostNames(): string[] {
    return [...new Set([...this.dnsNames, ...this.subject.values('CN')].map((name) => name.toLowerCase()))];
  }

  /** Where its OCSP responder is. */
  get ocspUrl(): string | undefined {
    if (this.responder !== null) return this.responder;
    const places = this.extension(AUTHORITY_ACCESS)?.children() ?? [];
    const place = places.find((each) => each.child(0).oid() === OCSP_ACCESS);
    return (this.responder = place?.find(ALT_NAME.uri)?.body.toString('latin1'));
  }

  /** Each is a sequence of OID, `critical` if set, and value. */
  get extensions(): Der[] {
    return (
      this.body()
        .find(TAG.field + 3)
        ?.child(0)
        .children() ?? []
    );
  }

  extension(oid: string): Der | undefined {
    const found = this.extensions.find((extension) => extension.child(0).oid() === oid);
    return found && new Der(required(found.find(TAG.octetString)).body);
  }

  /** Throws if OpenSSL, or this class, cannot read it. */
  readAll(): unknown {
    if (!isOrdinaryCertificate(this.der)) this.open();
    return [this.hostNames, this.keyType, this.notBefore.time(), this.notAfter.time()];
  }

  private body(): Der {
    return new Der(this.der).child(0);
  }

  private field(index: number): Der {
    const fields = this.body().children();
    return required(fields[fields[0]?.tag === TAG.field ? index + 1 : index]);
  }
}
