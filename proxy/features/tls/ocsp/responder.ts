import type { IncomingMessage } from 'node:http';
import type { RequestOptions } from 'node:https';
import type { Certificate } from '../../../protocols/x509/certificate.ts';
import { ocspId, ocspRequest, OcspResponse } from '../../../protocols/x509/ocsp.ts';
import { reasonOf } from '../key-pair.ts';
import { certificatesIn } from '../pem-file.ts';
import type { TlsGlobals } from '../settings.ts';

const TIMEOUT = 30_000;
const MAX_RESPONSE = 64 * 1024;
/** RFC 5019, section 5: a request goes in the URL if that stays within this size. */
const LONGEST_URL = 255;

/** The numbers and words of `show ssl ocsp-updates`. */
export const enum UpdateStatus {
  Unknown,
  Successful,
  HttpError,
  WrongType,
  CheckFailure,
  Unusable,
}

const STATUS_WORDS = [
  'Unknown',
  'Update successful',
  'HTTP error',
  'Missing "ocsp-response" header',
  'OCSP response check failure',
  'Error during insertion',
];

export interface Outcome {
  status: UpdateStatus;
  detail?: string;
  /** Why there was no answer, for a log line of its own. */
  cause?: string;
  response?: OcspResponse;
}

export const describeOutcome = ({ status, detail }: Outcome): string =>
  `${STATUS_WORDS[status]}${detail ? ` (${detail})` : ''}`;

async function send(
  address: string,
  question: Buffer,
  { ocspUpdate, httpClient }: TlsGlobals,
): Promise<IncomingMessage> {
  const inUrl = `${address.replace(/\/$/, '')}/${encodeURIComponent(question.toString('base64'))}`;
  const body = inUrl.length > LONGEST_URL ? question : undefined;
  const url = new URL(body ? address : inUrl);
  const isSecure = url.protocol === 'https:';
  const { request } = await (isSecure ? import('node:https') : import('node:http'));
  const { proxy } = ocspUpdate;
  const options: RequestOptions = {
    method: body ? 'POST' : 'GET',
    headers: { host: url.host, accept: '*/*', ...(body && { 'content-type': 'application/ocsp-request' }) },
    agent: false,
    signal: AbortSignal.timeout(TIMEOUT),
    rejectUnauthorized: httpClient.verify,
    ca: httpClient.caFile && certificatesIn(httpClient.caFile).map(({ pem }) => pem),
    ...(proxy && !isSecure && { hostname: proxy.host, port: proxy.port, path: url.href }),
  };
  return new Promise((resolve, reject) => {
    request(url, options, resolve)
      .on('socket', (socket) => socket.unref())
      .on('error', reject)
      .end(body);
  });
}

async function readBody(answer: IncomingMessage): Promise<Buffer> {
  let body = Buffer.alloc(0);
  for await (const piece of answer) {
    body = Buffer.concat([body, piece as Buffer]);
    if (body.length > MAX_RESPONSE) throw new Error('the answer is too large');
  }
  return body;
}

function judge(der: Buffer, leaf: Certificate, issuer: Certificate): Outcome {
  try {
    const response = new OcspResponse(der);
    if (!response.isSignedFor(issuer)) throw new Error("it is signed by neither the issuer nor the issuer's responder");
    let detail = response.objection(leaf);
    if (response.premature) detail = 'the OCSP response is not valid yet';
    // It could be replayed for ever, even after a revocation.
    if (response.nextUpdate === undefined) detail = 'OCSP single response: missing nextupdate';
    return detail ? { status: UpdateStatus.Unusable, detail } : { status: UpdateStatus.Successful, response };
  } catch (error) {
    return { status: UpdateStatus.CheckFailure, detail: reasonOf(error) };
  }
}

/** Asks a certificate's responder about it, and checks the answer. It never rejects. */
export async function askResponder(leaf: Certificate, issuer: Certificate, globals: TlsGlobals): Promise<Outcome> {
  try {
    const answer = await send(leaf.ocspUrl ?? '', ocspRequest(ocspId(leaf, issuer)), globals);
    const body = await readBody(answer);
    if (answer.statusCode !== 200) return { status: UpdateStatus.HttpError };
    const isOcsp = /^application\/ocsp-response\b/i.test(answer.headers['content-type'] ?? '');
    return isOcsp ? judge(body, leaf, issuer) : { status: UpdateStatus.WrongType };
  } catch (error) {
    return { status: UpdateStatus.HttpError, cause: `${leaf.ocspUrl}: ${reasonOf(error)}` };
  }
}
