import { toAddress, toBinary, toInteger, toText } from '../../expressions/cast.ts';
import type { Sample } from '../../expressions/sample.ts';
import { IpAddress } from '../../io/ip.ts';
import type { KeyType, TableConfig } from './settings.ts';

// Every key is held as text: an address or an unsigned integer as it is printed, and bytes one to a character.

/** Undefined if the sample cannot be a key of this table. */
export function keyOf({ keyType, keyLength }: TableConfig, sample: Sample | null | undefined): string | undefined {
  if (sample === undefined || sample === null) return undefined;
  switch (keyType) {
    case 'ip':
    case 'ipv6': {
      const address = toAddress(sample);
      if (!address || address.family === (keyType === 'ip' ? 4 : 6)) return address?.text;
      // An address of the other family is converted where that is possible, but text is not.
      if (typeof sample === 'string') return undefined;
      return keyType === 'ip' ? address.toV4()?.text : `::ffff:${address.text}`;
    }
    case 'integer': {
      const value = toInteger(sample);
      return value === undefined ? undefined : `${typeof value === 'bigint' ? BigInt.asUintN(32, value) : value >>> 0}`;
    }
    case 'string':
      return toText(sample).slice(0, keyLength - 1);
    case 'binary':
      return toBinary(sample).toString('latin1', 0, keyLength).padEnd(keyLength, '\0');
  }
}

/** The key as a sample of its own type. */
export function sampleOf(type: KeyType, key: string): Sample {
  if (type === 'ip' || type === 'ipv6') return IpAddress.fromSystem(key);
  return type === 'integer' ? Number(key) : type === 'binary' ? Buffer.from(key, 'latin1') : key;
}

/** In network order. */
export function keyToBytes(type: KeyType, key: string): string {
  return toBinary(sampleOf(type, key)).toString('latin1', type === 'integer' ? 4 : 0);
}

export function keyFromBytes(type: KeyType, text: string): string {
  if (type === 'string' || type === 'binary') return text;
  const bytes = Buffer.from(text, 'latin1');
  return type === 'integer' ? `${bytes.readUInt32BE()}` : IpAddress.fromBytes(bytes).text;
}
