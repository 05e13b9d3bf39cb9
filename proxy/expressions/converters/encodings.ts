import { ConfigError } from '../../config/diagnostics.ts';
import { IpAddress } from '../../io/ip.ts';
import { hexEscaper } from '../../io/latin1.ts';
import { countArgument, wrap } from '../integer.ts';
import { parseMask } from '../patterns/network.ts';
import { converterOf, converterWith } from '../rows.ts';
import type { ConverterKeyword } from '../sample.ts';
import { decodeUrl } from '../text.ts';
import { compileOperand } from '../variables/variable.ts';

/** Strict, unlike `Buffer.from`, which skips what it cannot read. */
export function decodeBase64(text: string): Buffer | undefined {
  return text.length % 4 === 0 && /^[\dA-Za-z+/]*={0,2}$/.test(text) ? Buffer.from(text, 'base64') : undefined;
}

export function decodeBase64Url(text: string): Buffer | undefined {
  return text.length % 4 !== 1 && /^[\w-]*$/.test(text) ? Buffer.from(text, 'base64url') : undefined;
}

const toHex = (bytes: Buffer): string => bytes.toString('hex').toUpperCase();
const encodeQuery = hexEscaper(/[^\w.~-]/, '%');

function chunked(signature: string, doc: string, largest: number, write: (chunk: Buffer) => string): ConverterKeyword {
  return converterWith(signature, 'bin', 'str', doc, ([separator = '', chunkSize, truncate]) => {
    const size = countArgument(chunkSize);
    if (largest < Infinity && (size < 1 || size > largest))
      throw new ConfigError(`the chunk size must be from 1 to ${largest}`);
    const dropsRest = countArgument(truncate) !== 0;
    return (bytes) => {
      if (size === 0) return write(bytes);
      const parts: string[] = [];
      for (let at = 0; at + (dropsRest ? size : 1) <= bytes.length; at += size)
        parts.push(write(bytes.subarray(at, at + size)));
      return parts.join(separator);
    };
  });
}

const bigEndian = (chunk: Buffer): string => `${BigInt(`0x${chunk.toString('hex')}`)}`;

export const encodingConverters: readonly ConverterKeyword[] = [
  converterOf('base64', 'bin', 'str', 'Encodes as base64.', (bytes) => bytes.toString('base64')),
  converterOf('b64dec', 'str', 'bin', 'Decodes base64.', decodeBase64),
  converterOf('ub64enc', 'bin', 'str', 'Encodes as base64url, without padding.', (bytes) =>
    bytes.toString('base64url'),
  ),
  converterOf('ub64dec', 'str', 'bin', 'Decodes base64url.', decodeBase64Url),
  converterOf('base2', 'bin', 'str', 'Eight binary digits for each byte.', (bytes) =>
    Array.from(bytes, (byte) => byte.toString(2).padStart(8, '0')).join(''),
  ),
  converterOf('hex', 'bin', 'str', 'Two upper-case hex digits for each byte.', toHex),
  converterOf('hex2i', 'str', 'sint', 'Reads hex digits as a number.', (text) =>
    /^[\da-f]*$/i.test(text) ? wrap(BigInt(`0x0${text.slice(-16)}`)) : undefined,
  ),
  converterOf('htonl', 'sint', 'bin', 'The low 32 bits as four bytes, the highest first.', (value) => {
    const bytes = Buffer.allocUnsafe(4);
    bytes.writeUInt32BE(Number(BigInt.asUintN(32, BigInt(value))));
    return bytes;
  }),
  chunked('be2hex([<separator>[,<size>[,<truncate>]]])', 'Hex digits, in chunks of so many bytes.', Infinity, toHex),
  chunked('be2dec(<separator>,<size>[,<truncate>])', 'Each chunk of bytes as a big-endian number.', 8, bigEndian),
  chunked('le2dec(<separator>,<size>[,<truncate>])', 'Each chunk of bytes as a little-endian number.', 8, (chunk) =>
    bigEndian(Buffer.from(chunk).reverse()),
  ),
  converterWith(
    'bytes(<offset>[,<length>])',
    'bin',
    'bin',
    'A part of the bytes; each argument is a number or a variable.',
    ([offset, length]) => {
      if (offset!.startsWith('-') || length?.startsWith('-'))
        throw new ConfigError('the offset and length cannot be negative');
      const [from, count] = [compileOperand(offset || '0'), compileOperand(length || '0')];
      return (bytes, stream) => {
        const [start, size] = [Number(from(stream) ?? -1), Number(count(stream) ?? -1)];
        return start < 0 || size < 0
          ? undefined
          : bytes.subarray(start, length === undefined ? undefined : start + size);
      };
    },
  ),
  converterWith(
    'url_dec([<in_form>])',
    'str',
    'str',
    'Undoes percent escapes; `+` is a space after a `?`, or everywhere with an argument of 1.',
    ([inForm]) => {
      const form = countArgument(inForm) !== 0;
      return (text) => decodeUrl(text, form);
    },
  ),
  converterWith(
    'url_enc([<type>])',
    'str',
    'str',
    'Escapes all but letters, digits and `-._~`; the only type is `query`.',
    ([type]) => {
      if (type && type !== 'query') throw new ConfigError(`'${type}' is not an encoding type; only 'query' is`);
      return encodeQuery;
    },
  ),
  converterWith('ipmask(<mask4>[,<mask6>])', 'addr', 'addr', 'Keeps the network part of an address.', (texts) => {
    const [mask4, mask6] = texts.map((text, index) => {
      const mask = parseMask(text, index === 0 ? 4 : 16);
      if (!mask) throw new ConfigError(`'${text}' is not an IPv${index === 0 ? 4 : 6} mask`);
      return mask;
    });
    return (address) => {
      const bytes = (address.toV4() ?? address).bytes;
      const mask = bytes.length === 4 ? mask4 : mask6;
      return mask && IpAddress.fromBytes(bytes.map((byte, index) => byte & mask[index]!));
    };
  }),
];
