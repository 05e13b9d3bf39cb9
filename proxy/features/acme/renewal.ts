import { ConfigError } from '../../config/diagnostics.ts';
import type { AcmeSection } from '../tls/config/acme-section.ts';
import { type AcmeOrder, checkKeyPair, type KeyPair, reasonOf } from '../tls/key-pair.ts';
import { certificatesIn } from '../tls/pem-file.ts';
import type { TlsGlobals } from '../tls/settings.ts';
import { pairFrom, type PairParts } from '../tls/edits.ts';
import { type Authority, RetryLater } from './authority.ts';
import { accountKey, createKey, saveSecrets } from './keys.ts';
import { type Account, placeOrder, type Proof } from './order.ts';
import { type CertificateRef, certificateRef, RenewalInfo } from './renewal-info.ts';

const MINUTE = 60_000;
/** Let's Encrypt allows five failed validations an hour for a name; doubling from here stays within that. */
const FIRST_RETRY = 2 * MINUTE;
const LONGEST_SLEEP = 720 * MINUTE;

/** What a renewal needs of the proxy around it. */
export interface RenewalHost {
  current(name: string): KeyPair | undefined;
  serve(name: string, parts: PairParts): Promise<void>;
  /** A null thumbprint takes the token out. It resolves once the workers answer accordingly. */
  setToken(map: string | undefined, token: string, thumbprint: string | null): Promise<void>;
  report(level: 'notice' | 'warning', message: string): void;
}

export interface RenewalSettings {
  order: AcmeOrder;
  section: AcmeSection;
  http: TlsGlobals['httpClient'];
  automatic: boolean;
}

const essence = ({ order, section }: RenewalSettings): string => JSON.stringify([order, section]);

function authorityOf({ section, http }: RenewalSettings): Authority {
  const ca = http.caFile && certificatesIn(http.caFile).map(({ pem }) => pem);
  return { directory: section.directory, tls: { ca, rejectUnauthorized: http.verify } };
}

async function accountOf(terms: RenewalSettings): Promise<Account> {
  const { section } = terms;
  const { kid, hmacKey } = section.externalAccount;
  return {
    ...authorityOf(terms),
    key: await accountKey(section),
    email: section.contact,
    external: kid && hmacKey ? { kid, hmacKey } : undefined,
  };
}

/** A certificate is due when a twelfth of its lifetime is left, or at once if it lacks one of the wanted names. */
function dueTime({ leaf }: KeyPair, domains: readonly string[]): number {
  const names = leaf.hostNames;
  if (!domains.every((domain) => names.includes(domain))) return 0;
  const end = leaf.notAfter.time();
  return end - (end - leaf.notBefore.time()) / 12;
}

/** Keeps one certificate issued. It outlives reloads, and so do its back-off and an order under way. */
export class Renewal {
  readonly name: string;
  terms: RenewalSettings;
  running = false;
  /** A certificate that was issued but could not be written to the disk yet. */
  private unsaved: PairParts | undefined;
  private readonly proxy: RenewalHost;
  private info = new RenewalInfo();
  private asking = false;
  private failures = 0;
  private retryAt = 0;
  private timer: NodeJS.Timeout | undefined;
  private dropped = false;
  /** The open http-01 tokens, each with its thumbprint. */
  private readonly tokens = new Map<string, string>();
  private waiting: { domains: Set<string>; resume(): void; giveUp(error: Error): void } | undefined;

  constructor(name: string, terms: RenewalSettings, proxy: RenewalHost) {
    this.name = name;
    this.terms = terms;
    this.proxy = proxy;
  }

  get dueAt(): number {
    const pair = this.proxy.current(this.name);
    const ownTime = pair ? dueTime(pair, this.terms.order.domains) : 0;
    return Math.max(pair && ownTime > 0 ? this.info.dueAt(certificateRef(pair.leaf.der), ownTime) : 0, this.retryAt);
  }

  private get certificate(): CertificateRef | undefined {
    const pair = this.proxy.current(this.name);
    return pair && certificateRef(pair.leaf.der);
  }

  /** Called after a reload. Changed settings may fix what failed, so they end the back-off. */
  update(terms: RenewalSettings): void {
    if (essence(terms) !== essence(this.terms)) {
      this.failures = this.retryAt = 0;
      this.waiting?.giveUp(new Error('its settings have changed'));
    }
    if (terms.section.directory !== this.terms.section.directory) this.info = new RenewalInfo();
    this.terms = terms;
    // A reload forgets what was set at run time.
    if (this.unsaved) void this.proxy.serve(this.name, this.unsaved);
    for (const [token, thumbprint] of this.tokens)
      this.proxy.setToken(terms.section.map, token, thumbprint).catch(() => {});
    this.schedule();
  }

  drop(): void {
    this.dropped = true;
    clearTimeout(this.timer);
    this.waiting?.giveUp(new Error('it has left the config'));
  }

