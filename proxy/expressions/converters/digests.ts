import {
  type CipherGCMTypes,
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  timingSafeEqual,
} from 'node:crypto';
import { ConfigError } from '../../config/diagnostics.ts';
import { avalanche, crc32, crc32c, djb2, murmur2, sdbm, wt6 } from '../../protocols/hashes.ts';
import { toBinary, toBytesText, toText } from '../cast.ts';
import { countArgument, integerArgument, wrap } from '../integer.ts';
import { converterOf, converterWith } from '../rows.ts';
import type { Convert, ConverterKeyword, Evaluate } from '../sample.ts';
import { compileVariable, isVariableName } from '../variables/variable.ts';
import { xxh3, xxh32, xxh64 } from '../xxhash.ts';
import { decodeBase64 } from './encodings.ts';

function hash32(name: string, title: string, hash: (text: string) => number): ConverterKeyword {
  const doc = `The 32-bit ${title} hash; with an argument of 1, mixed once more.`;
  return converterWith(`${name}([<avalanche>])`, 'any', 'sint', doc, ([mixed]) =>
    countArgument(mixed) === 0 ? (value) => hash(toBytesText(value)) : (value) => avalanche(hash(toBytesText(value))),
  );
}

function seeded(name: string, doc: string, hash: (bytes: Buffer, seed: bigint) => bigint): ConverterKeyword {
  return converterWith(`${name}([<seed>])`, 'bin', 'sint', doc, ([text = '']) => {
    const seed = BigInt(integerArgument(text));
    return (bytes) => wrap(hash(bytes, seed));
  });
}

function digestWith(algorithm: string): (bytes: Buffer) => Buffer {
  try {
    createHash(algorithm);
  } catch {
    throw new ConfigError(`'${algorithm}' is not a digest that OpenSSL knows`);
  }
  return (bytes) => createHash(algorithm).update(bytes).digest();
}

/** Base64 in the argument itself, or in the variable that it names. */
function encodedArgument(text = ''): Evaluate<Buffer> {
  if (isVariableName(text)) {
    const { get } = compileVariable(text);
    return (stream) => {
      const value = get(stream);
      return value === undefined ? undefined : decodeBase64(toText(value));
    };
  }
  const bytes = decodeBase64(text);
  if (!bytes) throw new ConfigError('a key, nonce or tag is neither base64 nor a variable name');
  return () => bytes;
}

function aes(mode: 'gcm' | 'cbc', encrypts: boolean): (args: readonly string[]) => Convert<Buffer, Buffer> {
  return ([bits = '', nonceText, keyText, ...rest]) => {
    const [tagText = '', extraText] = mode === 'gcm' ? rest : ['', ...rest];
    if (!['128', '192', '256'].includes(bits)) throw new ConfigError('the key size must be 128, 192 or 256');
    const algorithm = `aes-${bits}-${mode}` as CipherGCMTypes;
    const tagVariable = mode === 'gcm' && encrypts ? compileVariable(tagText) : null;
    const inputs = [nonceText, keyText, tagVariable ? '' : tagText, extraText].map(encodedArgument);
    return (bytes, stream) => {
      const [nonce, key, tag, extra] = inputs.map((input) => input(stream));
      if (!nonce || !key || !tag || !extra) return undefined;
      try {
        const sizedKey = key.subarray(0, Number(bits) / 8);
        const iv = mode === 'cbc' ? Buffer.concat([nonce], 16) : nonce;
        const cipher = encrypts ? createCipheriv(algorithm, sizedKey, iv) : createDecipheriv(algorithm, sizedKey, iv);
        if (mode === 'gcm') cipher.setAAD(extra);
        if (mode === 'gcm' && 'setAuthTag' in cipher) cipher.setAuthTag(tag);
        const result = Buffer.concat([cipher.update(bytes), cipher.final()]);
        if (tagVariable && 'getAuthTag' in cipher) tagVariable.set(stream, cipher.getAuthTag().toString('base64'));
        return result;
      } catch {
        // Decryption throws for a wrong tag, padding or size, and then there is no sample.
        return undefined;
      }
    };
  };
}

export const digestConverters: readonly ConverterKeyword[] = [
  hash32('crc32', 'CRC32', crc32),
  hash32('crc32c', 'CRC32C', crc32c),
  hash32('djb2', 'DJB2', djb2),
  hash32('x-murmur2', 'Murmur2', murmur2),
  hash32('sdbm', 'SDBM', sdbm),
  hash32('wt6', 'WT6', wt6),
  seeded('xxh32', 'The 32-bit xxHash.', (bytes, seed) => BigInt(xxh32(bytes, Number(BigInt.asUintN(32, seed))))),
  seeded('xxh64', 'The 64-bit xxHash, as a signed number.', xxh64),
  seeded('xxh3', 'The 64-bit XXH3 hash, as a signed number.', xxh3),
  converterOf('sha1', 'bin', 'bin', 'The SHA-1 digest.', (bytes) => createHash('sha1').update(bytes).digest()),
  converterWith(
    'sha2([<bits>])',
    'bin',
    'bin',
    'The SHA-2 digest of 224, 256 (the default), 384 or 512 bits.',
    ([bits = '256']) => {
      if (!['224', '256', '384', '512'].includes(bits)) throw new ConfigError('the size must be 224, 256, 384 or 512');
      return digestWith(`sha${bits}`);
    },
  ),
  converterWith('digest(<algorithm>)', 'bin', 'bin', "Any digest by OpenSSL's name for it.", ([name]) =>
    digestWith(name!),
  ),
  converterWith(
    'hmac(<algorithm>,<key>)',
    'bin',
    'bin',
    'The HMAC under a key in base64, written out or in a variable.',
    ([name, keyText]) => {
      digestWith(name!);
      const keyOf = encodedArgument(keyText);
      return (bytes, stream) => {
        const key = keyOf(stream);
        return key && createHmac(name!, key).update(bytes).digest();
      };
    },
  ),
  converterWith(
    'secure_memcmp(<variable>)',
    'bin',
    'bool',
    'Whether a variable holds the same bytes, in a time that does not tell where they differ.',
    ([name]) => {
      const { get } = compileVariable(name!);
      return (bytes, stream) => {
        const value = get(stream);
        if (value === undefined) return undefined;
        const other = toBinary(value);
        return other.length === bytes.length && timingSafeEqual(other, bytes);
      };
    },
  ),
  converterWith(
    'aes_gcm_dec(<bits>,<nonce>,<key>,<tag>[,<aad>])',
    'bin',
    'bin',
    'Decrypts AES-GCM; each argument after the first is base64 or a variable.',
    aes('gcm', false),
  ),
  converterWith(
    'aes_gcm_enc(<bits>,<nonce>,<key>,<tag_variable>[,<aad>])',
    'bin',
    'bin',
    'Encrypts with AES-GCM, and stores the tag in a variable as base64.',
    aes('gcm', true),
  ),
  converterWith(
    'aes_cbc_dec(<bits>,<nonce>,<key>[,<aad>])',
    'bin',
    'bin',
    'Decrypts AES-CBC, which authenticates nothing: not `<aad>` either.',
    aes('cbc', false),
  ),
  converterWith(
    'aes_cbc_enc(<bits>,<nonce>,<key>[,<aad>])',
    'bin',
    'bin',
    'Encrypts with AES-CBC; a short nonce is filled up with zeros.',
    aes('cbc', true),
  ),
];
