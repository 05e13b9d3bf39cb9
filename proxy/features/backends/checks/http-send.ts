import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import { Lease, Pool } from '../../../core/pool.ts';
import type { ServerExchange, ServerProtocol } from '../../../core/server-protocol.ts';
import { compileFormat, fixedFormat } from '../../../expressions/compile.ts';
import type { Format } from '../../../expressions/sample.ts';
import { ResponseParser } from '../../../protocols/http/h1/parser.ts';
import { Headers, isToken } from '../../../protocols/http/headers.ts';
import { Request, type Response } from '../../../protocols/http/message.ts';
import { HTTP_SERVER_PROTOCOLS } from '../../http/protocols.ts';
import type { Probe } from './probe.ts';
import type { CheckRule, RequestSpec } from './step.ts';

const METHODS_WITH_BODY = ['POST', 'PUT', 'PATCH'];

function readToken(text: string, what: string): string {
  if (!isToken(text)) throw new ConfigError(`'${text}' is not a valid ${what}`);
  return text;
}

export function sendStep(request: RequestSpec, comment: string | null = null): Omit<CheckRule, 'number'> {
  return { kind: 'send', comment, request, run: (probe) => send(probe, request) };
}

export const SEND_USAGE =
  '[meth <method>] [uri <uri>|uri-lf <format>] [ver <version>] [hdr <name> <format>]… [body <text>|body-lf <format>] [comment <text>]';

export function parseHttpSend(args: Args, scope: Scope): Omit<CheckRule, 'number'> {
  const headers: [string, Format][] = [];
  const request: RequestSpec = { headers };
  let comment: string | null = null;
  while (!args.done) {
    const word = args.oneOf(['meth', 'uri', 'uri-lf', 'ver', 'hdr', 'body', 'body-lf', 'comment']);
    const text = args.next('a value');
    if (word === 'meth') request.method = readToken(text, 'method');
    else if (word === 'ver') request.version = text;
    else if (word === 'comment') comment = text;
    else if (word === 'uri' || word === 'body') request[word] = fixedFormat(text);
    else if (word === 'hdr')
      headers.push([readToken(text, 'header name').toLowerCase(), compileFormat(args.next('a value'), scope)]);
    else request[word === 'uri-lf' ? 'uri' : 'body'] = compileFormat(text, scope, 'text');
  }
  return sendStep(request, comment);
}

/** The arguments of `option httpchk`. Old configs hide headers and a body behind the version. */
export function parseHttpchk(args: Args, scope: Scope): RequestSpec {
  const words = args.rest();
  if (words.length > 4) throw new ConfigError(`unexpected '${words[4]}' after the host`);
  const [method, uri, tail, host] = words.length === 1 ? [undefined, words[0]] : words;
  const [head = '', ...body] = tail?.split('\r\n\r\n') ?? [];
  const [version, ...lines] = head.split(/\r?\n/).filter(Boolean);
  if (lines.length + body.length > 0) scope.warn("headers after the version are deprecated; use 'http-check send'");
  const headers = lines.map((line): [string, Format] => {
    const [name = '', ...value] = line.split(':');
    return [readToken(name, 'header name').toLowerCase(), compileFormat(value.join(':').trim(), scope)];
  });
  if (host && (lines.length > 0 || /\s/.test(host)))
    throw new ConfigError(`unexpected '${host}' after the version; write headers on an 'http-check send' line`);
  if (host) headers.push(['host', compileFormat(host, scope)]);
  return {
    method: method && readToken(method, 'method'),
    uri: uri === undefined ? undefined : fixedFormat(uri),
    version,
    headers,
    body: body.length > 0 ? fixedFormat(body.join('\r\n\r\n')) : undefined,
  };
}

async function send(probe: Probe, spec: RequestSpec): Promise<undefined> {
  const state = await probe.describeState?.();
  const { stream } = probe;
  const { method = 'OPTIONS', version = 'HTTP/1.0' } = spec;
  const body = spec.body?.(stream) ?? '';
  const request = new Request(method, '', version === 'HTTP/1.0' ? '1.0' : '1.1', new Headers(), body.length);
  const { headers } = request;
  request.target = spec.uri?.(stream) || '/';
  for (const [name, value] of spec.headers) {
    const text = name === 'content-length' || name === 'transfer-encoding' ? '' : value(stream);
    if (text !== '') headers.add(name, text);
  }
  const [host, { authority }] = [headers.get('host'), request];
  if (host && authority && method !== 'CONNECT')
    request.target = request.target.replace(`//${authority}`, () => `//${host}`);
  if (state) headers.add('x-haproxy-server-state', state);
  if (body !== '' || METHODS_WITH_BODY.includes(method)) headers.add('content-length', `${body.length}`);
  stream.response = null;
  const protocol = probe.dialing?.protocol ?? stream.serverTls?.alpn;
  if (protocol === 'h2') sendBy(HTTP_SERVER_PROTOCOLS.h2, probe, request, body);
  else if (protocol === 'h3') sendBy(probe.server.config.connection.otherProtocol, probe, request, body);
  else if (protocol === 'fcgi') sendBy(stream.backend.fastcgi, probe, request, body);
  else sendHttp1(probe, request, body, /^HTTP\/[2-9]/.test(version) ? 'HTTP/1.1' : version);
  return undefined;
}

function onHead(probe: Probe, response: Response): void {
  if (response.status < 200 && !response.tunnel) return;
  probe.stream.response = response;
  probe.stream.serverStatus = response.status;
}

/** `version` goes out as it was written, so that headers which a config hides behind it arrive too. */
function sendHttp1(probe: Probe, { method, target, headers }: Request, body: string, version: string): void {
  const parser = new ResponseParser(
    {
      onHead: (response) => onHead(probe, response),
      onBody: (buffer, start, end) => probe.keep(buffer, start, end),
      onMessageEnd: () => void (probe.ended = true),
    },
    probe.config.global.http,
  );
  parser.method = method;
  probe.decode = (bytes) => {
    if (bytes === null) parser.close();
    else if (parser.feed(bytes, 0, bytes.length) < 0) probe.ended = true;
  };
  if (version === 'HTTP/1.1' && !headers.has('connection')) headers.add('connection', 'close');
  const lines = headers.list.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`));
  probe.send(`${method} ${target} ${version}\r\n${lines.join('')}\r\n${body}`);
}

/** Borrows the connection class of real traffic, with a pool that keeps nothing and a stream that only listens. */
function sendBy(protocol: ServerProtocol | null, probe: Probe, request: Request, body: string): void {
  const { transport, dialing, stream, server, config } = probe;
  if (!transport || !dialing) return;
  if (!protocol) return probe.onError(new Error("a check over FastCGI needs 'use-fcgi-app'"));
  const pool = new Pool(server, dialing.destination);
  pool.close();
  const listener: ServerExchange = {
    session: stream.session,
    config,
    frontend: stream.frontend,
    backend: stream.backend,
    request,
    parent: null,
    resetCode: null,
    noteReset() {},
    maySplice: () => false,
    noteInvalid() {},
    onResponseHead(response) {
      onHead(probe, response);
      probe.notify();
    },
    onResponseData: (buffer, start, end) => probe.onData(buffer, start, end),
    onResponseEnd: () => probe.onEnd(),
    onServerFailure: () => probe.onEnd(),
    onServerCongestion() {},
  };
  const connection = protocol.start(transport, stream.serverTls, new Lease(pool, '', null), config);
  const side = connection.open(listener);
  side.sendHead(request);
  if (body !== '') side.data(Buffer.from(body, 'latin1'), 0, body.length);
  side.end(null);
}
