import type { Scope } from '../../config/scope.ts';
import type { Stream } from '../../core/stream.ts';
import type { Backlog } from '../../protocols/http/backlog.ts';
import { fetchOf, fetchWith, mayChange, withAliases } from '../rows.ts';
import type { FetchKeyword, Needs } from '../sample.ts';
import { lowerCase } from '../text.ts';
import { EMPTY, type MessageOf, requestOf, requestOnly, responseOf } from './messages.ts';
import { parameterValues } from './parameters.ts';
import { parameterFetcher } from './url.ts';

/** The method and target as they were received. */
export const requestLine = (stream: Stream): { method: string; target: string } | null =>
  stream.receivedLine ?? stream.request;

const HTTP2_PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
const speaksHttp2 = (stream: Stream): boolean =>
  !stream.isHttp && stream.requestBody?.bytes.toString('latin1', 0, HTTP2_PREFACE.length) === HTTP2_PREFACE;

function bodyOf(stream: Stream, backlog: Backlog | null): Buffer {
  if (!stream.backlogIsFinal) mayChange(stream);
  return backlog?.bytes.subarray(0, stream.backlogLimit) ?? EMPTY;
}

function bodyFetches(side: 'req' | 'res', messageOf: MessageOf): FetchKeyword[] {
  const needs: Needs = side === 'req' ? 'request' : 'response';
  const compile =
    <T>(read: (body: Buffer, length: number) => T) =>
    (_args: unknown, { proxy }: Scope) => {
      if (side === 'res' && proxy) proxy.readsResponseBody = true;
      return (stream: Stream): T | undefined => {
        const message = messageOf(stream);
        return (
          message && read(bodyOf(stream, side === 'req' ? stream.requestBody : stream.responseBody), message.length)
        );
      };
    };
  return [
    fetchWith(
      `${side}.body`,
      'bin',
      needs,
      `As much of the ${needs}'s body as has come.`,
      compile((body) => body),
    ),
    fetchWith(
      `${side}.body_len`,
      'sint',
      needs,
      `The length of \`${side}.body\`.`,
      compile((body) => body.length),
    ),
    fetchWith(
      `${side}.body_size`,
      'sint',
      needs,
      `The announced length of the ${needs}'s body, or else what has come.`,
      compile((body, length) => (length < 0 ? body.length : length)),
    ),
  ];
}

const versionText = (message: { version: string } | null): string | undefined =>
  message ? `HTTP/${message.version}` : undefined;

export const httpFetches: readonly FetchKeyword[] = [
  {
    ...fetchOf('method', 'str', 'request', "The request's method.", (stream) =>
      speaksHttp2(stream) ? 'PRI' : requestOf(stream)?.method,
    ),
    match: 'method',
  },
  ...withAliases(
    fetchOf(
      'req.proto_http',
      'bool',
      'request',
      "Whether the client's bytes are an HTTP request.",
      (stream) => speaksHttp2(stream) || requestOf(stream) !== undefined,
    ),
    'req_proto_http',
  ),
  fetchOf(
    'http_first_req',
    'bool',
    'request',
    'Whether this is the first request of its connection.',
    ({ isFirst }) => isFirst,
  ),
  ...requestOnly([
    ...withAliases(
      fetchOf('req.ver', 'str', 'request', "The request's HTTP version, such as `1.1`.", (stream) =>
        speaksHttp2(stream) ? '2.0' : requestOf(stream)?.version,
      ),
      'req_ver',
    ),
    ...bodyFetches('req', requestOf),
    fetchWith(
      'req.body_param([<name>[,<i>]])',
      'str',
      'request',
      'The first parameter of this name in a form body, not decoded.',
      ([name = '', flag]) =>
        parameterFetcher(
          (stream) => parameterValues(bodyOf(stream, stream.requestBody).toString('latin1'), name, '&;', flag === 'i'),
          String,
        ),
    ),
    fetchWith(
      'http_auth_bearer([<header>])',
      'str',
      'request',
      'The token after `Bearer` in the Authorization header, or in another.',
      ([header]) => {
        const name = lowerCase(header || 'authorization');
        return (stream) => /^bearer +([^]*)$/i.exec(requestOf(stream)?.headers.get(name) ?? '')?.[1];
      },
    ),
  ]),
  ...withAliases(
    fetchOf('res.ver', 'str', 'response', "The response's HTTP version.", ({ response }) => response?.version),
    'resp_ver',
  ),
  fetchOf('status', 'sint', 'response', "The response's status.", ({ response }) => response?.status),
  ...bodyFetches('res', responseOf),
  fetchOf(
    'capture.req.method',
    'str',
    'request',
    'The method as received, at any later time.',
    (stream) => requestLine(stream)?.method,
  ),
  fetchOf(
    'capture.req.uri',
    'str',
    'request',
    'The target as received, at any later time.',
    (stream) => requestLine(stream)?.target,
  ),
  fetchOf(
    'capture.req.ver',
    'str',
    'request',
    "The request's version with `HTTP/` before it, at any later time.",
    ({ request }) => versionText(request),
  ),
  fetchOf('capture.res.ver', 'str', 'response', "The response's version with `HTTP/` before it.", ({ response }) =>
    versionText(response),
  ),
];
