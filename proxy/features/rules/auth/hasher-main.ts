// The thread that checks passwords against their hashes, one at a time.
import { createHash, timingSafeEqual } from 'node:crypto';
import { parentPort } from 'node:worker_threads';
import apacheMd5 from 'apache-md5';
import { compareSync } from 'bcryptjs';
import desCrypt from 'unix-crypt-td-js';
import { verify as verifySha2 } from 'unixcrypt';
import { type Scheme, schemeOf } from './schemes.ts';

const asUtf8 = (password: string): string => Buffer.from(password, 'latin1').toString('utf8');
const same = (a: Buffer, b: Buffer): boolean => a.length === b.length && timingSafeEqual(a, b);
const md5Crypt = apacheMd5 as unknown as (password: string, salt: string) => string;

const CHECKS: Record<Scheme, (password: string, hash: string) => boolean> = {
  bcrypt: (password, hash) => compareSync(asUtf8(password), hash),
  sha2: (password, hash) => verifySha2(asUtf8(password), hash),
  md5: (password, hash) => same(Buffer.from(md5Crypt(password, hash)), Buffer.from(hash)),
  des: (password, hash) => same(Buffer.from(desCrypt(password, hash.slice(0, 2))), Buffer.from(hash)),
  sha1(password, hash) {
    const stored = Buffer.from(hash.slice(hash.indexOf('}') + 1), 'base64');
    const digest = createHash('sha1').update(password, 'latin1').update(stored.subarray(20)).digest();
    return same(digest, stored.subarray(0, 20));
  },
};

function matches(password: string, hash: string): boolean {
  try {
    const scheme = schemeOf(hash);
    return scheme !== undefined && CHECKS[scheme](password, hash);
  } catch {
    return false;
  }
}

parentPort!.on('message', ([password, hash]: [string, string]) => parentPort!.postMessage(matches(password, hash)));
