/** Sites and requests drawn from a few words, so that they often meet. */
import fc from 'fast-check';

const one = (...choices) => fc.constantFrom(...choices);
const some = (item, maxLength) => fc.array(item, { maxLength }).map((lines) => lines.join('\n'));
const joined = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part))).map((all) => all.join(''));

const PATTERNS = [
  '^/a',
  '^/a/(.*)$',
  '^/(b|c)(/.*)?$',
  '\\.css$',
  '^/(?<first>[^/]+)/',
  '/b',
  '^/(?!a)(\\w)',
  '^/$',
  '(.*)x$',
];
const pattern = one(...PATTERNS).map((text) => `"${text}"`);
const variable = one(
  '$uri',
  '$args',
  '$arg_q',
  '$request_uri',
  '$request_method',
  '$http_x_a',
  '$cookie_c',
  '$v',
  '$w',
  '$kind',
);
const text = fc
  .array(fc.oneof(variable, one('1', 'k', '$1', '$2', '$first')), { minLength: 1, maxLength: 3 })
  .map((parts) => `"[${parts.join('-')}]"`);

const condition = fc.oneof(
  variable,
  joined(variable, one(' = ', ' != '), one('""', '1', 'GET', '/a', '$v')),
  joined(one('$uri', '$request_uri'), one(' ~ ', ' ~* ', ' !~ '), pattern),
);

const target = joined(
  one('/a', '/b/', '/c/$1', '/a/b', '/api/$1', '/own$2', '/x.css'),
  one('', '', '?', '?r=$1', '?q=1?'),
);
const statement = fc.oneof(
  { weight: 3, arbitrary: joined('set ', one('$v', '$w'), ' ', fc.oneof(text, one('1', '0', '""')), ';') },
  {
    weight: 4,
    arbitrary: joined('rewrite ', pattern, ' ', target, one('', ' last', ' break', ' redirect', ' permanent'), ';'),
  },
  { weight: 1, arbitrary: one('break;', 'set $args z=1;') },
);
const answer = fc.oneof(
  joined('return ', one('200 ', '404 ', '503 '), text, ';'),
  one('return 403;', 'return 418;', 'return 204;', 'return 302 /b$is_args$args;'),
);

const name = one('X-One', 'X-Two');
const responseHeader = fc.oneof(
  joined('add_header ', name, ' ', text, one('', ' always'), ';'),
  joined(
    'more_set_headers ',
    one('', '-s 404 ', '-t text/html -s 200 '),
    '"',
    name,
    ': ',
    one('m', '$arg_q', '$v'),
    '";',
  ),
  one('more_clear_headers X-Pod;', 'expires 1h;', 'expires off;'),
);
const description = fc.oneof(
  { weight: 4, arbitrary: responseHeader },
  { weight: 2, arbitrary: joined('proxy_set_header ', name, ' ', text, ';') },
  { weight: 1, arbitrary: joined(one('allow ', 'deny '), one('127.0.0.2', '127.0.0.0/30', 'all'), ';') },
  {
    weight: 1,
    arbitrary: joined(
      'error_page ',
      one('403', '418', '404 403'),
      one(' ', ' = ', ' =200 '),
      one('@named', '/a', '/errors/e'),
      ';',
    ),
  },
);

const branch = (inside) => joined('if (', condition, ') {\n', some(fc.oneof(statement, answer, ...inside), 2), '\n}');
const locationLines = (most) => some(fc.oneof(statement, description, description, branch([responseHeader])), most);

const MATCHES = [
  '= /a',
  '/a',
  '/a/',
  '^~ /a/b',
  '/api/b',
  '^~ /c',
  '/b',
  ...PATTERNS.flatMap((each) => [`~ "${each}"`, `~* "${each}"`]),
];
const content = fc.oneof(
  answer,
  one('', 'proxy_pass http://OTHER;', 'proxy_pass http://OTHER/n/$1$is_args$args;', 'proxy_pass http://OTHER;'),
);
const extra = fc.oneof(
  { weight: 4, arbitrary: one('') },
  { weight: 1, arbitrary: one('internal;', 'proxy_intercept_errors on;', 'limit_except GET {\ndeny all;\n}') },
  { weight: 1, arbitrary: joined('location ~ ', pattern, ' {\n', locationLines(2), '\n', content, '\n}') },
);

