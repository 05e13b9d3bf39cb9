import { ocspId, OcspResponse } from '../../../protocols/x509/ocsp.ts';
import { issuerOf, type KeyPair } from '../key-pair.ts';

const ids = new WeakMap<KeyPair, string>();

/** The CertID of a certificate in hexadecimal; empty if its issuer is unknown. */
export function stapleId(pair: KeyPair): string {
  let id = ids.get(pair);
  if (id === undefined) {
    const issuer = issuerOf(pair);
    ids.set(pair, (id = (issuer ? ocspId(pair.leaf, issuer) : pair.ocsp?.id.whole)?.toString('hex') ?? ''));
  }
  return id;
}

/** The OCSP responses that were fetched. They are live state: a reload keeps them, and no TLS context depends on them. */
export class Staples {
  readonly fetched = new Map<string, OcspResponse>();

  set(id: string, der: Uint8Array | null): void {
    if (der) this.fetched.set(id, new OcspResponse(Buffer.from(der)));
    else this.fetched.delete(id);
  }

  /** The fetched response, unless the certificate's own file has a newer one. */
  responseFor(pair: KeyPair): OcspResponse | undefined {
    const own = pair.ocsp ?? undefined;
    const fetched = this.fetched.size > 0 ? this.fetched.get(stapleId(pair)) : undefined;
    return fetched && !(own && own.thisUpdate > fetched.thisUpdate) ? fetched : own;
  }
}
