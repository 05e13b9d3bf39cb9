import { createPrivateKey, type KeyObject } from 'node:crypto';
import type { Scope } from '../../config/scope.ts';
import type { Stream } from '../../core/stream.ts';
import { decryptToken } from '../../expressions/converters/jwe.ts';
import { checkToken, compileAlgorithm, loadPublicKey, Outcome } from '../../expressions/converters/jwt.ts';
import { converterWith } from '../../expressions/rows.ts';
import type { ConverterKeyword } from '../../expressions/sample.ts';
import { isVariableName, textArgument } from '../../expressions/variables/variable.ts';
import { requireWorker } from '../../expressions/worker-only.ts';
import { CertificateFinder } from './config/certificates.ts';
import { loadPem } from './config/files.ts';
import { loadPair, requireKey } from './config/load-pair.ts';
import type { KeyPair } from './key-pair.ts';

type Found = KeyPair | Outcome.UnknownKey | Outcome.UnavailableKey;

function lookUp(name: string, { runtime }: Stream): Found {
  const { cert, jwt } = runtime.tls.store.inventory;
  const pair = cert.get(name);
  return !pair ? Outcome.UnknownKey : jwt.has(name) ? pair : Outcome.UnavailableKey;
}

/** A file that no crt-store has is loaded for tokens. Either can be replaced or withdrawn at run time. */
function compileCertificate(
  given: string,
  scope: Scope,
  check = (pair: KeyPair): KeyPair => pair,
): (stream: Stream) => Found {
  if (isVariableName(given)) {
    requireWorker(given, scope);
    const nameOf = textArgument(given);
    return (stream) => lookUp(nameOf(stream) ?? '', stream);
  }
  const stored = new CertificateFinder(scope).stored(given);
  const pair = check(stored ?? { ...loadPair(scope, { crt: given }), jwt: true });
  const { proxy } = scope;
  if (proxy && !stored) proxy.jwtCertificates = [...(proxy.jwtCertificates ?? []), pair];
  const asLoaded = pair.jwt ? pair : Outcome.UnavailableKey;
  // A health check runs in the master, whose streams have no runtime.
  if (!proxy || scope.phase === 'check') return () => asLoaded;
  return (stream) => (stream.runtime.tls.store.isEdited ? lookUp(pair.name, stream) : asLoaded);
}

function cached(make: (pair: KeyPair) => KeyObject): (pair: KeyPair) => KeyObject {
  const keys = new WeakMap<KeyPair, KeyObject>();
  return (pair) => {
    if (!keys.has(pair)) keys.set(pair, make(pair));
    return keys.get(pair)!;
  };
}

const publicKeyOf = cached(({ leaf }) => leaf.x509.publicKey);
const privateKeyOf = cached(({ key }) => createPrivateKey(key));

/** A bare public key will do too, as it does for `jwt_verify`. */
function compilePublicKey(given: string, scope: Scope): (stream: Stream) => KeyObject | Outcome {
  const isFile = !isVariableName(given) && scope.inspect(given).kind === 'file';
  if (isFile && loadPem(scope, given).certificates.length === 0) {
    const key = loadPublicKey(given, scope);
    return () => key;
  }
  const [find, nameOf] = [compileCertificate(given, scope), textArgument(given)];
  const { jwtKeys } = scope.global.samples;
  return (stream) => {
    const found = find(stream);
    if (typeof found === 'object') return publicKeyOf(found);
    return (found === Outcome.UnknownKey && jwtKeys.get(nameOf(stream) ?? '')?.deref()) || found;
  };
}

export const JWT_CONVERTERS: readonly ConverterKeyword[] = [
  converterWith(
    'jwt_verify_cert(<algorithm>,<certificate>)',
    'str',
    'sint',
    'Like `jwt_verify`, with a certificate that can be replaced at run time. An HMAC algorithm gives -2.',
    ([algorithm = '', given = ''], scope) => {
      const [algorithmOf, nameOf] = [compileAlgorithm(algorithm), textArgument(given)];
      const keyOf = compilePublicKey(given, scope);
      return (token, stream) => {
        const name = algorithmOf(stream);
        if (name === undefined || nameOf(stream) === undefined) return undefined;
        return name.startsWith('HS') ? Outcome.UnmanagedAlgorithm : checkToken(token, name, keyOf(stream));
      };
    },
  ),
  converterWith(
    'jwt_decrypt_cert(<certificate>)',
    'str',
    'bin',
    'The content of an encrypted token, given a certificate with its key, or a variable that names one.',
    ([given = ''], scope) => {
      const find = compileCertificate(given, scope, requireKey);
      const allowed = scope.global.samples.jwe;
      return (token, stream) => {
        const found = find(stream);
        return typeof found === 'object' && found.key ? decryptToken(token, privateKeyOf(found), allowed) : undefined;
      };
    },
  ),
];
