import { rotate } from '../protocols/hashes.ts';

// XXH32, XXH64 and the 64-bit XXH3, from the xxHash specification.

const [P1, P2, P3, P4, P5] = [0x9e3779b1, 0x85ebca77, 0xc2b2ae3d, 0x27d4eb2f, 0x165667b1];
const [Q1, Q2, Q3, Q4, Q5] = [
  0x9e3779b185ebca87n,
  0xc2b2ae3d27d4eb4fn,
  0x165667b19e3779f9n,
  0x85ebca77c2b2ae63n,
  0x27d4eb2f165667c5n,
];
const [MIX1, MIX2] = [0x165667919e3779f9n, 0x9fb21c651e98df25n];
const SECRET = Buffer.from(
  'b8fe6c3923a44bbe7c01812cf721ad1cded46de9839097db7240a4a4b7b3671fcb79e64eccc0e578825ad07dccff7221' +
    'b8084674f743248ee03590e6813a264c3c2852bb91c300cb88d0658b1b532ea371644897a20df94e3819ef46a9deacd8' +
    'a8fa763fe39c343ff9dcbbc7c70b4f1d8a51e04bcdb45931c89f7ec9d9787364eac5ac8334d3ebc3c581a0fffa1363eb' +
    '170ddd51b7f0da49d316552629d4689e2b16be587d47a1fc8ff8b8d17ad031ce45cb3a8f95160428afd7fbcabb4b407e',
  'hex',
);

export function xxh32(data: Buffer, seed: number): number {
  const { length } = data;
  let at = 0;
  let hash = seed + P5;
  if (length >= 16) {
    const lanes = Int32Array.of(seed + P1 + P2, seed + P2, seed, seed - P1);
    for (; at < length - (length % 16); at += 4) {
      const lane = (at >> 2) & 3;
      lanes[lane] = Math.imul(rotate(lanes[lane]! + Math.imul(data.readInt32LE(at), P2), 13), P1);
    }
    hash = rotate(lanes[0]!, 1) + rotate(lanes[1]!, 7) + rotate(lanes[2]!, 12) + rotate(lanes[3]!, 18);
  }
  hash += length;
  for (; at + 4 <= length; at += 4) hash = Math.imul(rotate(hash + Math.imul(data.readInt32LE(at), P3), 17), P4);
  for (; at < length; at++) hash = Math.imul(rotate(hash + Math.imul(data[at]!, P5), 11), P1);
  hash = Math.imul(hash ^ (hash >>> 15), P2);
  hash = Math.imul(hash ^ (hash >>> 13), P3);
  return (hash ^ (hash >>> 16)) >>> 0;
}

const u64 = (value: bigint): bigint => BigInt.asUintN(64, value);
const u32 = (value: bigint): bigint => BigInt.asUintN(32, value);
const read32 = (data: Buffer, at: number): bigint => BigInt(data.readUInt32LE(at));
const read64 = (data: Buffer, at: number): bigint => data.readBigUInt64LE(at);
const rotate64 = (value: bigint, count: bigint): bigint => u64(value << count) | (u64(value) >> (64n - count));
const shiftIn = (value: bigint, count: bigint): bigint => u64(value) ^ (u64(value) >> count);
const round = (lane: bigint, input: bigint): bigint => u64(rotate64(lane + input * Q2, 31n) * Q1);
const finish64 = (hash: bigint): bigint => shiftIn(shiftIn(shiftIn(hash, 33n) * Q2, 29n) * Q3, 32n);
const finish3 = (hash: bigint): bigint => shiftIn(shiftIn(hash, 37n) * MIX1, 32n);
const fold = (a: bigint, b: bigint): bigint => u64(u64(a) * u64(b)) ^ ((u64(a) * u64(b)) >> 64n);

function swapBytes(value: bigint): bigint {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigUInt64BE(u64(value));
  return read64(bytes, 0);
}

