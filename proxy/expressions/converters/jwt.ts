import { constants, createHmac, createPublicKey, type KeyObject, timingSafeEqual, verify } from 'node:crypto';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { converterWith } from '../rows.ts';
import type { Convert, ConverterKeyword, Evaluate } from '../sample.ts';
import { isVariableName, textArgument } from '../variables/variable.ts';
import { decodeBase64Url } from './encodings.ts';
import { compileJsonQuery } from './json-path.ts';

export const enum Outcome {
  Valid = 1,
  Forged = 0,
  UnknownAlgorithm = -1,
  UnmanagedAlgorithm = -2,
  InvalidToken = -3,
  UnknownKey = -5,
  UnavailableKey = -7,
}

const ALGORITHM = /^(?:(HS|RS|PS|ES)(256|384|512)|none)$/;
const KEY_TYPES: Readonly<Record<string, readonly string[]>> = { RS: ['rsa'], PS: ['rsa', 'rsa-pss'], ES: ['ec'] };

/** What an argument offers: a public key or a shared secret, never both; or why it offers neither. */
type Credential = KeyObject | string | Outcome;

export function checkToken(token: string, algorithm: string, credential: Credential): Outcome {
  const [known, family, bits] = ALGORITHM.exec(algorithm) ?? [];
  if (!known) return Outcome.UnknownAlgorithm;
  const parts = token.split('.');
  if (parts.length !== 3) return Outcome.InvalidToken;
  if (family === undefined) return Outcome.Forged;
  const signature = decodeBase64Url(parts[2]!);
  if (!signature?.length) return Outcome.InvalidToken;
  const signed = Buffer.from(token.slice(0, token.lastIndexOf('.')), 'latin1');
  if (family === 'HS') {
    // Anyone can read a public key or guess its file's name, and so could sign with it.
    if (typeof credential !== 'string' || credential === '' || credential.includes('-----BEGIN '))
      return Outcome.Forged;
    const expected = createHmac(`sha${bits}`, Buffer.from(credential, 'latin1')).update(signed).digest();
    return expected.length === signature.length && timingSafeEqual(expected, signature)
      ? Outcome.Valid
      : Outcome.Forged;
  }
  if (typeof credential === 'string') return Outcome.UnknownKey;
  if (typeof credential === 'number') return credential;
  if (!KEY_TYPES[family]!.includes(credential.asymmetricKeyType ?? '')) return Outcome.Forged;
  // An ECDSA signature is two numbers of one size.
  if (family === 'ES' && signature.length % 2 !== 0) return Outcome.InvalidToken;
  const padding = family === 'PS' ? constants.RSA_PKCS1_PSS_PADDING : undefined;
  try {
    return verify(`sha${bits}`, signed, { key: credential, padding, dsaEncoding: 'ieee-p1363' }, signature)
      ? Outcome.Valid
      : Outcome.Forged;
  } catch {
    return Outcome.Forged;
  }
}

export function loadPublicKey(name: string, scope: Scope): KeyObject {
  const key = scope.loadFile(name, 'public key', (content) => {
    try {
      return createPublicKey(content);
    } catch {
      throw new ConfigError(`'${name}' holds neither a public key nor a certificate in PEM form`);
    }
  });
  scope.global.samples.jwtKeys.set(name, new WeakRef(key));
  return key;
}

function compileCredential(algorithm: string, text: string, scope: Scope): Evaluate<Credential> {
  if (isVariableName(text)) {
    const { jwtKeys } = scope.global.samples;
    const read = textArgument(text);
    return (stream) => {
      const value = read(stream);
      return value !== undefined && jwtKeys.has(value) ? jwtKeys.get(value)!.deref() : value;
    };
  }
  let credential: Credential = text;
  if (/^[RPE]S/.test(algorithm) || (!algorithm.startsWith('HS') && scope.inspect(text).kind === 'file')) {
    credential = loadPublicKey(text, scope);
  } else if (!algorithm.startsWith('HS') && /\.(pem|crt|cer|pub|key)$/.test(text)) {
    // With the algorithm in a variable, a missing key file must not turn its name into a secret.
    scope.notice(`there is no key file '${text}', so this 'jwt_verify' accepts no token`);
    credential = Outcome.UnknownKey;
  }
  return () => credential;
}

export function compileAlgorithm(text: string): Evaluate<string> {
  if (!isVariableName(text) && !ALGORITHM.test(text)) throw new ConfigError(`'${text}' is not a JWT algorithm`);
  return textArgument(text);
}

function compileVerify([algorithm = '', key = '']: readonly string[], scope: Scope): Convert<string, number> {
  // Only the config itself can ask for unsigned tokens; a token's own `alg` cannot.
  if (algorithm === 'none') return (token) => (/^[^.]*\.[^.]*\.$/.test(token) ? Outcome.Valid : Outcome.Forged);
  const [algorithmOf, credentialOf] = [compileAlgorithm(algorithm), compileCredential(algorithm, key, scope)];
  return (token, stream) => {
    const [name, credential] = [algorithmOf(stream), credentialOf(stream)];
    return name === undefined || credential === undefined ? undefined : checkToken(token, name, credential);
  };
}

function partQuery(part: 'header' | 'payload'): ConverterKeyword {
  const doc = `A token's decoded ${part}, or the value at a JSON path in it. The signature is not checked.`;
  return converterWith(`jwt_${part}_query([<path>[,<type>]])`, 'str', 'any', doc, ([path, type]) => {
    const query = path ? compileJsonQuery(path, type) : (json: string): string => json;
    return (token) => {
      const encoded = token.split('.', 2)[part === 'header' ? 0 : 1];
      const json = encoded === undefined ? undefined : decodeBase64Url(encoded);
      return json && query(json.toString('latin1'));
    };
  });
}

export const jwtConverters: readonly ConverterKeyword[] = [
  partQuery('header'),
  partQuery('payload'),
  converterWith(
    'jwt_verify(<algorithm>,<key>)',
    'str',
    'sint',
    "Checks a token's signature with a secret, or the key or certificate in a file: 1 if good, 0 if not, below 0 for an error.",
    compileVerify,
  ),
];
