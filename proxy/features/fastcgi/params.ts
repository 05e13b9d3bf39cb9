import { VERSION } from '../../config/version.ts';
import type { Stream } from '../../core/stream.ts';
import type { Transport } from '../../io/transport.ts';
import type { Pair } from '../../protocols/fastcgi/pairs.ts';
import type { Request } from '../../protocols/http/message.ts';
import { parseBasic } from '../rules/auth/verify.ts';
import type { AppConfig } from './section.ts';

/** `Proxy` would become `HTTP_PROXY`, which many libraries take for the proxy of their own requests. */
const HELD_BACK: ReadonlySet<string> = new Set([
  'authorization',
  'connection',
  'keep-alive',
  'proxy',
  'proxy-authenticate',
  'proxy-authorization',
  'te',
  'trailers',
  'transfer-encoding',
  'upgrade',
]);

/** What an application's rules, and the client's connection, say about one request. */
export interface Invocation {
  readonly app: AppConfig;
  readonly own: ReadonlyMap<string, string>;
  readonly passed: ReadonlySet<string>;
  /** Null for a health check. */
  readonly stream: Stream | null;
}

const paramName = (text: string): string => text.replace(/[^a-z\d]/gi, '_').toUpperCase();

/** Of several rules for one name, the last whose condition holds decides. */
export function invoke(app: AppConfig, stream: Stream): Invocation {
  const own = new Map<string, string>();
  for (const { name, value, condition } of app.params)
    if (condition?.(stream) !== false) own.set(app.exactParams ? name : paramName(name), value(stream));
  if (!app.exactParams) for (const [name, value] of own) if (value === '') own.delete(name);
  const passed = app.passedHeaders.filter(({ condition }) => condition?.(stream) !== false);
  return { app, own, passed: new Set(passed.map(({ name }) => name)), stream };
}

function headerParams({ headers: { list } }: Request, passed: ReadonlySet<string>): Pair[] {
  return list.flatMap((name, at): Pair[] =>
    at % 2 === 1 || (HELD_BACK.has(name) && !passed.has(name)) ? [] : [[`HTTP_${paramName(name)}`, list[at + 1] ?? '']],
  );
}

/** Most applications keep only the last parameter of a name, so repeated headers are joined. */
function exactParams(request: Request, { own, passed }: Invocation): Pair[] {
  const joined = new Map<string, string>();
  for (const [name, value] of headerParams(request, passed)) {
    const earlier = joined.get(name);
    joined.set(name, earlier === undefined ? value : `${earlier}${name === 'HTTP_COOKIE' ? ';' : ','} ${value}`);
  }
  for (const name of own.keys()) joined.delete(name.toUpperCase());
  return [...own, ...joined];
}

/** Null for a path that cannot be decoded, or that could slip past the pattern of `path-info`. */
function findScript(target: string, { pathInfo, index }: AppConfig): { name: string; info: string } | null {
  const path = /^(?:[^/:]+:\/\/[^/?]*)?(\/[^?]*)/.exec(target)?.[1];
  if (path === undefined || /%(?![\da-f]{2})/i.test(path)) return null;
  const decoded = path.replace(/%(..)/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  if (pathInfo && /[\0\n]/.test(decoded)) return null;
  const [, name = decoded, info = ''] = pathInfo?.exec(decoded)?.groups ?? [];
  return { name: name.endsWith('/') ? name + index : name, info };
}

function clientParams(
  { headers }: Request,
  stream: Stream | null,
  server: Transport,
): Record<string, string | undefined> {
  const authorization = headers.get('authorization');
  const user = parseBasic(authorization)?.name;
  const destination = stream?.destination ?? server.remote();
  return {
    SERVER_NAME: headers.get('host') ?? destination.ip?.text,
    SERVER_PORT: `${destination.port}`,
    REMOTE_ADDR: stream?.source.ip?.text,
    REMOTE_PORT: stream?.source.port.toString(),
    HTTPS: stream?.session.tls ? 'on' : undefined,
    AUTH_TYPE: user === undefined ? (/^bearer +\S/i.test(authorization ?? '') ? 'Bearer' : undefined) : 'Basic',
    REMOTE_USER: user,
  };
}

/** Null if the request names no script. A parameter that a rule has set also changes those that are derived from it. */
export function paramsOf(request: Request, invocation: Invocation, server: Transport): Pair[] | null {
  const { app, own, passed, stream } = invocation;
  if (app.exactParams && stream) return exactParams(request, invocation);
  const target = own.get('REQUEST_URI') ?? request.target;
  const ownName = own.get('SCRIPT_NAME');
  const script = ownName === undefined ? findScript(target, app) : { name: ownName, info: '' };
  if (!script) return null;
  const root = own.get('DOCUMENT_ROOT') ?? app.docroot;
  const info = own.get('PATH_INFO') ?? script.info;
  const defaults = {
    GATEWAY_INTERFACE: 'CGI/1.1',
    SERVER_SOFTWARE: `HAProxy ${VERSION}`,
    SERVER_PROTOCOL: `HTTP/${request.version}`,
    REQUEST_METHOD: request.method,
    REQUEST_URI: target,
    QUERY_STRING: /\?(.*)/s.exec(target)?.[1],
    CONTENT_TYPE: request.headers.get('content-type'),
    CONTENT_LENGTH: `${request.length}`,
    DOCUMENT_ROOT: root,
    SCRIPT_NAME: script.name,
    SCRIPT_FILENAME: root + script.name,
    PATH_INFO: info,
    PATH_TRANSLATED: info && root + info,
    ...clientParams(request, stream, server),
  };
  return [
    ...headerParams(request, passed).filter(([name]) => name !== 'HTTP_CONTENT_TYPE' && name !== 'HTTP_CONTENT_LENGTH'),
    ...own,
    ...Object.entries(defaults).flatMap(([name, value]): Pair[] => (value && !own.has(name) ? [[name, value]] : [])),
  ];
}
