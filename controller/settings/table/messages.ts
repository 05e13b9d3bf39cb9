import { expected, flag, integer, listOf, matching, size, stringType } from '../values.ts';
import { optional, setting } from './setting.ts';

export const MAX_HEADER_SIZE = 1024 * 1024;

export const headerSize = stringType('a size from 8k to 1m', (text, context): number => {
  const bytes = size.parse(text, context);
  return bytes >= 8192 && bytes <= MAX_HEADER_SIZE ? bytes : expected(headerSize.name, text);
});

export const mediaTypes = listOf(matching('a media type', /^(\*|[\w.+-]+\/[\w.+-]+)$/));

const extension = { extension: true };
const brotli = { needs: ['brotli'] };

export const MESSAGES = {
  requestHeaderSize: setting(
    headerSize,
    '32k',
    "The size up to which a request's line and headers always pass, and a response's too.",
    { largest: true },
  ),
  headerCount: setting(integer(20, 10_000), '101', 'The most headers in a request or a response.'),
  keepHeaderCase: setting(
    flag,
    'false',
    'Header names keep their case over HTTP/1, instead of becoming lower case.',
    extension,
  ),
  nonAsciiTargets: setting(
    flag,
    'false',
    'Raw UTF-8 in a path or query is passed on, instead of getting a 400.',
    extension,
  ),
  gatewayStatuses: setting(
    flag,
    'false',
    'A pod that refuses the connection gives a 502, and one that does not answer it a 504, instead of a 503.',
    extension,
  ),
  bufferSpace: optional(
    size,
    'The most that buffered requests take on disk, 1g unless it is set. Past it, bodies go on as they come.',
    extension,
  ),
  brotli: setting(flag, 'false', 'Compresses responses with Brotli for the clients that take it.', extension),
  brotliLevel: setting(integer(0, 11), '4', 'Its level.', brotli),
  brotliMinLength: setting(size, '20', 'The smallest response that it compresses.', brotli),
  brotliTypes: setting(
    mediaTypes,
    'text/html text/css text/plain text/javascript text/x-component application/javascript application/x-javascript application/json application/xml application/xhtml+xml application/rss+xml application/atom+xml application/x-web-app-manifest+json application/vnd.ms-fontobject application/x-font-ttf font/opentype image/svg+xml image/x-icon',
    'The types that it compresses.',
    brotli,
  ),
  geoipDatabases: optional(
    listOf(matching('an absolute path', /^\/[\w./+@-]*$/)),
    "MaxMind databases for the `$geoip2_*` variables: files, or folders of `.mmdb` files, in the proxy's container.",
    extension,
  ),
};
