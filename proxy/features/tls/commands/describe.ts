// The texts of the `show ssl` commands. Scripts parse them, so they follow HAProxy's to the letter.
import { readAlgorithm } from '../../../protocols/x509/algorithms.ts';
import { ALT_NAME, type Certificate } from '../../../protocols/x509/certificate.ts';
import type { RevocationList } from '../../../protocols/x509/crl.ts';
import type { Der } from '../../../protocols/x509/der.ts';
import type { OcspResponse } from '../../../protocols/x509/ocsp.ts';
import { updatesOcsp } from '../config/ocsp-update.ts';
import type { Inventory } from '../inventory.ts';
import type { KeyPair } from '../key-pair.ts';
import { stapleId } from '../ocsp/staples.ts';

const hex = (bytes: Buffer): string => bytes.toString('hex').toUpperCase();

/** `Apr  1 07:40:53 2021 GMT` */
export function date(time: number): string {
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

function describeFiles({ files }: KeyPair, inventory: Inventory, name: string): string[] {
  if (!files) return [];
  const { crt, key, ocsp, issuer } = files;
  // For a plain `crt`, HAProxy names the files that it looked for, whether or not it found them.
  const isPlain = inventory.isNamedDirectly(name);
  const stem = inventory.globals.extraFilesDropExtension ? crt.replace(/\.crt$/, '') : crt;
  const named = {
    Crt: crt,
    Key: key ?? (isPlain && crt),
    OCSP: ocsp ?? (isPlain && `${stem}.ocsp`),
    'OCSP Issuer': issuer ?? (isPlain && ocsp && `${stem}.issuer`),
    SCTL: isPlain && `${stem}.sctl`,
  };
  return Object.entries(named).flatMap(([part, file]) => (file ? `${part} filename: ${file}` : []));
}

/** All that follows the line with the name. */
export function describePair(name: string, pair: KeyPair | null, inventory: Inventory, status: string): string[] {
  const options = [
    `Option: ocsp-update ${pair?.ocspUpdate ? 'on' : 'off'}`,
    `Option: jwt ${inventory.jwt.has(name) ? 'on' : 'off'}`,
    `Status: ${status}`,
  ];
  if (!pair) return [...options, 'OCSP Response Key: '];
  return [
    ...describeFiles(pair, inventory, name),
    ...options,
    ...(pair.chainFile ? [`Chain Filename: ${pair.chainFile}`] : []),
    ...describeCertificate(pair.leaf),
    ...pair.chain.flatMap(({ subject, issuer }) => [
      `Chain Subject: ${subject.oneLine()}`,
      `Chain Issuer: ${issuer.oneLine()}`,
    ]),
    `OCSP Response Key: ${isStapled(pair, inventory) ? stapleId(pair) : ''}`,
  ];
}

/** Whether it has a place for an OCSP response: an `.ocsp` file, even an empty one, or automatic updates. */
export function isStapled(pair: KeyPair, { globals }: Inventory): boolean {
  return pair.ocsp !== undefined || (updatesOcsp(pair, globals) && pair.leaf.ocspUrl !== undefined);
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

const REVOCATION_REASONS = [
  'unspecified',
  'keyCompromise',
  'cACompromise',
  'affiliationChanged',
  'superseded',
  'cessationOfOperation',
  'certificateHold',
  undefined,
  'removeFromCRL',
];

function describeSignature(signed: Der): string[] {
  const bytes = signed
    .child(2)
    .body.subarray(1)
    .toString('hex')
    .replace(/..(?!$)/g, '$&:');
  const rows = (bytes.match(/.{1,54}/g) ?? []).map((row) => `        ${row}`);
  return [`    Signature Algorithm: ${readAlgorithm(signed.child(1)).long}`, '    Signature Value:', ...rows];
}

export function describeOcsp(response: OcspResponse): string[] {
  const { responder, revokedAt, revocationReason: reason, nextUpdate } = response;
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
    ...(reason === undefined
      ? []
      : [`    Revocation Reason: ${REVOCATION_REASONS[reason] ?? '(UNKNOWN)'} (0x${reason.toString(16)})`]),
    `    This Update: ${date(response.thisUpdate)}`,
    ...(nextUpdate === undefined ? [] : [`    Next Update: ${date(nextUpdate)}`]),
    ' ',
    ...describeSignature(response.signed),
    ...response.certificates.map(({ pem }) => pem.trimEnd()),
  ];
}
