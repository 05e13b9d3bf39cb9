import { type IncomingMessage, request as startRequest } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import { checkServerIdentity, connect as connectTls, createSecureContext, type SecureContext } from 'node:tls';
import type { GlobalConfig } from '../../config/global.ts';
import type { Destination } from '../../io/driver.ts';
import { Headers } from '../../protocols/http/headers.ts';
import { Response } from '../../protocols/http/message.ts';
import { contextOptions } from '../tls/contexts.ts';
import type { ClientRequest } from './client.ts';

export interface ClientResponse {
  readonly response: Response;
  readonly body: Buffer;
}

export type Failure = 'refused' | 'unreachable' | 'closed' | 'silent' | 'invalid' | 'cut';

/** A response is held whole, so a server must not be able to send one without end. */
const MAX_BODY = 256 * 1024 * 1024;
const FRAMING = ['content-length', 'transfer-encoding'];

const contexts = new WeakMap<GlobalConfig, SecureContext>();

function contextOf(global: GlobalConfig): SecureContext {
  let context = contexts.get(global);
  if (context) return context;
  const { serverDefaults, httpClient } = global.tls;
  const options = contextOptions({
    pair: undefined,
    options: { ...serverDefaults, verify: 'required', caFile: httpClient.caFile },
  });
  contexts.set(global, (context = createSecureContext(httpClient.caFile ? options : { ...options, ca: undefined })));
  return context;
}

function dial({ url, headers }: ClientRequest, destination: Destination, global: GlobalConfig): Socket {
  if (!url.isSecure) return connect(destination);
  const name = headers.get('host')?.replace(/:\d+$/, '') ?? url.host;
  // As on a `server` line, a certificate is held against a name only if one is sent.
  const isName = !isIP(name) && !name.startsWith('[');
  return connectTls({
    ...destination,
    servername: isName ? name : undefined,
    secureContext: contextOf(global),
    rejectUnauthorized: global.tls.httpClient.verify,
    checkServerIdentity: (_, certificate) => (isName ? checkServerIdentity(name, certificate) : undefined),
  });
}

function fieldsOf({ url, headers, body }: ClientRequest): Record<string, string[]> {
  const all = headers.clone();
  for (const name of FRAMING) all.delete(name);
  if (!all.has('host')) all.add('host', url.authority);
  if (!all.has('accept')) all.add('accept', '*/*');
  if (!all.has('user-agent')) all.add('user-agent', 'HAProxy');
  if (body) all.add('transfer-encoding', 'chunked');
  return Object.fromEntries(all.list.flatMap((name, at) => (at % 2 === 0 ? [[name, all.getAll(name)]] : [])));
}

function responseOf({ statusCode, statusMessage, rawHeaders, httpVersion }: IncomingMessage): Response {
  const headers = new Headers(rawHeaders.map((text, at) => (at % 2 === 0 ? text.toLowerCase() : text)));
  headers.delete('connection');
  return new Response(statusCode!, headers, 0, statusMessage, httpVersion === '1.0' ? '1.0' : '1.1');
}

/** Sends the request once, on a connection of its own. */
export function attempt(
  request: ClientRequest,
  destination: Destination,
  global: GlobalConfig,
): Promise<ClientResponse | Failure> {
  const { method, url, body, timeout, signal } = request;
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const socket = dial(request, destination, global).on('error', () => {});
    let stage: 'connecting' | 'waiting' | 'receiving' = 'connecting';
    const finish = (outcome: ClientResponse | Failure): void => {
      socket.destroy();
      if (signal?.aborted) reject(signal.reason as Error);
      else resolve(outcome);
    };
    const fail = (early: Failure, later: Failure): void =>
      finish(stage === 'connecting' ? early : stage === 'waiting' ? later : 'cut');
    socket.setTimeout(global.httpClient.connectTimeout).on('timeout', () => fail('unreachable', 'silent'));
    socket.once(url.isSecure ? 'secureConnect' : 'connect', () => {
      stage = 'waiting';
      socket.setTimeout(timeout);
    });
    const outgoing = startRequest({ method, path: url.target, setHost: false, signal, createConnection: () => socket });
    outgoing.on('error', ({ code }: NodeJS.ErrnoException) =>
      fail('refused', code?.startsWith('HPE_') ? 'invalid' : 'closed'),
    );
    outgoing.on('close', () => stage === 'receiving' || fail('refused', 'closed'));
    outgoing.on('response', (incoming) => {
      const pieces: Buffer[] = [];
      let size = 0;
      stage = 'receiving';
      incoming.on('data', (piece: Buffer) => ((size += piece.length) > MAX_BODY ? finish('cut') : pieces.push(piece)));
      incoming.on('error', () => finish('cut'));
      incoming.on('end', () => finish({ response: responseOf(incoming), body: Buffer.concat(pieces) }));
    });
    // Node would add these by itself.
    for (const name of ['connection', ...FRAMING]) outgoing.removeHeader(name);
    try {
      for (const [name, values] of Object.entries(fieldsOf(request))) outgoing.setHeader(name, values);
      outgoing.end(body ?? undefined);
    } catch {
      finish('invalid');
    }
  });
}
