import { createHmac } from 'node:crypto';
import type { JWK } from 'jose';
import { proofKey } from '../model/key-rotation.ts';
import type { KeySets } from './key-sets.ts';

/** Those that the proxy takes from a key set. */
const ALGORITHMS = ['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => `${family}${bits}`));

/**
 * Checks the signature of a token whose key the proxy does not have yet, and gives the proof if it is good.
 * The claims are the proxy's to check.
 */
export async function proveSignature(
  keySets: KeySets,
  folderSecret: string,
  id: string,
  token: string,
): Promise<string | undefined> {
  const { compactVerify, createLocalJWKSet, decodeProtectedHeader } = await import('jose');
  try {
    const { kid } = decodeProtectedHeader(token);
    if (typeof kid !== 'string') return undefined;
    const keys = (await keySets.keysNamed(id, kid)) as JWK[];
    await compactVerify(token, createLocalJWKSet({ keys }), { algorithms: ALGORITHMS });
  } catch {
    return undefined;
  }
  return createHmac('sha256', proofKey(folderSecret, id)).update(token).digest('base64');
}
