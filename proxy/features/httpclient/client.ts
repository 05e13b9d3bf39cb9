import { isIP } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import type { GlobalConfig } from '../../config/global.ts';
import { builtInPage } from '../../core/error-pages.ts';
import type { Destination } from '../../io/driver.ts';
import { isHostName } from '../../protocols/dns.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import { dateFormatter } from '../../protocols/strftime.ts';
import { attempt, type ClientResponse, type Failure } from './attempt.ts';

export interface Url {
  readonly text: string;
  readonly isSecure: boolean;
  readonly authority: string;
  readonly host: string;
  readonly port: number;
  readonly target: string;
}

export interface ClientRequest {
  readonly method: string;
  readonly url: Url;
  readonly headers: Headers;
  readonly body: Buffer | null;
  /** Where to connect, in place of the URL's host. A host here may be a name, and port 0 is the URL's. */
  readonly destination: Destination | null;
  /** How long the server may be silent; 0 for no limit. */
  readonly timeout: number;
  readonly signal?: AbortSignal;
}

/** What the client needs of the process that it runs in. */
export interface ClientHost {
  readonly global: GlobalConfig;
  resolve(section: string, name: string, family: 4 | 6): Promise<string | undefined>;
  log(line: string): void;
}

/** The status that stands for each failure, and its termination code. */
const FAILURES: Readonly<Record<Failure, readonly [number, string]>> = {
  refused: [503, 'SC'],
  unreachable: [503, 'sC'],
  closed: [502, 'SH'],
  silent: [504, 'sH'],
  invalid: [502, 'PH'],
  cut: [502, 'SD'],
};
const TURN_AROUND = 1000;

/** Null unless it is an `http` or `https` URL. The target is kept as written. */
export function parseUrl(text: string): Url | null {
  const [, scheme, authority = '', host = '', port, rest = ''] =
    /^(https?):\/\/((\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?)([/?][!-~\x80-\xff]*)?$/i.exec(text) ?? [];
  if (scheme === undefined || Number(port) > 65_535) return null;
  const isSecure = scheme.length === 5;
  return {
    text,
    isSecure,
    authority,
    host: host.replace(/^\[|\]$/g, ''),
    port: Number(port ?? (isSecure ? 443 : 80)),
    target: rest.startsWith('/') ? rest : `/${rest}`,
  };
}

async function findDestination({ url, destination }: ClientRequest, host: ClientHost): Promise<Destination | null> {
  const wanted = destination ?? url;
  if ('path' in wanted) return wanted;
  const { resolves, resolvers, prefer } = host.global.httpClient;
  const canResolve = resolves && isHostName(wanted.host);
  const address = isIP(wanted.host) ? wanted.host : canResolve && (await host.resolve(resolvers, wanted.host, prefer));
  return address ? { host: address, port: wanted.port || url.port } : null;
}

/** As in HAProxy, a request that fails is answered with an error page. It is rejected only when it is aborted. */
export async function sendRequest(request: ClientRequest, host: ClientHost): Promise<ClientResponse> {
  const { retries, connectTimeout } = host.global.httpClient;
  const startedAt = Date.now();
  const destination = await findDestination(request, host);
  let outcome = destination ? await attempt(request, destination, host.global) : 'refused';
  let tries = 0;
  for (; destination && tries < retries && typeof outcome === 'string' && mayRepeat(outcome); tries++) {
    if (outcome === 'refused') await delay(Math.min(TURN_AROUND, connectTimeout), null, { signal: request.signal });
    outcome = await attempt(request, destination, host.global);
  }
  const answer = typeof outcome === 'string' ? errorPage(outcome) : outcome;
  const date = dateFormatter('%d/%b/%Y:%H:%M:%S', 'local')(Math.floor(startedAt / 1000));
  const [time, code] = [Date.now() - startedAt, typeof outcome === 'string' ? FAILURES[outcome][1] : '--'];
  host.log(
    `-:- [${date}.${`${startedAt % 1000}`.padStart(3, '0')}] <HTTPCLIENT> -/- 0/0/0/${time}/${time} ` +
      `${answer.response.status} ${answer.body.length} - - ${code}-- 0/0/0/0/${tries} 0/0 {} ` +
      `"${request.method} ${request.url.text} HTTP/1.1"`,
  );
  return answer;
}

function mayRepeat(failure: Failure): boolean {
  return failure !== 'invalid' && failure !== 'cut';
}

function errorPage(failure: Failure): ClientResponse {
  const { response, body } = builtInPage(FAILURES[failure][0]);
  return { response, body: Buffer.from(body) };
}
