import { once } from 'node:events';
import { type IncomingMessage, type OutgoingHttpHeaders, createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { createGzip } from 'node:zlib';
import { KEYS_PATH, PROOF_HEADER } from '../model/key-rotation.ts';

const PIECE_LENGTH = 65_536;
const CHALLENGE_PATH = '/.well-known/acme-challenge/';

export interface HealthEndpoints {
  /** Why this replica should get no traffic, or undefined if it should. */
  whyUnready(): string | undefined;
  metrics(): Promise<Iterable<string>>;
  metricsType: string;
  /** One more path that answers as `/healthz` does. */
  healthPath?: string;
  answerChallenge(token: string): Promise<string | undefined> | undefined;
  /** The proof that a token is signed by a key of this key set. */
  proveSignature(keySet: string, token: string): Promise<string | undefined> | undefined;
}

type Answer = [status: number, body: string | Iterable<string>, headers?: OutgoingHttpHeaders];

async function answer(endpoints: HealthEndpoints, { url, headers }: IncomingMessage): Promise<Answer> {
  const path = url?.split('?')[0] ?? '';
  if (path === '/healthz' || path === endpoints.healthPath) return [200, 'ok\n'];
  if (path === '/metrics') return [200, await endpoints.metrics(), { 'content-type': endpoints.metricsType }];
  if (path === '/readyz') {
    const cause = endpoints.whyUnready();
    return cause ? [503, `${cause}\n`] : [200, 'ok\n'];
  }
  if (path.startsWith(KEYS_PATH)) {
    const token = headers.authorization?.replace(/^bearer /i, '') ?? '';
    const proof = await endpoints.proveSignature(path.slice(KEYS_PATH.length), token);
    return proof ? [200, 'ok\n', { [PROOF_HEADER]: proof }] : [401, 'no key has signed this token\n'];
  }
  // The proxy passes these on from the internet. Paths are not normalised here, so none of them can reach the above.
  const proof = path.startsWith(CHALLENGE_PATH) && (await endpoints.answerChallenge(path.slice(CHALLENGE_PATH.length)));
  return proof ? [200, proof] : [404, 'not found\n'];
}

/** Joins short texts into large ones, and lets other work run between them, so that a scrape delays no change. */
async function* inTurns(texts: Iterable<string>): AsyncIterable<string> {
  let piece = '';
  for (const text of texts) {
    piece += text;
    if (piece.length < PIECE_LENGTH) continue;
    yield piece;
    piece = '';
    await setImmediate();
  }
  yield piece;
}

/** An undefined host is every address. */
export async function serveHealth(endpoints: HealthEndpoints, host: string | undefined, port: number): Promise<void> {
  const server = createServer((request, response) => {
    void answer(endpoints, request)
      .catch((): Answer => [500, 'internal error\n'])
      .then(async ([status, body, headers]) => {
        const zips =
          typeof body !== 'string' &&
          /\bgzip\b(?!;\s*q=0(?![.\d]*[1-9]))/.test(`${request.headers['accept-encoding']}`);
        response.writeHead(status, {
          'content-type': 'text/plain',
          ...headers,
          ...(zips && { 'content-encoding': 'gzip' }),
        });
        if (typeof body === 'string') response.end(body);
        else if (zips) await pipeline(inTurns(body), createGzip({ level: 1 }), response);
        else await pipeline(inTurns(body), response);
      })
      .catch(() => response.destroy());
  });
  await once(server.listen({ host, port }), 'listening').catch((error: Error) => {
    throw new Error(`cannot open the health port (--health-port): ${error.message}`);
  });
}
