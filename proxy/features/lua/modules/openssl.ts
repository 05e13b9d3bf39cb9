// The part of luaossl that scripts use to check tokens and signatures. The real library is written in C.

import {
  createHash,
  createHmac,
  createPrivateKey,
  createPublicKey,
  type KeyObject,
  randomBytes,
  sign,
  verify,
  X509Certificate,
} from 'node:crypto';
import type { Call } from '../engine/call.ts';
import { type Fields, type HostFunction, Instance, type LuaClass, LuaError } from '../engine/values.ts';

const MAX_RANDOM = 1024 * 1024;

/** It keeps its input, since Node signs data and not a digest of it. */
class Digest {
  readonly algorithm: string;
  readonly secret: Buffer | null;
  readonly pieces: Buffer[] = [];

  constructor(algorithm: string, secret: Buffer | null) {
    this.algorithm = algorithm;
    this.secret = secret;
  }

  get data(): Buffer {
    return Buffer.concat(this.pieces);
  }
}

class Key {
  readonly key: KeyObject;

  constructor(key: KeyObject) {
    this.key = key;
  }
}

/** Bad input, such as a key that cannot be read, is the script's error and not ours. */
function attempt<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new LuaError((error as Error).message);
  }
}

function update(call: Call): Digest {
  const digest = call.self(Digest);
  for (let index = 2; index <= call.count; index++) digest.pieces.push(call.bytes(index));
  return digest;
}

const DIGEST: LuaClass = {
  name: 'Digest',
  members: {
    update: (call) => new Instance(DIGEST, update(call)),
    final(call) {
      const { algorithm, secret, data } = update(call);
      return (secret ? createHmac(algorithm, secret) : createHash(algorithm)).update(data).digest();
    },
  },
};

function createDigest(algorithm = 'sha1', secret: Buffer | null): Instance {
  attempt(() => createHash(algorithm));
  return new Instance(DIGEST, new Digest(algorithm, secret));
}

const KEY: LuaClass = {
  name: 'PKey',
  members: {
    verify(call) {
      const [{ key }, signature, { algorithm, data }] = [call.self(Key), call.bytes(2), call.object(3, Digest)];
      return attempt(() => verify(algorithm, data, key, signature));
    },
    sign(call) {
      const [{ key }, { algorithm, data }] = [call.self(Key), call.object(2, Digest)];
      return attempt(() => sign(algorithm, data, key));
    },
  },
};

const CERTIFICATE: LuaClass = { name: 'X509', members: { getPublicKey: (call) => new Instance(KEY, call.self(Key)) } };

function reader(kind: LuaClass, read: (pem: Buffer) => KeyObject): HostFunction {
  return (call) => {
    const pem = call.bytes(1);
    return new Instance(kind, new Key(attempt(() => read(pem))));
  };
}

export const OPENSSL_MODULES: Readonly<Record<string, Fields>> = {
  'openssl.digest': { new: (call) => createDigest(call.optionalString(1), null) },
  'openssl.hmac': { new: (call) => createDigest(call.optionalString(2), call.bytes(1)) },
  'openssl.pkey': {
    new: reader(KEY, (pem) => (pem.includes('PRIVATE KEY') ? createPrivateKey(pem) : createPublicKey(pem))),
  },
  'openssl.x509': { new: reader(CERTIFICATE, (pem) => new X509Certificate(pem).publicKey) },
  'openssl.rand': {
    bytes(call) {
      const count = call.integer(1);
      if (count < 0 || count > MAX_RANDOM) throw new LuaError(`the count must be from 0 to ${MAX_RANDOM}`);
      return randomBytes(count);
    },
  },
};
