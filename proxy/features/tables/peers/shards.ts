import { reverse } from '../../../expressions/text.ts';
import { xxh64 } from '../../../expressions/xxhash.ts';
import { keyToBytes } from '../keys.ts';
import type { TableConfig } from '../settings.ts';

/** From 1 to `shards`, or 0 without any. It is HAProxy's hash, so that the members of a mixed group agree. */
export function shardOf({ name, keyType }: TableConfig, key: string, shards: number): number {
  if (shards === 0) return 0;
  const bytes = keyToBytes(keyType, key);
  const seed = xxh64(Buffer.from(name, 'latin1'), 0n);
  const hash = xxh64(Buffer.from(keyType === 'integer' ? reverse(bytes) : bytes, 'latin1'), seed);
  return Number(BigInt.asUintN(64, hash) % BigInt(shards)) + 1;
}
