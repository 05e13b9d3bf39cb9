import { ConfigError } from '../../config/diagnostics.ts';
import type { Stream } from '../../core/stream.ts';
import { IpAddress } from '../../io/ip.ts';
import { avalanche, sdbm } from '../../protocols/hashes.ts';
import type { Request } from '../../protocols/http/message.ts';
import { toBinary } from '../cast.ts';
import { leadingInteger } from '../integer.ts';
import { fetchOf, fetchWith, withAliases, withTextAcls } from '../rows.ts';
import type { Fetcher, FetchKeyword, SampleOf, SampleType } from '../sample.ts';
import { headerValues } from './headers.ts';
import { requestOf, requestOnly } from './messages.ts';
import { parameterValues, parseDelimiter } from './parameters.ts';

function requestFetch<T extends SampleType>(
  name: string,
  type: T,
  doc: string,
  read: (request: Request, stream: Stream) => SampleOf[T] | undefined,
): FetchKeyword {
  return fetchOf(name, type, 'request', doc, (stream) => {
    const request = requestOf(stream);
    return request && read(request, stream);
  });
}

const hostOf = (request: Request): string => headerValues(request.headers, 'host', true)[0] ?? '';
const withHost = (request: Request, rest: string): string | undefined => hostOf(request) + rest || undefined;

function hashFetches(name: string, what: string, textOf: (request: Request) => string): FetchKeyword[] {
  const hash = (request: Request): number => avalanche(sdbm(hostOf(request) + textOf(request)));
  return [
    requestFetch(name, 'sint', `A 32-bit hash of the Host header and ${what}.`, hash),
    requestFetch(
      `${name}+src`,
      'bin',
      `The four bytes of \`${name}\`, then the client's address.`,
      (request, { source }) =>
        source.ip ? Buffer.concat([toBinary(hash(request)).subarray(4), source.ip.bytes]) : undefined,
    ),
  ];
}

function urlEndpoint({ target }: Request): { ip: IpAddress; port: number } | undefined {
  const [, secure, v4, v6, port] =
    /^(?:http(s?):\/\/)?(?:([\d.]+)|\[([^\]]+)\])(?::(\d+))?(?:[/?]|$)/i.exec(target) ?? [];
  const ip = IpAddress.parse(v4 ?? v6 ?? '');
  return ip && { ip, port: Number(port ?? (secure ? 443 : 80)) };
}

export function parameterFetcher<T>(valuesOf: (stream: Stream) => string[], read: (value: string) => T): Fetcher<T> {
  const all = (stream: Stream): T[] => valuesOf(stream).map(read);
  return { all, evaluate: (stream) => all(stream)[0] };
}

function queryFetcher<T>([name = '', delimiterText, flag]: readonly string[], read: (value: string) => T): Fetcher<T> {
  const delimiter = parseDelimiter(delimiterText) ?? '?';
  const separators = delimiter === '?' ? '&;' : `&;${delimiter}`;
  return parameterFetcher((stream) => {
    const target = requestOf(stream)?.target ?? '';
    const start = target.indexOf(delimiter);
    return start < 0 ? [] : parameterValues(target.slice(start + 1), name, separators, flag === 'i');
  }, read);
}

const PARAMETER_ARGS = '([<name>[,<delimiter>[,<i>]]])';

export const urlFetches: readonly FetchKeyword[] = requestOnly([
  withTextAcls(
    requestFetch('url', 'str', 'The target of the request line, as it stands.', ({ target }) => target),
    'url',
  ),
  withTextAcls(
    requestFetch('path', 'str', 'The path, without host or query.', ({ path }) => path || undefined),
    'path',
  ),
  requestFetch('pathq', 'str', 'The path and the query.', ({ pathAndQuery }) => pathAndQuery || undefined),
  fetchWith(
    'query([<with_qm>])',
    'str',
    'request',
    'What follows the first question mark; `with_qm` keeps the mark, unless nothing does.',
    ([option]) => {
      if (option && option !== 'with_qm') throw new ConfigError(`'${option}' is not 'with_qm'`);
      return (stream) => {
        const query = requestOf(stream)?.query;
        return option && query ? `?${query}` : query;
      };
    },
  ),
  withTextAcls(
    requestFetch('base', 'str', 'The Host header and the path.', (request) => withHost(request, request.path)),
    'base',
  ),
  requestFetch('baseq', 'str', 'The Host header, the path and the query.', (request) =>
    withHost(request, request.pathAndQuery),
  ),
  ...hashFetches('base32', 'the path', ({ path }) => path),
  ...hashFetches('url32', 'the path with its query', ({ pathAndQuery }) => pathAndQuery),
  requestFetch('url_ip', 'addr', 'The address in an absolute target.', (request) => urlEndpoint(request)?.ip),
  requestFetch(
    'url_port',
    'sint',
    'The port in an absolute target whose host is an address.',
    (request) => urlEndpoint(request)?.port,
  ),
  ...withAliases(
    withTextAcls(
      fetchWith(
        `urlp${PARAMETER_ARGS}`,
        'str',
        'request',
        'The first query parameter of this name, not decoded; `i` ignores the case of the name.',
        (args) => queryFetcher(args, String),
      ),
      'urlp',
    ),
    'url_param',
  ),
  fetchWith(`urlp_val${PARAMETER_ARGS}`, 'sint', 'request', 'A query parameter as an integer.', (args) =>
    queryFetcher(args, leadingInteger),
  ),
]);