function locationOf([match, lines, more, end, ownPath]) {
  const isPlain = !match.startsWith('~');
  const last = isPlain && ownPath && end === 'proxy_pass http://OTHER;' ? 'proxy_pass http://OTHER/p/;' : end;
  // Nothing can be nested in an exact location.
  return `location ${match} {\n${lines}\n${match.startsWith('=') && more.startsWith('location') ? '' : more}\n${last}\n}`;
}

const locations = fc
  .uniqueArray(fc.tuple(one(...MATCHES), locationLines(3), extra, content, fc.boolean()), {
    maxLength: 4,
    selector: ([match]) => match,
  })
  .map((all) => all.map(locationOf).join('\n'));

/** A sibling's pattern makes patterns of all the host's paths. */
const siblingRules = one(
  {
    paths: [
      ['/api', 'Prefix', 'other'],
      ['/own', 'ImplementationSpecific'],
    ],
  },
  {
    paths: [
      ['/api', 'Exact', 'other'],
      ['/own', 'Prefix'],
    ],
    annotations: { 'whitelist-source-range': '127.0.0.2' },
  },
  { paths: [['/api(/|$)(.*)', 'ImplementationSpecific', 'other']], annotations: { 'rewrite-target': '/t/$2' } },
);

/** nginx refuses a second `expires` in one block, so the later ones go. */
function withOneExpiresEach(snippet) {
  const open = [false];
  const lines = snippet.split('\n').filter((line) => {
    if (line.endsWith('{')) open.push(false);
    else if (line === '}') open.pop();
    else if (line.startsWith('expires')) return !open.splice(-1, 1, true)[0];
    return true;
  });
  return lines.join('\n');
}

/** So that every variable is known, whatever is drawn. What `$uri` is after a rewrite target is a known difference. */
const ALWAYS = 'location @named { return 200 "named $uri"; }\nlocation ~ ^/never(?<first>.) { set $v 1; set $w 1; }';

const step = fc.record({
  method: one('GET', 'GET', 'POST'),
  path: joined(
    one(
      '/',
      '/a',
      '/a/',
      '/a/b',
      '/a/b/x',
      '/A',
      '/b',
      '/b/x.css',
      '/c/d',
      '/api',
      '/api/b',
      '/apix',
      '/own/x',
      '/%61/%2B',
    ),
    one('', '', '?q=1', '?q=0&r', '?r=a%20b'),
  ),
  headers: fc.record(
    { 'x-a': one('1', '0', '/a'), cookie: one('c=1', 'd=1; c=GET'), 'x-status': one('404', '201') },
    { requiredKeys: [] },
  ),
  from: one('127.0.0.1', '127.0.0.2', '127.0.0.5'),
});

export const anySite = fc
  .record({
    server: joined(some(fc.oneof(statement, description, branch([])), 3), '\n', locations),
    location: locationLines(5),
    sibling: locationLines(3),
    rules: siblingRules,
    intercepts: one('', '', 'proxy_intercept_errors on;'),
    requests: fc.array(step, { minLength: 20, maxLength: 20 }),
  })
  .map(({ server, location, sibling, rules, intercepts, requests }) => ({
    configMap: { 'http-snippet': 'map $http_x_a $kind { default none; 1 one; ~^/ path; }' },
    server: withOneExpiresEach(
      `${intercepts}\n${server}\n${rules.annotations?.['rewrite-target'] ? ALWAYS.replace('$uri', '') : ALWAYS}`,
    ),
    location: withOneExpiresEach(location),
    more: [{ ...rules, location: withOneExpiresEach(sibling) }],
    requests,
  }));