  schedule(): void {
    clearTimeout(this.timer);
    if (this.running || this.asking || this.dropped || !this.terms.automatic) return;
    const { certificate } = this;
    const askAt = certificate ? this.info.askAt(certificate) : Infinity;
    const wake = (): void => {
      if (certificate && askAt <= Date.now()) void this.ask(certificate);
      else if (this.dueAt <= Date.now()) this.start();
      else this.schedule();
    };
    const delay = Math.min(this.dueAt, askAt) - Date.now();
    this.timer = setTimeout(wake, Math.min(Math.max(delay, 0), LONGEST_SLEEP)).unref();
  }

  start(): void {
    if (this.running) throw new ConfigError(`A task is already running for certificate '${this.name}'.`);
    this.running = true;
    clearTimeout(this.timer);
    void this.run();
  }

  /** The operator has published the TXT record for this domain. Gives the number of those still awaited. */
  confirm(domain: string): number {
    const { waiting } = this;
    if (!waiting?.domains.delete(domain.replace(/^\*\./, ''))) {
      throw new ConfigError(`Certificate '${this.name}' is not waiting for a TXT record for '${domain}'.`);
    }
    if (waiting.domains.size === 0) waiting.resume();
    return waiting.domains.size;
  }

  private async ask(certificate: CertificateRef): Promise<void> {
    this.asking = true;
    try {
      await this.info.ask(authorityOf(this.terms), certificate);
    } catch (error) {
      this.report('warning', `no renewal information: ${reasonOf(error)}`);
    }
    this.asking = false;
    this.schedule();
  }

  private async run(): Promise<void> {
    const { terms } = this;
    try {
      await this.obtain(terms);
      this.failures = this.retryAt = 0;
    } catch (error) {
      const asked = error instanceof RetryLater ? error.retryAt - Date.now() : 0;
      const unchanged = essence(terms) === essence(this.terms);
      const delay = unchanged ? Math.max(Math.min(FIRST_RETRY * 2 ** this.failures++, LONGEST_SLEEP), asked) : 0;
      this.retryAt = Date.now() + delay;
      const next =
        this.terms.automatic && !this.dropped ? `; trying again in ${Math.ceil(delay / MINUTE)} minutes` : '';
      this.report('warning', `no certificate: ${reasonOf(error)}${next}`);
    }
    for (const token of this.tokens.keys()) {
      this.tokens.delete(token);
      await this.proxy.setToken(terms.section.map, token, null).catch(() => {});
    }
    this.waiting = undefined;
    this.running = false;
    this.schedule();
  }

  private async obtain(terms: RenewalSettings): Promise<void> {
    const { order, section } = terms;
    const current = this.proxy.current(this.name);
    const isPlaceholder = current?.leaf.notAfter.time() === 0;
    const key = section.reuseKey && current && !isPlaceholder ? current.key : await createKey(section.key);
    const publish = (proofs: Proof[]): Promise<void> =>
      section.challenge === 'http-01' ? this.publishTokens(section, proofs) : this.awaitRecords(proofs);
    const { challenge, profile } = section;
    const wanted = { domains: order.domains, key, challenge, profile, replaces: this.info.replaces(this.certificate) };
    const pem = await placeOrder(await accountOf(terms), { ...wanted, publish });
    this.info.onIssued();

    const parts: PairParts = { pem, key, issuer: undefined, ocsp: undefined };
    const pair = pairFrom(this.name, parts);
    if (!pair) throw new Error('the CA sent none');
    checkKeyPair(pair);
    if (dueTime(pair, order.domains) <= Date.now())
      throw new Error('the one that the CA sent lacks a name or is about to expire');
    if (this.dropped) return;
    this.save(order, parts, key);
    await this.proxy.serve(this.name, parts);
    this.report('notice', `new certificate, valid until ${new Date(pair.leaf.notAfter.time()).toISOString()}`);
  }

  private save({ certificatePath, keyPath }: AcmeOrder, parts: PairParts, key: string): void {
    try {
      saveSecrets(
        keyPath
          ? [
              [keyPath, key],
              [certificatePath, parts.pem],
            ]
          : [[certificatePath, key + parts.pem]],
      );
      this.unsaved = undefined;
    } catch (error) {
      this.unsaved = parts;
      this.report(
        'warning',
        `the new certificate is served but could not be saved, so a restart loses it: ${reasonOf(error)}`,
      );
    }
  }

  private async publishTokens({ map }: AcmeSection, proofs: Proof[]): Promise<void> {
    for (const { token, value } of proofs) {
      const thumbprint = value.slice(token.length + 1);
      this.tokens.set(token, thumbprint);
      await this.proxy.setToken(map, token, thumbprint);
    }
  }

  private awaitRecords(proofs: Proof[]): Promise<void> {
    if (proofs.length === 0) return Promise.resolve();
    return new Promise((resume, giveUp) => {
      this.waiting = { domains: new Set(proofs.map(({ domain }) => domain)), resume, giveUp };
      for (const { domain, value } of proofs) {
        const command = `acme challenge_ready ${this.name} domain ${domain}`;
        this.report(
          'notice',
          `dns-01: set the "_acme-challenge.${domain}" TXT record to "${value}", then run "${command}"`,
        );
      }
    });
  }

  private report(level: 'notice' | 'warning', message: string): void {
    this.proxy.report(level, `acme: ${this.name}: ${message.replace(/[^ -~]+/g, ' ')}`);
  }
}
