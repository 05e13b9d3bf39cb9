/** The directives that say what a setting says, and those that are left out. */
import { NOWHERE, NotNeeded, Unsupported, count, duration, size } from '../values.ts';
import { NEEDS_FILES } from './flow.ts';
import {
  ALSO_IN_IF,
  type DirectiveRule,
  type DirectiveRules,
  EVERYWHERE,
  SERVER_AND_BELOW,
  harmless,
  onOrOff,
  plain,
} from './reader.ts';

const NGINX = 'nginx.ingress.kubernetes.io/';

const inConfigMap = (key: string) => `it holds for the whole proxy, so set ${key} in the ConfigMap`;

function annotation(key: string, most = 1, valueOf = (text: string) => text): DirectiveRule {
  return harmless(
    plain([...ALSO_IN_IF, 'auth'], 1, most, (args, at) => {
      if (at.level === 'auth') throw new NotNeeded("the auth request has the proxy's own limits");
      const name = key.includes('/') ? key : NGINX + key;
      at.block.annotations.push({ key: name, text: valueOf(args.join(' ')), place: at.place });
    }),
  );
}

/** The limit is the whole proxy's, so no snippet may raise it far. */
const MAX_HEADER_SIZE = 128 * 1024;

function headerSize(words: 1 | 2): DirectiveRule {
  return harmless(
    plain(['http', 'server'], words, words, (args, { block: { options } }) => {
      const bytes = (words === 2 ? count.parse(args[0] ?? '', NOWHERE) : 1) * size.parse(args.at(-1) ?? '', NOWHERE);
      // In whole steps, so that few snippets change the proxy's limit.
      options.headerSize = Math.max(
        options.headerSize ?? 0,
        Math.min(Math.ceil(bytes / 16_384) * 16_384, MAX_HEADER_SIZE),
      );
      if (bytes > MAX_HEADER_SIZE)
        throw new Unsupported(`it holds up to 128k; for more, ${inConfigMap('large-client-header-buffers')}`);
    }),
  );
}

const clientTimeout = harmless(
  plain(SERVER_AND_BELOW, 1, 1, ([text = ''], { block: { options }, place }) => {
    const milliseconds = Math.max(duration.parse(text, NOWHERE), options.clientTimeout?.milliseconds ?? 0);
    options.clientTimeout = { milliseconds, place };
  }),
);

function keeping(option: 'keepsUnderscores' | 'keepsOddNames', when: boolean): DirectiveRule {
  return harmless(
    plain(['server'], 1, 1, ([text], { block, place }) => (block.options[option] = onOrOff(text) === when && place)),
  );
}

export const TUNING: DirectiveRules = {
  client_max_body_size: annotation('proxy-body-size'),
  client_body_buffer_size: annotation('client-body-buffer-size'),
  ...Object.fromEntries(
    ['buffer_size', 'request_buffering', 'next_upstream', 'next_upstream_tries', 'next_upstream_timeout'].flatMap(
      (kind) =>
        ['proxy', 'fastcgi', ...(kind.startsWith('next') ? ['grpc'] : [])].map((module) => [
          `${module}_${kind}`,
          annotation(`proxy-${kind.replaceAll('_', '-')}`, kind === 'next_upstream' ? 12 : 1),
        ]),
    ),
  ),
  fastcgi_index: annotation('fastcgi-index'),
  large_client_header_buffers: headerSize(2),
  client_header_buffer_size: headerSize(1),
  client_body_timeout: clientTimeout,
  send_timeout: clientTimeout,
  underscores_in_headers: keeping('keepsUnderscores', true),
  ignore_invalid_headers: keeping('keepsOddNames', false),
  ...Object.fromEntries(
    ['name', 'server_name', 'protocols', 'ciphers'].flatMap((kind) =>
      ['proxy', 'grpc'].map((module) => [
        `${module}_ssl_${kind}`,
        annotation(`proxy-ssl-${kind.replace('_', '-')}`, 4),
      ]),
    ),
  ),
  ...Object.fromEntries(
    ['connect', 'read', 'send'].flatMap((kind) =>
      ['proxy', 'grpc', 'fastcgi'].map((module) => [`${module}_${kind}_timeout`, annotation(`proxy-${kind}-timeout`)]),
    ),
  ),
  limit_rate: annotation('fairlead.dev/response-rate'),
  limit_rate_after: annotation('fairlead.dev/response-rate-after'),
  satisfy: annotation('satisfy'),
  access_log: annotation('enable-access-log', 6, (text) => {
    if (text !== 'off') throw new Unsupported('there is one access log, which the ConfigMap describes');
    return 'false';
  }),
};

