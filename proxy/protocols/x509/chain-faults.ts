/**
 * Node reports only the last fault that OpenSSL found in a chain, and not its depth. That cannot decide `crt-ignore-err`:
 * "expired" would hide "signed by a stranger". So once OpenSSL has objected, the chain is walked here to list the rest.
 * The list only ever adds reasons to refuse.
 */
import type { Certificate } from './certificate.ts';
import { isSignedBy, type RevocationList } from './crl.ts';
import { TAG } from './der.ts';
import { VERIFY } from './verify-codes.ts';

export interface ChainFault {
  /** 0 for the peer's own certificate. */
  depth: number;
  code: number;
}

export interface Trust {
  authorities: Certificate[];
  revocations: RevocationList[];
}

const MAX_DEPTH = 10;
const BASIC_CONSTRAINTS = '2.5.29.19';
const NAME_CONSTRAINTS = '2.5.29.30';
const KEY_USAGE = '2.5.29.15';
const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';
const SIGNS_OR_AGREES = 0x88;
const KNOWN_CRITICAL = /^2\.5\.29\.(15|17|19|30|31|32|33|36|37|54)$/;

export function buildChain(leaf: Certificate, sent: Certificate[], trusted: Certificate[]): Certificate[] {
  const chain = [leaf];
  for (let top = leaf; chain.length < MAX_DEPTH;) {
    if (top.selfIssued && top.x509.checkIssued(top.x509)) break;
    const { issuer: wanted, x509 } = top;
    const issued = (one: Certificate): boolean =>
      !chain.includes(one) && one.subject.equals(wanted) && x509.checkIssued(one.x509);
    const issuer = trusted.find(issued) ?? (trusted.includes(top) ? undefined : sent.find(issued));
    if (!issuer) break;
    chain.push((top = issuer));
  }
  return chain;
}

function anchorFaults(top: Certificate, depth: number, trusted: Certificate[]): number[] {
  const known = trusted.some(({ der }) => der.equals(top.der));
  if (top.selfIssued) {
    return known ? [] : [depth === 0 ? VERIFY.DEPTH_ZERO_SELF_SIGNED_CERT : VERIFY.SELF_SIGNED_CERT_IN_CHAIN];
  }
  return [known && depth > 0 ? VERIFY.UNABLE_TO_GET_ISSUER_CERT : VERIFY.UNABLE_TO_GET_ISSUER_CERT_LOCALLY];
}

function* usageFaults(certificate: Certificate, depth: number): Generator<number> {
  const { x509, extensions } = certificate;
  if (extensions.some((one) => one.find(TAG.boolean)?.body[0] && !KNOWN_CRITICAL.test(one.child(0).oid()))) {
    yield VERIFY.UNHANDLED_CRITICAL_EXTENSION;
  }
  // Node's `keyUsage` is the extended key usage.
  if (x509.keyUsage && !x509.keyUsage.includes(CLIENT_AUTH)) yield VERIFY.INVALID_PURPOSE;
  if ((x509.publicKey.asymmetricKeyDetails?.modulusLength ?? Infinity) < 1024) {
    yield depth === 0 ? VERIFY.EE_KEY_TOO_SMALL : VERIFY.CA_KEY_TOO_SMALL;
  }
  if (!certificate.selfIssued && /MD5|SHA1$/.test(certificate.signatureAlgorithm)) yield VERIFY.CA_MD_TOO_WEAK;
  if (depth === 0) {
    if (((certificate.extension(KEY_USAGE)?.body[1] ?? 0xff) & SIGNS_OR_AGREES) === 0) yield VERIFY.INVALID_PURPOSE;
    return;
  }
  if (!x509.ca && !(certificate.version === 1 && certificate.selfIssued)) yield VERIFY.INVALID_CA;
  const pathLength = certificate.extension(BASIC_CONSTRAINTS)?.find(TAG.integer)?.body[0] ?? Infinity;
  if (depth - 1 > pathLength) yield VERIFY.PATH_LENGTH_EXCEEDED;
  // Name constraints are not evaluated here, so they count as broken.
  if (certificate.extension(NAME_CONSTRAINTS)) yield VERIFY.PERMITTED_VIOLATION;
}

function* revocationFaults(
  certificate: Certificate,
  signer: Certificate | undefined,
  lists: RevocationList[],
): Generator<number> {
  if (lists.length === 0) return;
  const named = lists.filter((list) => list.issuer.equals(certificate.issuer));
  const [list] = named.toSorted((a, b) => b.lastUpdate - a.lastUpdate);
  if (!list) return yield VERIFY.UNABLE_TO_GET_CRL;
  if (signer && !isSignedBy(list.signed, signer)) yield VERIFY.CRL_SIGNATURE_FAILURE;
  if (list.lastUpdate > Date.now()) yield VERIFY.CRL_NOT_YET_VALID;
  if ((list.nextUpdate ?? Infinity) < Date.now()) yield VERIFY.CRL_HAS_EXPIRED;
  if (named.some((one) => one.revokes(certificate))) yield VERIFY.CERT_REVOKED;
}

function* validityFaults(certificate: Certificate, signer: Certificate | undefined, depth: number): Generator<number> {
  if (!signer && depth === 0) yield VERIFY.UNABLE_TO_VERIFY_LEAF_SIGNATURE;
  if (signer && signer !== certificate && !certificate.x509.verify(signer.x509.publicKey)) {
    yield VERIFY.CERT_SIGNATURE_FAILURE;
  }
  if (certificate.notBefore.time() > Date.now()) yield VERIFY.CERT_NOT_YET_VALID;
  if (certificate.notAfter.time() < Date.now()) yield VERIFY.CERT_HAS_EXPIRED;
}

/** Every fault in a client's chain, in the order in which OpenSSL meets them. */
export function chainFaults(leaf: Certificate, sent: Certificate[], trust: Trust): ChainFault[] {
  const chain = buildChain(leaf, sent, trust.authorities);
  const signer = (one: Certificate, depth: number): Certificate | undefined =>
    chain[depth + 1] ?? (one.selfIssued ? one : undefined);
  const each = (find: (one: Certificate, depth: number) => Iterable<number>): ChainFault[][] =>
    chain.map((one, depth) => Array.from(find(one, depth), (code) => ({ depth, code })));
  return [
    ...each((one, depth) => (depth === chain.length - 1 ? anchorFaults(one, depth, trust.authorities) : [])),
    ...each(usageFaults),
    ...each((one, depth) => revocationFaults(one, signer(one, depth), trust.revocations)),
    ...each((one, depth) => validityFaults(one, signer(one, depth), depth)).toReversed(),
  ].flat();
}
