import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { createSecureContext } from 'node:tls';
import type { Logger } from 'pino';
import { generateKey, issue } from '../../proxy/index.ts';
import type { Reference } from '../settings/values.ts';
import { hasStatus } from '../source/api.ts';
import { Backoff } from '../source/backoff.ts';
import type { ClusterSource } from '../source/cluster.ts';
import type { Listed } from '../source/list-watch.ts';
import { resourcePath, type Resource } from '../source/resources.ts';

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const LIFETIME_MS = 365 * DAY_MS;
const RENEW_BEFORE_MS = 30 * DAY_MS;
/** Every API server must have seen the new bundle before it is shown the new certificate. */
const SWITCH_AFTER_MS = 5000;

export interface Identity {
  cert: string;
  key: string;
}

export interface CertificateOptions {
  /** The name of the ValidatingWebhookConfiguration. */
  configuration: string;
  secret: Reference;
  serve: (identity: Identity) => void;
}

interface Hook {
  clientConfig: { caBundle?: string; url?: string; service?: Reference };
}

type Secret = Listed & { data?: Record<string, string> };
type Configuration = Listed & { webhooks?: Hook[] };

/**
 * Keeps one self-signed certificate for all replicas in a Secret, and keeps the API server trusting it. Any replica
 * may write, and resource versions decide between them. The bundle also holds the certificate before, so a renewal
 * has no moment at which a replica is distrusted.
 */
export class WebhookCertificate {
  private readonly source: ClusterSource;
  private readonly options: CertificateOptions;
  private readonly log: Logger;
  private readonly backoff = new Backoff(200, 60_000);
  /** Null if it does not exist, and undefined until that is known. */
  private secret: Secret | null | undefined;
  private configuration: Configuration | null | undefined;
  private serving: string | undefined;
  private work = Promise.resolve();
  private nextLook: NodeJS.Timeout | undefined;
  private nextSwitch: NodeJS.Timeout | undefined;

  constructor(source: ClusterSource, options: CertificateOptions, log: Logger) {
    this.source = source;
    this.options = options;
    this.log = log;
  }

  start(): void {
    const { secret, configuration } = this.options;
    this.follow('Secret', secret, (object) => (this.secret = object));
    this.follow('ValidatingWebhookConfiguration', { namespace: '', name: configuration }, (object) => {
      if (!object) this.log.warn(`there is no ValidatingWebhookConfiguration ${configuration}; the webhook is idle`);
      this.configuration = object;
    });
  }

  private follow(resource: Resource, { namespace, name }: Reference, keep: (object: Listed | null) => void): void {
    const changed = (object: Listed | null): void => {
      keep(object);
      this.look();
    };
    this.source.follow({
      resource,
      namespace,
      fieldSelector: `metadata.name=${name}`,
      onObject: changed,
      onDelete: () => changed(null),
      onListed: (keys) => (keys.size === 0 ? changed(null) : undefined),
    });
  }

  private look(): void {
    this.work = this.work.then(async () => {
      let againMs = HOUR_MS;
      try {
        await this.settle();
        this.backoff.reset();
      } catch (error) {
        // 409: another replica wrote first.
        if (!hasStatus(error, 409))
          this.log.warn(`cannot keep the webhook's certificate, and will try again: ${(error as Error).message}`);
        againMs = this.backoff.next(error);
      }
      clearTimeout(this.nextLook);
      this.nextLook = setTimeout(() => this.look(), againMs);
    });
  }

  /** Makes at most one write. Its watch event brings the next step. */
  private async settle(): Promise<void> {
    const { secret, configuration } = this;
    const webhooks = configuration?.webhooks ?? [];
    if (secret === undefined || webhooks.length === 0) return;
    const names = [...new Set(webhooks.map(hostOf))];
    const identity = identityIn(secret);
    // One that is due for renewal still serves until the next one is trusted.
    if (identity && !this.serving) this.switchTo(identity);
    if (!identity || !isGood(identity, names)) return this.renew(secret, names, this.serving);

    if (webhooks.every(({ clientConfig }) => decoded(clientConfig.caBundle).includes(identity.cert))) {
      clearTimeout(this.nextSwitch);
      if (identity.cert !== this.serving) this.nextSwitch = setTimeout(() => this.switchTo(identity), SWITCH_AFTER_MS);
      return;
    }
    const caBundle = encoded(identity.cert + decoded(secret?.data?.['previous.crt']));
    const trusting = webhooks.map((webhook) => ({ ...webhook, clientConfig: { ...webhook.clientConfig, caBundle } }));
    await this.source.api.call('PUT', resourcePath('ValidatingWebhookConfiguration', '', this.options.configuration), {
      body: { ...configuration, webhooks: trusting },
    });
  }

  private switchTo(identity: Identity): void {
    this.serving = identity.cert;
    this.options.serve(identity);
  }

  private async renew(secret: Secret | null, names: string[], previous = ''): Promise<void> {
    const { namespace, name } = this.options.secret;
    const key = generateKey({ type: 'ECDSA', curve: 'P-256', bits: 0 });
    const { pem } = issue({ names, key, notBefore: Date.now() - DAY_MS, notAfter: Date.now() + LIFETIME_MS });
    const data = {
      'tls.crt': encoded(`${pem.trim()}\n`),
      'tls.key': encoded(key.export({ type: 'pkcs8', format: 'pem' }).toString()),
      'previous.crt': encoded(previous),
    };
    const body = { metadata: { name, resourceVersion: secret?.metadata.resourceVersion }, data };
    if (secret) await this.source.api.call('PATCH', resourcePath('Secret', namespace, name), { body });
    else await this.source.api.call('POST', resourcePath('Secret', namespace), { body });
    this.log.info({ names }, 'made a certificate for the webhook');
  }
}

const encoded = (text: string): string => Buffer.from(text).toString('base64');
const decoded = (base64: string | undefined): string => Buffer.from(base64 ?? '', 'base64').toString();

/** The name that the API server expects in the certificate. */
function hostOf({ clientConfig: { service, url = '' } }: Hook): string {
  return service ? `${service.name}.${service.namespace}.svc` : new URL(url).hostname.replaceAll(/[[\]]/g, '');
}

function identityIn(secret: Secret | null): Identity | undefined {
  const identity = { cert: decoded(secret?.data?.['tls.crt']), key: decoded(secret?.data?.['tls.key']) };
  if (!identity.cert || !identity.key) return undefined;
  try {
    createSecureContext(identity);
    return identity;
  } catch {
    return undefined;
  }
}

function isGood({ cert }: Identity, names: string[]): boolean {
  const certificate = new X509Certificate(cert);
  const fits = (name: string) =>
    isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name, { subject: 'never' });
  return Date.parse(certificate.validTo) > Date.now() + RENEW_BEFORE_MS && names.every(fits);
}