export function xxh64(data: Buffer, seed: bigint): bigint {
  const { length } = data;
  let at = 0;
  let hash = seed + Q5;
  if (length >= 32) {
    const lanes = BigUint64Array.of(seed + Q1 + Q2, seed + Q2, seed, seed - Q1);
    for (; at < length - (length % 32); at += 8) lanes[(at >> 3) & 3] = round(lanes[(at >> 3) & 3]!, read64(data, at));
    hash = rotate64(lanes[0]!, 1n) + rotate64(lanes[1]!, 7n) + rotate64(lanes[2]!, 12n) + rotate64(lanes[3]!, 18n);
    for (const lane of lanes) hash = u64((hash ^ round(0n, lane)) * Q1 + Q4);
  }
  hash += BigInt(length);
  for (; at + 8 <= length; at += 8) hash = rotate64(hash ^ round(0n, read64(data, at)), 27n) * Q1 + Q4;
  for (; at + 4 <= length; at += 4) hash = rotate64(hash ^ (read32(data, at) * Q1), 23n) * Q2 + Q3;
  for (; at < length; at++) hash = rotate64(hash ^ (BigInt(data[at]!) * Q5), 11n) * Q1;
  return finish64(hash);
}

export function xxh3(data: Buffer, seed: bigint): bigint {
  return data.length <= 16 ? xxh3Short(data, seed) : data.length <= 240 ? xxh3Medium(data, seed) : xxh3Long(data, seed);
}

function xxh3Short(data: Buffer, seed: bigint): bigint {
  const { length } = data;
  const secretPair = (at: number): bigint => read64(SECRET, at) ^ read64(SECRET, at + 8);
  if (length === 0) return finish64(seed ^ secretPair(56));
  if (length <= 3) {
    const combined = (data[length - 1]! | (length << 8) | (data[0]! << 16) | (data[length >> 1]! << 24)) >>> 0;
    return finish64(((read32(SECRET, 0) ^ read32(SECRET, 4)) + seed) ^ BigInt(combined));
  }
  if (length <= 8) {
    const keyed =
      (secretPair(8) - (seed ^ swapBytes(u32(seed)))) ^ (read32(data, length - 4) | (read32(data, 0) << 32n));
    const mixed = u64((keyed ^ rotate64(keyed, 49n) ^ rotate64(keyed, 24n)) * MIX2);
    return shiftIn((mixed ^ ((mixed >> 35n) + BigInt(length))) * MIX2, 28n);
  }
  const low = (secretPair(24) + seed) ^ read64(data, 0);
  const high = (secretPair(40) - seed) ^ read64(data, length - 8);
  return finish3(BigInt(length) + swapBytes(low) + high + fold(low, high));
}

function xxh3Medium(data: Buffer, seed: bigint): bigint {
  const { length } = data;
  const step = (at: number, key: number): bigint =>
    fold(read64(data, at) ^ (read64(SECRET, key) + seed), read64(data, at + 8) ^ (read64(SECRET, key + 8) - seed));
  let hash = BigInt(length) * Q1;
  if (length <= 128) {
    for (let pair = 0; pair <= (length - 1) >> 5; pair++)
      hash += step(pair * 16, pair * 32) + step(length - pair * 16 - 16, pair * 32 + 16);
    return finish3(hash);
  }
  for (let at = 0; at < 128; at += 16) hash += step(at, at);
  hash = finish3(hash);
  for (let at = 128; at + 16 <= length; at += 16) hash += step(at, at - 125);
  return finish3(hash + step(length - 16, 119));
}

function xxh3Long(data: Buffer, seed: bigint): bigint {
  const secret = Buffer.allocUnsafe(SECRET.length);
  for (let at = 0; at < secret.length; at += 8)
    secret.writeBigUInt64LE(u64(read64(SECRET, at) + (at & 8 ? -seed : seed)), at);
  const lanes = BigUint64Array.of(BigInt(P3), Q1, Q2, Q3, Q4, BigInt(P2), Q5, BigInt(P1));
  const absorb = (at: number, key: number): void => {
    for (let lane = 0; lane < 8; lane++) {
      const input = read64(data, at + lane * 8);
      const keyed = input ^ read64(secret, key + lane * 8);
      lanes[lane ^ 1]! += input;
      lanes[lane]! += u32(keyed) * (keyed >> 32n);
    }
  };
  for (let stripe = 0; stripe < (data.length - 1) >> 6; stripe++) {
    absorb(stripe * 64, (stripe % 16) * 8);
    if (stripe % 16 < 15) continue;
    for (let lane = 0; lane < 8; lane++)
      lanes[lane] = (shiftIn(lanes[lane]!, 47n) ^ read64(secret, 128 + lane * 8)) * BigInt(P1);
  }
  absorb(data.length - 64, 121);
  let hash = BigInt(data.length) * Q1;
  for (let lane = 0; lane < 8; lane += 2)
    hash += fold(lanes[lane]! ^ read64(secret, 11 + lane * 8), lanes[lane + 1]! ^ read64(secret, 19 + lane * 8));
  return finish3(hash);
}
