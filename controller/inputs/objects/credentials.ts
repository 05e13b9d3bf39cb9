import { type JsonWebKey, type KeyObject, createPublicKey } from 'node:crypto';
import type { KeyRotation, TokenKey } from '../../model/actions.ts';
import type { User } from '../../model/conditions.ts';
import type { PlanOptions } from '../../plan.ts';
import { DEFAULTS, type Settings } from '../../settings/table/index.ts';
import { quoted } from '../../settings/values.ts';
import { badSecret, pemBlocks, perSecret, secretText } from './certificates.ts';
import { controllerServers } from './controller.ts';
import type { Lookup } from './lookup.ts';
import { KEYS_PATH, keySetId, proofKey } from '../../model/key-rotation.ts';
import type { Reach } from '../../model/reach.ts';
import { Unusable } from './unusable.ts';

const CRYPT = /^(\$(1|5|6|2[aby])\$[\w./$=]+|[\w./]{13})$/;
const APACHE = /^(\$apr1\$[\w./$]+|\{SHA\}[\w+/=]+)$/;
const MAX_KEYS = 32;
const MAX_BCRYPT_COST = 14;
const MAX_SHA_ROUNDS = 1_000_000;

/** All tenants' passwords are checked by the same few threads, and a hash can ask for days of their time. */
function isTooCostly(hash: string): boolean {
  const [, cost = 0, rounds = 0] = /^\$(?:2.\$(\d+)|[56]\$rounds=(\d+))/.exec(hash) ?? [];
  return +cost > MAX_BCRYPT_COST || +rounds > MAX_SHA_ROUNDS;
}

function userOf(
  [name = '', hash = '']: (string | undefined)[],
  index: number,
  engine: PlanOptions['engine'],
): User | { fault: string } {
  // A line without a colon may be a bare password, so no part of it goes into a message.
  if (!/^[^\p{Cc}\s:]+$/u.test(name) || hash === '')
    return { fault: `has no user and hash in entry ${index + 1}; correct it` };
  const plain = /^\{PLAIN\}([ -~]+)$/.exec(hash)?.[1];
  if (plain === undefined && !CRYPT.test(hash) && !(APACHE.test(hash) && engine === 'fairlead')) {
    return { fault: `has a hash for ${quoted(name)} that this proxy cannot check; make it with htpasswd -B` };
  }
  if (isTooCostly(hash)) {
    return { fault: `has a hash for ${quoted(name)} that takes too long to check; make it with htpasswd -B -C 12` };
  }
  return { name, password: plain ?? hash, hashed: plain === undefined };
}

/** An entry of an htdigest file. The hash is made with the realm, so one of another realm can never pass. */
function digestUserOf(
  [name = '', ...rest]: (string | undefined)[],
  index: number,
  realm: string,
): User | { fault: string } {
  const [, own, hash = ''] = /^(.*):([\da-f]{32})$/i.exec(rest.join(':')) ?? [];
  if (!/^[^\p{Cc}\s:"#][^\p{Cc}\s:"]*$/u.test(name) || own === undefined)
    return { fault: `has no user, realm and hash in entry ${index + 1}; make it with htdigest` };
  if (own !== realm) return { fault: `has ${quoted(name)} in another realm than ${quoted(realm)}; make them the same` };
  return { name, password: hash.toLowerCase(), hashed: true, realm };
}

