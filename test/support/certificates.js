/**
 * Test certificates. Each has `cert`, `key` and `pem` (certificate, intermediates and key: a `crt` file), so it can be
 * passed as it is to `tls.createServer` or spread into `tls.connect`. ECDSA takes milliseconds; RSA, a few hundred.
 * @example
 * const ca = await createCa();
 * const site = await ca.issue('a.test', { altNames: ['a.test', '*.a.test', '127.0.0.1'] });
 * await startProxy({ files: { 'a.pem': site.pem, 'ca.pem': ca.cert, 'crl.pem': await ca.crl([site]) }, config });
 */
import 'reflect-metadata';
import { KeyObject, randomBytes, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';

const DAY = 86_400_000;
const ALGORITHMS = {
  ecdsa: { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' },
  rsa: { name: 'RSASSA-PKCS1-v1_5', modulusLength: 2048, publicExponent: new Uint8Array([1, 0, 1]), hash: 'SHA-256' },
};

/**
 * @param {string} name a common name, or a whole subject such as `C=FR, O=Shop, CN=alice`
 * @param {object} options
 * @param {string[]} [options.altNames] DNS names, URIs and addresses; by default the common name if it is a host name
 * @param {'ecdsa' | 'rsa'} [options.type]
 * @param {boolean} [options.expired] or give `notBefore` and `notAfter`
 * @param {string} [options.serial] in hexadecimal
 * @param {string} [options.ocsp] the URL of its OCSP responder
 * @param {boolean} [options.signsOcsp] whether it may answer for its issuer
 * @param {object} [options.publicKey] someone else's key to certify; only `cert` is of use then
 */
async function create(name, options, issuer, isCa) {
  const { type = 'ecdsa', expired = false, serial = `4${randomBytes(8).toString('hex').slice(1)}` } = options;
  const { altNames = !isCa && /^[\w*.-]+$/.test(name) ? [name] : [] } = options;
  const keys = await webcrypto.subtle.generateKey(ALGORITHMS[type], true, ['sign', 'verify']);
  const subject = name.includes('=') ? name : `CN=${name}`;
  const self = { subject, ownKey: keys.publicKey, signingKey: keys.privateKey, signingAlgorithm: ALGORITHMS[type] };
  const signer = issuer ?? self;
  const names = altNames.map((value) => ({ type: isIP(value) ? 'ip' : value.includes('://') ? 'url' : 'dns', value }));
  const made = await x509.X509CertificateGenerator.create({
    ...signer,
    subject,
    issuer: signer.subject,
    serialNumber: serial,
    publicKey: options.publicKey ?? keys.publicKey,
    notBefore: options.notBefore ?? new Date(Date.now() - 2 * DAY),
    notAfter: options.notAfter ?? new Date(Date.now() + (expired ? -1 : 90) * DAY),
    extensions: [
      new x509.BasicConstraintsExtension(isCa, undefined, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
      await x509.AuthorityKeyIdentifierExtension.create(signer.ownKey),
      ...(options.ocsp ? [new x509.AuthorityInfoAccessExtension({ ocsp: options.ocsp })] : []),
      ...(options.signsOcsp ? [new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.ocspSigning])] : []),
      ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
    ],
  });
  const own = `${made.toString('pem').trim()}\n`;
  const cert = own + (issuer?.chain ?? '');
  const key = KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' });
  const result = { cert, key, pem: cert + key, serial: serial.toUpperCase(), der: Buffer.from(made.rawData) };
  return isCa ? { ...result, ...authority({ ...self, chain: issuer ? cert : '' }) } : result;
}

function authority(self) {
  return {
    /** A certificate for a server or a client. */
    issue: (name, options = {}) => create(name, options, self, false),
    intermediate: (name, options = {}) => create(name, options, self, true),
    /** A revocation list, as PEM. */
    async crl(revoked = []) {
      const thisUpdate = new Date(Date.now() - DAY);
      const list = await x509.X509CrlGenerator.create({
        ...self,
        issuer: self.subject,
        thisUpdate,
        nextUpdate: new Date(Date.now() + 30 * DAY),
        entries: revoked.map(({ serial }) => ({ serialNumber: serial, revocationDate: thisUpdate })),
      });
      return `${x509.PemConverter.encode(list.rawData, 'X509 CRL').trim()}\n`;
    },
  };
}

/** A root CA, with `issue(name, options)`, `intermediate(name)` and `crl(revoked)`. */
export function createCa(name = 'Test CA', options = {}) {
  return create(name, options, undefined, true);
}

export function selfSigned(name, options = {}) {
  return create(name, options, undefined, false);
}
