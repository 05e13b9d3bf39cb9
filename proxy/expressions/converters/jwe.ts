import {
  type CipherGCMTypes,
  createDecipheriv,
  createHash,
  createHmac,
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  diffieHellman,
  type JsonWebKey,
  type KeyObject,
  privateDecrypt,
  timingSafeEqual,
} from 'node:crypto';
import { ConfigError } from '../../config/diagnostics.ts';
import { converterWith } from '../rows.ts';
import type { ConverterKeyword } from '../sample.ts';
import { isVariableName, textArgument } from '../variables/variable.ts';
import { decodeBase64, decodeBase64Url } from './encodings.ts';
import type { JweAlgorithms } from './jwe-algorithms.ts';

// Encrypted tokens, by RFC 7516 and 7518. Every step throws on input that is wrong. RSA1_5 is left out as unsafe.

interface Header {
  alg: string;
  enc: string;
  iv?: string;
  tag?: string;
  epk?: JsonWebKey;
  apu?: string;
  apv?: string;
  zip?: string;
  crit?: unknown;
}

const KEY_WRAP_IV = Buffer.alloc(8, 0xa6);
const bytesOf = (text = ''): Buffer => Buffer.from(text, 'base64url');

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

function openGcm(
  bits: number,
  key: Buffer | KeyObject,
  iv: Buffer,
  sealed: Buffer,
  tag: Buffer,
  extra?: Buffer,
): Buffer {
  const cipher = createDecipheriv(`aes-${bits}-gcm` as CipherGCMTypes, key, iv, { authTagLength: 16 }).setAuthTag(tag);
  if (extra) cipher.setAAD(extra);
  return Buffer.concat([cipher.update(sealed), cipher.final()]);
}

function openCbc(bits: number, key: Buffer, iv: Buffer, sealed: Buffer, tag: Buffer, extra: Buffer): Buffer {
  const half = bits / 8;
  const signed = Buffer.concat([extra, iv, sealed, uint32(0), uint32(extra.length * 8)]);
  const expected = createHmac(`sha${bits * 2}`, key.subarray(0, half))
    .update(signed)
    .digest();
  if (!timingSafeEqual(expected.subarray(0, half), tag)) throw new Error('forged');
  const cipher = createDecipheriv(`aes-${bits}-cbc`, key.subarray(half), iv);
  return Buffer.concat([cipher.update(sealed), cipher.final()]);
}

function unwrap(bits: number, key: Buffer | KeyObject, wrapped: Buffer): Buffer {
  const cipher = createDecipheriv(`id-aes${bits}-wrap`, key, KEY_WRAP_IV);
  return Buffer.concat([cipher.update(wrapped), cipher.final()]);
}

/** ECDH-ES, with the Concat KDF. */
function agree({ epk, apu, apv }: Header, privateKey: KeyObject, purpose: string, bits: number): Buffer {
  const secret = diffieHellman({ privateKey, publicKey: createPublicKey({ key: epk!, format: 'jwk' }) });
  const context = [Buffer.from(purpose), bytesOf(apu), bytesOf(apv)].flatMap((part) => [uint32(part.length), part]);
  const rounds = [1, 2].map((round) =>
    createHash('sha256')
      .update(Buffer.concat([uint32(round), secret, ...context, uint32(bits)]))
      .digest(),
  );
  return Buffer.concat(rounds).subarray(0, bits / 8);
}

function contentKey(header: Header, key: KeyObject, wrapped: Buffer, keyBits: number): Buffer {
  const { alg } = header;
  if (alg === 'dir' && key.type === 'secret') return key.export();
  if (alg === 'ECDH-ES') return agree(header, key, header.enc, keyBits);
  if (alg === 'RSA-OAEP' || alg === 'RSA-OAEP-256')
    return privateDecrypt({ key, oaepHash: alg === 'RSA-OAEP' ? 'sha1' : 'sha256' }, wrapped);
  const [, agrees, size, gcm] = /^(ECDH-ES\+)?A(128|192|256)(GCM)?KW$/.exec(alg) ?? [];
  if (size === undefined || (agrees && gcm)) throw new Error('unknown algorithm');
  const bits = Number(size);
  if (gcm) return openGcm(bits, key, bytesOf(header.iv), wrapped, bytesOf(header.tag));
  return unwrap(bits, agrees ? agree(header, key, alg, bits) : key, wrapped);
}

function decrypt(token: string, key: KeyObject, allowed: JweAlgorithms): Buffer {
  const parts = token.split('.', 6);
  const [head, wrapped, iv, sealed, tag] = parts.map(decodeBase64Url);
  if (parts.length !== 5 || !head || !wrapped || !iv || !sealed || !tag) throw new Error('not a token');
  const header = JSON.parse(head.toString()) as Header;
  if (!allowed.alg.includes(header.alg) || !allowed.enc.includes(header.enc)) throw new Error('not allowed');
  const [, size, gcm] = /^A(128|192|256)(?:(GCM)|CBC-HS(?:256|384|512))$/.exec(header.enc) ?? [];
  if (size === undefined || header.zip !== undefined || header.crit !== undefined) throw new Error('unknown encoding');
  const bits = Number(size);
  const secret = contentKey(header, key, wrapped, gcm ? bits : bits * 2);
  return (gcm ? openGcm : openCbc)(bits, secret, iv, sealed, tag, Buffer.from(parts[0]!));
}

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** Nothing if the token is not for this key, is damaged, or uses an algorithm that is not allowed. */
export function decryptToken(token: string, key: KeyObject, allowed: JweAlgorithms): Buffer | undefined {
  return attempt(() => decrypt(token, key, allowed));
}

function decrypter(signature: string, what: string, read: (text: string) => KeyObject): ConverterKeyword {
  const doc = `The content of an encrypted token, given ${what}, or a variable that holds it; nothing if that fails.`;
  return converterWith(signature, 'str', 'bin', doc, ([given = ''], scope) => {
    const allowed = scope.global.samples.jwe;
    const textOf = textArgument(given);
    let known = { text: given, key: isVariableName(given) ? undefined : attempt(() => read(given)) };
    if (!known.key && !isVariableName(given)) throw new ConfigError(`the argument is not ${what}`);
    return (token, stream) => {
      const text = textOf(stream) ?? '';
      if (text !== known.text) known = { text, key: attempt(() => read(text)) };
      const { key } = known;
      return key && decryptToken(token, key, allowed);
    };
  });
}

export const jweConverters: readonly ConverterKeyword[] = [
  decrypter('jwt_decrypt_secret(<secret>)', 'a secret in base64', (text) =>
    createSecretKey(decodeBase64(text) ?? decodeBase64Url(text)!),
  ),
  decrypter('jwt_decrypt_jwk(<key>)', 'a private or shared JSON Web Key', (text) => {
    const key = JSON.parse(text) as JsonWebKey;
    return key.kty === 'oct' ? createSecretKey(bytesOf(key.k)) : createPrivateKey({ key, format: 'jwk' });
  }),
];