/** Where no realm is set, it is that of the first entry. */
function digestRealm({ basicAuthRealm }: Settings, [, ...rest]: (string | undefined)[] = []): string {
  const written = /^([ !#-[\]-~]{0,200}):[\da-f]{32}$/i.exec(rest.join(':'))?.[1];
  return (basicAuthRealm === DEFAULTS.basicAuthRealm ? written : undefined) ?? basicAuthRealm;
}

/** With `skip`, a bad entry keeps out only its own user, as in nginx. */
export function basicAuthUsers(
  lookup: Lookup,
  settings: Settings,
  engine: PlanOptions['engine'],
  skip?: (error: Unusable) => void,
): User[] | undefined {
  if (settings.basicAuth === false || (!settings.basicAuth && !settings.basicAuthSecret)) return undefined;
  if (!settings.basicAuth || !settings.basicAuthSecret) {
    throw new Unusable(
      'InvalidSetting',
      'Basic auth needs both its switch (the auth type) and a Secret; set the other',
    );
  }
  const secret = lookup.need('Secret', settings.basicAuthSecret);
  const pairs =
    settings.basicAuthSecretType === 'auth-map'
      ? Object.keys(secret.data ?? {})
          .sort()
          .map((name) => [name, secretText(secret, name)?.trim()])
      : (secretText(secret, 'auth') ?? '')
          .split('\n')
          .flatMap((line) => (/^\s*(#|$)/.test(line) ? [] : [line.trim().split(':')]));
  if (pairs.length === 0) throw badSecret(secret, 'has no users; put an htpasswd file under the key auth');
  const users = new Map<string, User>();
  const faults: string[] = [];
  for (const [index, pair] of pairs.entries()) {
    const user =
      settings.basicAuthScheme === 'digest'
        ? digestUserOf(pair, index, digestRealm(settings, pairs[0]))
        : userOf(pair, index, engine);
    if ('fault' in user) faults.push(user.fault);
    else if (!users.has(user.name)) users.set(user.name, user);
  }
  if (faults[0] && !skip) throw badSecret(secret, faults[0]);
  if (faults[0]) skip?.(badSecret(secret, faults[0]));
  return [...users.values()];
}

const CURVES = new Map([
  ['prime256v1', 'ES256'],
  ['secp384r1', 'ES384'],
  ['secp521r1', 'ES512'],
]);
const family = (...prefixes: string[]) =>
  prefixes.flatMap((prefix) => [256, 384, 512].map((bits) => `${prefix}${bits}`));

function publicKey(read: () => KeyObject, only?: unknown): TokenKey[] {
  let key;
  try {
    key = read();
  } catch {
    return [];
  }
  const curve = CURVES.get(key.asymmetricKeyDetails?.namedCurve ?? '');
  const possible = key.asymmetricKeyType === 'rsa' ? family('RS', 'PS') : curve ? [curve] : [];
  const algorithms = possible.filter((algorithm) => only === undefined || algorithm === only);
  return algorithms.length > 0 ? [{ algorithms, pem: key.export({ type: 'spki', format: 'pem' }).toString() }] : [];
}

function keySetKeys(keys: JsonWebKey[]): TokenKey[] {
  return keys.flatMap((key) =>
    key?.use === 'enc' ? [] : publicKey(() => createPublicKey({ key, format: 'jwk' }), key?.alg),
  );
}

function parseKeySet(text: string): JsonWebKey[] {
  try {
    const { keys } = JSON.parse(text) as { keys?: unknown };
    return Array.isArray(keys) ? keys : [];
  } catch {
    return [];
  }
}

const secretKeys = perSecret((secret) => {
  const keys = Object.keys(secret.data ?? {})
    .sort()
    .flatMap((name): TokenKey[] => {
      const text = secretText(secret, name) ?? '';
      if (name !== 'hmac') {
        // A TLS Secret's chain and CA did not sign the tokens; only its first certificate did.
        const blocks = [
          ...pemBlocks(text, '(?:RSA )?PUBLIC KEY'),
          ...pemBlocks(text, 'CERTIFICATE').slice(0, name === 'ca.crt' ? 0 : 1),
        ];
        return [
          ...blocks.flatMap((block) => publicKey(() => createPublicKey(block))),
          ...keySetKeys(parseKeySet(text)),
        ];
      }
      if (!/^[ -~]{16,}\n?$/.test(text) || text.includes('-----BEGIN')) {
        throw badSecret(secret, 'needs at least 16 printable ASCII characters under hmac; put such a secret there');
      }
      return [{ algorithms: family('HS'), secret: text }];
    });
  if (keys.length === 0)
    throw badSecret(secret, 'holds no key for tokens; add an RSA or EC public key, a JWKS or an hmac key');
  return keys;
});

const fetchedKeys = new WeakMap<JsonWebKey[], TokenKey[]>();

function urlKeys(lookup: Lookup, url: string, reach: Reach): TokenKey[] {
  const set = lookup.get('KeySet', { namespace: reach, name: url });
  const keys = set ? (fetchedKeys.get(set.keys) ?? keySetKeys(set.keys)) : [];
  if (set) fetchedKeys.set(set.keys, keys);
  if (keys.length > 0) return keys;
  const cause = set ? (set.error ?? 'it lists no RSA or EC signing key') : 'it has not been fetched yet';
  throw new Unusable('NoTokenKeys', `There are no keys from ${url} (${cause}); check the URL`);
}

export function tokenKeys(lookup: Lookup, settings: Settings, reach: Reach): TokenKey[] | undefined {
  const { jwtSecret, jwtJwksUrl, jwtIssuer, jwtAudiences, jwtClaimHeaders } = settings;
  if (!jwtSecret && !jwtJwksUrl) {
    if (jwtIssuer === undefined && !jwtAudiences && !jwtClaimHeaders) return undefined;
    throw new Unusable('NoTokenKeys', 'Tokens cannot be checked without keys; name a Secret or a JWKS URL');
  }
  const keys = [
    ...(jwtJwksUrl ? urlKeys(lookup, jwtJwksUrl, reach) : []),
    ...(jwtSecret ? secretKeys(lookup, jwtSecret) : []),
  ];
  if (keys.length > MAX_KEYS)
    throw new Unusable('NoTokenKeys', `There are ${keys.length} keys for tokens; keep at most ${MAX_KEYS}`);
  return keys;
}

/** So many tokens may be with the controller at once. Others wait their turn. */
const MAX_QUESTIONS = 32;

export function keyRotation(
  lookup: Lookup,
  { jwtJwksUrl: url }: Settings,
  reach: Reach,
  options: PlanOptions,
): KeyRotation | undefined {
  if (!url || !options.hasController || options.engine !== 'fairlead') return undefined;
  const keys = lookup.get('KeySet', { namespace: reach, name: url })?.keys ?? [];
  const id = keySetId(url, reach);
  return {
    knownIds: keys.flatMap(({ kid }) => (typeof kid === 'string' ? kid : [])),
    to: { id: 'controller', ...controllerServers(options), maxConnections: MAX_QUESTIONS },
    path: KEYS_PATH + id,
    proofKey: proofKey(options.fallbackCertificate, id).toString('base64'),
  };
}
