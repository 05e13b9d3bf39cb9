// The texts of the `show ssl` commands. Scripts parse them, so they follow HAProxy's to the letter.
import { readAlgorithm } from '../../../protocols/x509/algorithms.ts';
import { ALT_NAME, type Certificate } from '../../../protocols/x509/certificate.ts';
import type { RevocationList } from '../../../protocols/x509/crl.ts';
import type { Der } from '../../../protocols/x509/der.ts';
import { ocspId, type OcspResponse } from '../../../protocols/x509/ocsp.ts';
import type { KeyPair } from '../key-pair.ts';

const hex = (bytes: Buffer): string => bytes.toString('hex').toUpperCase();

/** `Apr  1 07:40:53 2021 GMT` */
function date(time: number): string {
  const [, day = '', month, year, clock] = new Date(time).toUTCString().split(' ');
  return `${month} ${day.replace(/^0/, ' ')} ${clock} ${year} GMT`;
}

export function describeCertificate(certificate: Certificate): string[] {
  const names = certificate.altNames.map(({ tag, body }) =>
    tag === ALT_NAME.dns ? `DNS:${body.toString('latin1')}` : '',
  );
  return [
    `Serial: ${hex(certificate.serial.magnitude())}`,
    `notBefore: ${date(certificate.notBefore.time())}`,
    `notAfter: ${date(certificate.notAfter.time())}`,
    `Subject Alternative Name: ${names.join(', ')}`,
    `Algorithm: ${certificate.keyLabel}`,
    `SHA1 FingerPrint: ${hex(certificate.sha1)}`,
    `Subject: ${certificate.subject.oneLine()}`,
    `Issuer: ${certificate.issuer.oneLine()}`,
  ];
}

export function ocspKey({ leaf, issuer, chain, ocsp }: KeyPair): string {
  const signer = issuer ?? chain[0];
  if (ocsp === undefined) return '';
  return (signer ? ocspId(leaf, signer) : ocsp?.id.whole)?.toString('hex') ?? '';
}

export function describePair(pair: KeyPair | null): string[] {
  if (!pair) return ['OCSP Response Key: '];
  return [
    ...describeCertificate(pair.leaf),
    ...pair.chain.flatMap(({ subject, issuer }) => [
      `Chain Subject: ${subject.oneLine()}`,
      `Chain Issuer: ${issuer.oneLine()}`,
    ]),
    `OCSP Response Key: ${ocspKey(pair)}`,
  ];
}

export function describeRevocations(list: RevocationList): string[] {
  const revoked = list
    .revoked()
    .flatMap(({ serial, date: when }) => [
      `    Serial Number: ${hex(serial)}`,
      `        Revocation Date: ${date(when)}`,
    ]);
  return [
    `Version ${list.version}`,
    `Signature Algorithm: ${list.signatureAlgorithm}`,
    `Issuer: ${list.issuer.oneLine()}`,
    `Last Update: ${date(list.lastUpdate)}`,
    `Next Update: ${list.nextUpdate === undefined ? 'NONE' : date(list.nextUpdate)}`,
    revoked.length > 0 ? 'Revoked Certificates:' : 'No Revoked Certificates.',
    ...revoked,
  ];
}

export function describeOcspId(id: Der, indent: string): string[] {
  return [
    `${indent}Issuer Name Hash: ${hex(id.child(1).body)}`,
    `${indent}Issuer Key Hash: ${hex(id.child(2).body)}`,
    `${indent}Serial Number: ${hex(id.child(3).magnitude())}`,
  ];
}

export function describeOcsp(response: OcspResponse): string[] {
  const { responder, revokedAt, nextUpdate } = response;
  const name = Buffer.isBuffer(responder)
    ? hex(responder)
    : responder.attributes.map(({ type, value }) => `${type} = ${value}`).join(', ');
  return [
    'OCSP Response Data:',
    '    OCSP Response Status: successful (0x0)',
    '    Response Type: Basic OCSP Response',
    '    Version: 1 (0x0)',
    `    Responder Id: ${name}`,
    `    Produced At: ${date(response.producedAt)}`,
    '    Responses:',
    '    Certificate ID:',
    `      Hash Algorithm: ${readAlgorithm(response.id.child(0)).long}`,
    ...describeOcspId(response.id, '      '),
    `    Cert Status: ${response.status}`,
    ...(revokedAt === undefined ? [] : [`    Revocation Time: ${date(revokedAt)}`]),
    `    This Update: ${date(response.thisUpdate)}`,
    ...(nextUpdate === undefined ? [] : [`    Next Update: ${date(nextUpdate)}`]),
  ];
}
