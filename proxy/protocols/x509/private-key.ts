import { createPrivateKey, type KeyObject } from 'node:crypto';
import { Der, encode, TAG } from './der.ts';
import { derToPem, pemToDer } from './pem.ts';

/** PKCS #8's version 0, and its algorithm for an RSA key. */
const RSA_HEAD = Buffer.from('020100300d06092a864886f70d0101010500', 'hex');
const EC_KEY = '1.2.840.10045.2.1';

interface BareKey {
  key: Buffer;
  type: 'pkcs1' | 'sec1';
}

/**
 * As `createPrivateKey`, in a third of its time. Given PEM, OpenSSL 3 tries every decoder that it has, so a key in one of
 * the usual forms is handed over with its type named. OpenSSL still reads and checks the key itself.
 */
export function readPrivateKey(pem: string): KeyObject {
  try {
    const bare = unwrap(pem);
    if (bare) return createPrivateKey({ format: 'der', ...bare });
  } catch {
    // The message for a damaged key comes from below.
  }
  return createPrivateKey(pem);
}

function unwrap(pem: string): BareKey | null {
  const label = /^-----BEGIN ((?:RSA |EC )?PRIVATE KEY)-----\n/.exec(pem)?.[1];
  if (!label) return null;
  const outer = new Der(pemToDer(pem));
  // Node's base64 passes over characters that OpenSSL's refuses.
  if (derToPem(label, outer.whole) !== pem || outer.tag !== TAG.sequence) return null;
  if (label !== 'PRIVATE KEY') return bareKey(outer, label.startsWith('RSA') ? 'pkcs1' : 'sec1');
  const parts = outer.children();
  const [version, algorithm, content] = parts;
  if (algorithm?.tag !== TAG.sequence || parts.length !== 3 || content!.tag !== TAG.octetString) return null;
  const inner = new Der(content!.body);
  if (outer.body.subarray(0, RSA_HEAD.length).equals(RSA_HEAD)) return bareKey(inner, 'pkcs1');
  const [kind, curve, more] = algorithm.children();
  const isEc = kind?.tag === TAG.oid && kind.oid() === EC_KEY && curve?.tag === TAG.oid && !more;
  if (!isEc || !version!.whole.equals(RSA_HEAD.subarray(0, 3)) || inner.tag !== TAG.sequence) return null;
  // Inside PKCS #8, an EC key leaves its curve to the wrapper.
  const fields = inner.children().map(({ whole }) => whole);
  if (!inner.find(TAG.field)) fields.splice(2, 0, encode(TAG.field, curve.whole));
  else if (!inner.find(TAG.field)!.body.equals(curve.whole)) return null;
  return bareKey(new Der(encode(TAG.sequence, ...fields)), 'sec1');
}

/** OpenSSL would also take a key of the other type, or a wrapped one, which it refuses under this label. */
function bareKey(key: Der, type: BareKey['type']): BareKey | null {
  return key.child(1).tag === (type === 'pkcs1' ? TAG.integer : TAG.octetString) ? { key: key.whole, type } : null;
}
