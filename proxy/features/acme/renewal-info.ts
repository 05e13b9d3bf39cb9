import { Certificate } from '../../protocols/x509/certificate.ts';
import { type Authority, libraryFor, RetryLater, waitOf } from './authority.ts';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const USUAL_INTERVAL = 6 * HOUR;
const AUTHORITY_KEY_ID = '2.5.29.35';
const KEY_IDENTIFIER_FIELD = 0x80;

/** A certificate as RFC 9773 names it. One that names no key of its issuer has no `id`. */
export interface CertificateRef {
  id: string | undefined;
  notBefore: number;
  notAfter: number;
}

export function certificateRef(der: Buffer): CertificateRef {
  const certificate = new Certificate(der);
  const keyId = certificate.extension(AUTHORITY_KEY_ID)?.find(KEY_IDENTIFIER_FIELD);
  return {
    id: keyId && [keyId, certificate.serial].map(({ body }) => body.toString('base64url')).join('.'),
    notBefore: certificate.notBefore.time(),
    notAfter: certificate.notAfter.time(),
  };
}

interface Window {
  start: number;
  end: number;
}

/** The CA has no renewal information, or none for this certificate. */
const NONE = { window: undefined, waitMs: 24 * HOUR };

async function fetchWindow(authority: Authority, id: string): Promise<{ window?: Window; waitMs?: number }> {
  const { axios } = await libraryFor(authority);
  const directory = await axios.get<{ renewalInfo?: unknown } | null>(authority.directory);
  const base = directory.data?.renewalInfo;
  if (typeof base !== 'string') return NONE;
  const { status, data } = await axios.get<{ suggestedWindow?: { start?: string; end?: string } } | null>(
    `${base.replace(/\/$/, '')}/${id}`,
    { validateStatus: (code) => code === 200 || code === 404 },
  );
  if (status === 404) return NONE;
  const start = Date.parse(data?.suggestedWindow?.start ?? '');
  const end = Date.parse(data?.suggestedWindow?.end ?? '');
  if (!data || !(start < end)) throw new Error('the answer has no valid suggestedWindow');
  return { window: { start, end }, waitMs: waitOf(data) };
}

/** When the CA wants a certificate renewed (RFC 9773). It follows one certificate, and then its successors. */
export class RenewalInfo {
  private known: { id: string; askAt: number; failures: number; window?: Window } | undefined;
  /** Where in the window to renew. It is random, so that the CA's clients do not all come at once. */
  private readonly share = Math.random();
  private restUntil = 0;

  /** When `ask` should next be called. */
  askAt({ id, notAfter }: CertificateRef): number {
    if (id === undefined || notAfter <= Date.now()) return Infinity;
    return this.known?.id === id ? this.known.askAt : 0;
  }

  /** After a failure the last window holds, and the next try is later each time. */
  async ask(authority: Authority, { id }: CertificateRef): Promise<void> {
    if (id === undefined) return;
    const known = (this.known = this.known?.id === id ? this.known : { id, askAt: 0, failures: 0 });
    const askIn = (ms: number): number => Date.now() + Math.min(Math.max(ms, MINUTE), 24 * HOUR);
    try {
      const { window, waitMs = USUAL_INTERVAL } = await fetchWindow(authority, id);
      Object.assign(known, { window, askAt: askIn(waitMs), failures: 0 });
    } catch (error) {
      const asked = error instanceof RetryLater ? error.retryAt - Date.now() : 0;
      known.askAt = askIn(Math.max(asked, Math.min(2 * MINUTE * 4 ** known.failures++, USUAL_INTERVAL)));
      throw error;
    }
  }

  /** The time in the CA's window, or else `ownTime`. Whatever the CA says, a twelfth of the life is left to renew in. */
  dueAt(certificate: CertificateRef, ownTime: number): number {
    const window = this.windowOf(certificate);
    if (!window) return ownTime;
    const { notBefore, notAfter } = certificate;
    const wanted = window.start + (window.end - window.start) * this.share;
    return Math.min(Math.max(wanted, Math.min(this.restUntil, ownTime)), notAfter - (notAfter - notBefore) / 12);
  }

  /** For the `replaces` field of an order, which only a CA that knows the certificate may be sent. */
  replaces(certificate: CertificateRef | undefined): string | undefined {
    return certificate && this.windowOf(certificate) && certificate.id;
  }

  /** A CA that calls every new certificate overdue must not get an endless run of orders. */
  onIssued(): void {
    this.restUntil = Date.now() + HOUR;
  }

  private windowOf({ id }: CertificateRef): Window | undefined {
    return this.known?.id === id ? this.known?.window : undefined;
  }
}
