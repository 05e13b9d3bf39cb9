import { ConfigError } from '../../config/diagnostics.ts';
import { converterOf, converterWith, mayChange } from '../rows.ts';
import type { ConverterKeyword } from '../sample.ts';

const TAGS = new Map([
  ['beginstring', 8],
  ['bodylength', 9],
  ['checksum', 10],
  ['msgtype', 35],
  ['sendercompid', 49],
  ['targetcompid', 56],
]);
const HEAD = /^8=(?:FIX\.4\.[0-4]|FIXT\.1\.1)\x019=(\d+)\x01(?=35=)/;
const SHORTEST_MESSAGE = 26;
const CHECKSUM_SIZE = '10=000\x01'.length;

/** Undefined while the message is incomplete. */
function isValid(bytes: Buffer): boolean | undefined {
  if (bytes.length < SHORTEST_MESSAGE) return undefined;
  const text = bytes.toString('latin1');
  const head = HEAD.exec(text);
  if (!head) return false;
  const end = head[0].length + Number(head[1]);
  if (text.length < end + CHECKSUM_SIZE) return undefined;
  const sum = bytes.subarray(0, end).reduce((total, byte) => total + byte, 0) % 256;
  const fields = text.slice(0, end).split('\x01');
  return (
    fields.pop() === '' &&
    fields.every((field) => /^\d+=[^]/.test(field)) &&
    text.startsWith(`10=${`${sum}`.padStart(3, '0')}\x01`, end)
  );
}

export const fixConverters: readonly ConverterKeyword[] = [
  converterOf(
    'fix_is_valid',
    'bin',
    'bool',
    'Whether the bytes begin with a well-formed FIX message.',
    (bytes, stream) => isValid(bytes) ?? mayChange(stream),
  ),
  converterWith(
    'fix_tag_value(<tag>)',
    'bin',
    'bin',
    'The value of a tag in a FIX message, by number or by a common name.',
    ([name = '']) => {
      const tag = TAGS.get(name.toLowerCase()) ?? Number(name);
      if (!Number.isInteger(tag) || tag <= 0) throw new ConfigError(`'${name}' is not a FIX tag`);
      return (bytes, stream) => {
        for (let at = 0, end = bytes.indexOf(1); end >= 0; at = end + 1, end = bytes.indexOf(1, at)) {
          const [prefix, number] = /^(\d+)=(?=[^])/.exec(bytes.toString('latin1', at, end)) ?? [];
          if (Number(number) === tag) return bytes.subarray(at + prefix!.length, end);
          if (prefix === undefined || number === '10') return undefined;
        }
        return mayChange(stream);
      };
    },
  ),
];
