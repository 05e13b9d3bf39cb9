import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { createServer, type Server } from 'node:https';
import { z } from 'zod';
import type { Verdict } from './review.ts';

/** Twice the largest object that an API server takes, for an update has both versions. */
const LARGEST_BODY = 7 * 1024 * 1024;
const MOST_MESSAGES = 10;

const reviewed = z.looseObject({
  metadata: z.looseObject({ name: z.string(), namespace: z.string(), deletionTimestamp: z.string().nullish() }),
});
const admissionReview = z.object({
  request: z.object({
    uid: z.string(),
    kind: z.object({ kind: z.string() }),
    object: reviewed.nullish(),
    oldObject: reviewed.nullish(),
  }),
});

export type AdmissionRequest = z.infer<typeof admissionReview>['request'];
type Judge = (request: AdmissionRequest) => Promise<Verdict>;

/** Speaks AdmissionReview. Handshakes fail until the server is given a certificate. */
export async function serveAdmission(judge: Judge, host: string | undefined, port: number): Promise<Server> {
  const server = createServer({ requestTimeout: 30_000 }, (request, response) => {
    answer(request, judge).then(
      (body) => response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(body)),
      () => response.writeHead(400, { connection: 'close' }).end('expected an AdmissionReview of at most 7 MiB\n'),
    );
  });
  await once(server.listen({ host, port }), 'listening').catch((error: Error) => {
    throw new Error(`cannot open the webhook's port (--admission-port): ${error.message}`);
  });
  return server;
}

async function answer(message: IncomingMessage, judge: Judge): Promise<object> {
  const { request } = admissionReview.parse(JSON.parse(await bodyOf(message)));
  const { faults, warnings } = await judge(request);
  const refusal = `Fairlead could not serve this ${request.kind.kind}. ${shortList(faults).join(' ')}`;
  return {
    apiVersion: 'admission.k8s.io/v1',
    kind: 'AdmissionReview',
    response: {
      uid: request.uid,
      allowed: faults.length === 0,
      status: faults.length > 0 ? { code: 400, reason: 'BadRequest', message: refusal } : undefined,
      warnings: shortList(warnings),
    },
  };
}

async function bodyOf(message: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of message as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > LARGEST_BODY) throw new RangeError('the body is too large');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

/** The messages quote users' text, and end up in headers and on terminals. */
function shortList(messages: string[]): string[] {
  const shown = messages.slice(0, MOST_MESSAGES).map((text) => text.slice(0, 1024).replaceAll(/[\p{Cc}\p{Cf}]/gu, ' '));
  const more = messages.length - shown.length;
  return more > 0 ? [...shown, `There are ${more} more; run fairlead check.`] : shown;
}