/** By the whole text of a directive. Each does what the proxy does anyway, or tunes something that it does not have. */
const NOT_NEEDED: [RegExp, string][] = [
  [
    /^(proxy|fastcgi)_(buffers|busy_buffers_size|max_temp_file_size|temp_file_write_size) |^(grpc_buffer_size|output_buffers|postpone_output) /,
    'responses are streamed',
  ],
  [/^(proxy_http_version|chunked_transfer_encoding) /, 'the proxy speaks HTTP/1.1, and frames bodies by itself'],
  [/^proxy_store off/, 'responses are not written to files'],
  [/^fastcgi_keep_conn /, 'a connection is closed after each request, so that it holds no process'],
  [
    /^proxy_pass_request_headers on|^(ssl_verify_client|brotli|autoindex|ssi|recursive_error_pages|proxy_ignore_client_abort) off/,
    'that is how it is anyway',
  ],
  [
    /^(server_tokens|port_in_redirect|server_name_in_redirect) off|^(merge_slashes|gzip_vary|proxy_cache_convert_head) on|^gzip_proxied any/,
    'that is how it is anyway',
  ],
  [/^resolver(_timeout)? /, "names are resolved by the pod's own name servers"],
  [
    /^(error_log|log_not_found|log_subrequest|rewrite_log|uninitialized_variable_warn|limit_(req|conn)_log_level) /,
    "there is no log of nginx's",
  ],
  [
    /^(tcp_no(delay|push)|sendfile\w*|aio|directio|etag|open_file_cache\w*|reset_timedout_connection|lingering_\w+|\w+_hash_(max|bucket)_size|\w+_socket_keepalive|keepalive_requests|http2_\w+|ssl_(session_\w+|buffer_size)|(proxy|grpc)_ssl_(session_reuse|verify_depth)|lua_shared_dict) /,
    'it tunes nginx itself',
  ],
];

/** By name. Leaving one of these out lets nobody in. */
const HARMLESS: [RegExp, string][] = [
  [/^(gzip_\w+|gunzip)$/, 'compression has no such option'],
  [/^brotli\w*$/, inConfigMap('enable-brotli')],
  [/^keepalive_time(out)?$/, inConfigMap('keep-alive')],
  [/^client_header_timeout$/, inConfigMap('client-header-timeout')],
  [/^ssl_(protocols|ciphers|prefer_server_ciphers|ecdh_curve|stapling\w*|early_data)$/, inConfigMap('the TLS options')],
  [/^(log_format|server_tokens|merge_slashes)$/, 'it cannot be changed by a snippet'],
  [/^(proxy|fastcgi)_cache\w*$/, 'the cache has no such option'],
  [/^(proxy|fastcgi)_(store|temp_path)\w*$/, 'responses are not written to files'],
  [/^(opentracing|opentelemetry|otel|datadog)\w*$/, 'use the settings for traces'],
  [/^(mirror|mirror_request_body)$/, 'use the annotation mirror-target'],
  [/^server_name$/, 'use the annotation server-alias'],
  [
    /^(add_trailer|listen|http2|grpc_(ignore_headers|pass_header)|charset_types|source_charset|override_charset|if_modified_since|max_ranges|msie_\w+|subs_filter\w*|recursive_error_pages|\w+_in_redirect|keepalive_disable|client_body_\w+|proxy_(ignore_client_abort|force_ranges|limit_rate)|fastcgi_(pass_header|ignore_client_abort|force_ranges|limit_rate)|uwsgi_\w+_timeout)$/,
    'it is not translated',
  ],
];

const FILES = /^(alias|index|try_files|autoindex\w*|\w+_file|\w+_certificate(_key)?|ssl_(crl|dhparam))$/;

/** Most of what stands in `http-snippet` only defines something for others to use. These act on every request. */
const GUARDS = /^(auth_\w+|ssl_verify_client|(access|rewrite|server_rewrite)_by_lua\w*|js_access|modsecurity\w*)$/;

function reasonToLeaveOut(name: string, whole: string): Unsupported {
  const needless = NOT_NEEDED.find(([pattern]) => pattern.test(whole));
  if (needless) return new NotNeeded(needless[1]);
  const known = HARMLESS.find(([pattern]) => pattern.test(name));
  if (known) return new Unsupported(known[1]);
  if (name.includes('lua')) return new Unsupported('Lua is never run', !/^(log_by_|lua_)/.test(name));
  return new Unsupported(FILES.test(name) ? NEEDS_FILES : 'it is not translated', true);
}

/** For every directive that has no rule of its own. */
export const LEFT_OUT: DirectiveRule = {
  levels: EVERYWHERE,
  args: [0, Infinity],
  read(args, { directive: { name }, level }) {
    const found = reasonToLeaveOut(name, [name, ...args].join(' '));
    const reason = level === 'http' && found.restricts && !GUARDS.test(name) ? new Unsupported(found.message) : found;
    const swallowed = args.find((word) => /^(deny|allow|return|if|location|auth_\w+|limit_except)$/.test(word));
    throw swallowed && !reason.restricts ? new Unsupported(`a semicolon is missing before ${swallowed}`, true) : reason;
  },
};
