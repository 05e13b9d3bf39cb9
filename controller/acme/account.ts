import { createHash, createPublicKey, generateKeyPairSync } from 'node:crypto';
import type { Reference } from '../settings/values.ts';
import type { Api } from '../source/api.ts';
import { resourcePath } from '../source/resources.ts';
import type { ObjectsByKind } from '../source/store.ts';

const KEY_FIELD = 'account.key';
/** Challenge requests come from the internet, and must not turn into as many requests to the API server. */
const CACHE_MS = 1000;

export const MANAGED_BY = { 'app.kubernetes.io/managed-by': 'fairlead' };

/** The key of the ACME account, in a Secret that the replicas share. */
export class Account {
  private readonly api: Api;
  private readonly secret: Reference;
  private cached: { thumbprint: Promise<string | undefined>; until: number } | undefined;
  private loading: Promise<string> | undefined;

  constructor(api: Api, secret: Reference) {
    this.api = api;
    this.secret = secret;
  }

  /** Makes the key if there is none. Orders that ask at the same time must not each make one. */
  key(): Promise<string> {
    return (this.loading ??= this.readOrCreate().finally(() => (this.loading = undefined)));
  }

  /**
   * The answer to an HTTP-01 challenge is its token and the account's thumbprint (RFC 8555, section 8.1), so any
   * replica can give it without knowing of the order. It proves nothing for an order of any other account.
   */
  async answer(token: string): Promise<string | undefined> {
    if (!/^[\w-]{22,128}$/.test(token)) return undefined;
    if (!this.cached || performance.now() > this.cached.until) {
      this.cached = {
        thumbprint: this.read().then((key) => key && thumbprint(key)),
        until: performance.now() + CACHE_MS,
      };
    }
    const print = await this.cached.thumbprint;
    return print && `${token}.${print}`;
  }

  private async readOrCreate(): Promise<string> {
    const existing = await this.read();
    if (existing) return existing;
    const key = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ type: 'pkcs8', format: 'pem' });
    const body = { metadata: { name: this.secret.name, labels: MANAGED_BY }, stringData: { [KEY_FIELD]: key } };
    await this.api.call('POST', resourcePath('Secret', this.secret.namespace), { body });
    // Let every replica's memory of there being no key run out.
    await new Promise((resolve) => setTimeout(resolve, CACHE_MS));
    return key.toString();
  }

  private async read(): Promise<string | undefined> {
    const { namespace, name } = this.secret;
    const secret = await this.api.find<ObjectsByKind['Secret']>(resourcePath('Secret', namespace, name));
    if (!secret) return undefined;
    const key = secret.data?.[KEY_FIELD];
    if (!key) throw new Error(`the Secret ${namespace}/${name} has no ${KEY_FIELD}`);
    return Buffer.from(key, 'base64').toString();
  }
}

/** RFC 7638: the required members of the public key, in alphabetical order. */
function thumbprint(key: string): string {
  const { crv, e, kty, n, x, y } = createPublicKey(key).export({ format: 'jwk' });
  return createHash('sha256').update(JSON.stringify({ crv, e, kty, n, x, y })).digest('base64url');
}
