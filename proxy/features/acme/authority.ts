import type acmeClient from 'acme-client';

const TIMEOUT_MS = 30_000;
/** Let's Encrypt's longest rate limit. A longer wait is more likely a mistake, and would let a certificate expire. */
const LONGEST_WAIT_MS = 7 * 86_400_000;

/** An ACME server. */
export interface Authority {
  directory: string;
  /** For the connection to the CA. By default its certificate is checked against Node's own roots. */
  tls?: { ca?: string[]; rejectUnauthorized?: boolean };
}

/** The CA refused a request, and said when to come back (RFC 8555, section 6.6). */
export class RetryLater extends Error {
  readonly retryAt: number;

  constructor(reason: string, waitMs: number) {
    const retryAt = Date.now() + waitMs;
    super(`${reason}; the CA asks to wait until ${new Date(retryAt).toISOString().replace(/\.\d+/, '')}`);
    this.retryAt = retryAt;
  }
}

/** The library gives only the body of an answer, so the wait that came with it is kept beside it. */
const waits = new WeakMap<object, number>();

/** The `Retry-After` of the answer that had this body, in milliseconds. */
export const waitOf = (body: object): number | undefined => waits.get(body);

/** The header is a number of seconds, or a date. */
function parseRetryAfter(header: unknown): number | undefined {
  if (typeof header !== 'string') return undefined;
  const ms = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return Number.isNaN(ms) ? undefined : Math.min(Math.max(ms, 0), LONGEST_WAIT_MS);
}

/** Loads the ACME library, and sets up its HTTP client for this CA. */
export async function libraryFor({ tls }: Authority): Promise<typeof acmeClient> {
  const [{ default: acme }, { Agent }] = await Promise.all([import('acme-client'), import('node:https')]);
  Object.assign(acme.axios.defaults, { timeout: TIMEOUT_MS, httpsAgent: new Agent(tls) });
  // The library's own retries would sleep through a rate limit for days, and they hide the cause of a network error.
  acme.axios.interceptors.request.clear();
  acme.axios.interceptors.response.clear();
  acme.axios.interceptors.response.use((response) => {
    const waitMs = parseRetryAfter(response.headers['retry-after']);
    if (waitMs === undefined) return response;
    const body: unknown = response.data;
    const { detail, type } = (body ?? {}) as { detail?: unknown; type?: unknown };
    // The library answers a bad nonce by sending the request again.
    if (response.status >= 400 && type !== 'urn:ietf:params:acme:error:badNonce')
      throw new RetryLater(typeof detail === 'string' ? detail : `status ${response.status}`, waitMs);
    if (typeof body === 'object' && body !== null) waits.set(body, waitMs);
    return response;
  });
  return acme;
}
