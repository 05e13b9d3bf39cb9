/**
 * What the proxy and the controller agree on when a token names a key that the config does not have. The proxy passes the
 * token to the controller, which fetches the keys again. If the signature is good, the controller answers with a proof.
 */
import { createHmac } from 'node:crypto';
import { digest } from './names.ts';
import type { Reach } from './reach.ts';

export const KEYS_PATH = '/keys/';
/** An HMAC of the token, in base64. Another program that has taken the controller's port cannot make it. */
export const PROOF_HEADER = 'x-token-proof';

export function keySetId(url: string, reach: Reach): string {
  return digest(`${reach} ${url}`);
}

/** `folderSecret` is known only to those who can read the config folder. */
export function proofKey(folderSecret: string, id: string): Buffer {
  return createHmac('sha256', folderSecret).update(id).digest();
}
