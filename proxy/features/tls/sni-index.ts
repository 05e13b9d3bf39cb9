import type { KeyType } from '../../protocols/x509/certificate.ts';
import { type ClientHello, codes, EXTENSION } from './client-hello.ts';

const ECDSA_CIPHERS = new Set([0xc009, 0xc00a, 0xc023, 0xc024, 0xc02b, 0xc02c, 0xc0ac, 0xc0ad, 0xc0ae, 0xc0af, 0xcca9]);
const NONE: readonly never[] = [];

export interface Candidate {
  readonly keyType: KeyType;
  /** Host names, wildcards, `!name` to leave one out, and `*` for the default. */
  readonly filters: readonly string[];
  readonly isDefault: boolean;
}

function canUse(hello: ClientHello, type: KeyType): boolean {
  const schemes = codes(hello.list(EXTENSION.signatureAlgorithms, 2));
  if (type === 'rsa')
    return schemes.length === 0 || schemes.some((code) => (code & 0xff) === 1 || (code >= 0x804 && code <= 0x806));
  if (type !== 'ecdsa') return true;
  const signs = schemes.some((code) => code < 0x700 && (code & 0xff) === 3);
  return signs && (hello.offersTls13 || codes(hello.ciphers).some((code) => ECDSA_CIPHERS.has(code)));
}

function best<T extends Candidate>(candidates: readonly T[], hello: ClientHello): T | undefined {
  for (const type of ['ecdsa', 'rsa', 'other'] as const) {
    const found = candidates.find(({ keyType }) => keyType === type);
    if (found && canUse(hello, type)) return found;
  }
  return undefined;
}

/** Chooses a listener's certificate for a client, in the same time for ten names as for ten thousand. */
export class SniIndex<T extends Candidate> {
  private readonly byName = new Map<string, T[]>();
  private readonly defaults: T[] = [];

  constructor(candidates: readonly T[]) {
    for (const candidate of candidates) {
      if (candidate.isDefault) this.defaults.push(candidate);
      for (const filter of candidate.filters) {
        if (filter === '*' || filter.startsWith('!')) continue;
        const sharing = this.byName.get(filter);
        if (sharing) sharing.push(candidate);
        else this.byName.set(filter, [candidate]);
      }
    }
    // Under `strict-sni` none is a default, but generated certificates still need a model.
    if (this.defaults.length === 0) this.defaults.push(...candidates.slice(0, 1));
  }

  /** An exact name wins over a wildcard, and ECDSA over RSA, as far as the client can use them. */
  match(serverName: string, hello: ClientHello): T | undefined {
    const name = serverName.toLowerCase();
    const dot = name.indexOf('.');
    const exact = this.byName.get(name) ?? NONE;
    const covering = dot < 0 ? undefined : this.byName.get(`*${name.slice(dot)}`);
    const wild = covering?.filter(({ filters }) => !filters.includes(`!${name}`)) ?? NONE;
    if (exact.length + wild.length < 2) return exact[0] ?? wild[0];
    return best(exact, hello) ?? best(wild, hello) ?? exact[0] ?? wild[0];
  }

  fallback(hello: ClientHello): T | undefined {
    return (this.defaults.length > 1 && best(this.defaults, hello)) || this.defaults[0];
  }
}
