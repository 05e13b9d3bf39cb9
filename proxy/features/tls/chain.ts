import type { Certificate } from '../../protocols/x509/certificate.ts';
import type { KeyPair } from './key-pair.ts';
import type { TlsGlobals } from './settings.ts';

/** The chain that goes with a certificate: the one in its own file, or else one from `issuers-chain-path`. */
export function completeChain(
  leaf: Certificate,
  given: readonly Certificate[],
  { issuerChains, skipSelfIssuedCa }: TlsGlobals,
): Pick<KeyPair, 'chain' | 'chainFile' | 'issuer'> {
  const shared =
    given.length > 0
      ? undefined
      : issuerChains.find(
          ({ certificates: [first] }) => first?.subject.equals(leaf.issuer) && leaf.x509.checkIssued(first.x509),
        );
  const whole = shared?.certificates ?? given;
  return {
    chain: skipSelfIssuedCa ? whole.filter(({ selfIssued }) => !selfIssued) : whole,
    chainFile: shared?.name,
    issuer: whole[0],
  };
}
