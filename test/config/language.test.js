import { mkdirSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { formatDiagnostic } from '../../proxy/config/diagnostics.ts';
import { ConfigLoader } from '../../proxy/config/loader.ts';
import { evaluatePredicate } from '../../proxy/config/predicates.ts';
import { language } from '../../proxy/language.ts';
import { checkConfig, eachEngine, scenario, tempDir } from '../support/index.js';

function load(text, variables = {}) {
  const path = join(tempDir(), 'a.cfg');
  writeFileSync(path, text);
  const { diagnostics, change } = new ConfigLoader(language, variables).load([path], null);
  return {
    config: change?.config,
    messages: diagnostics.map(({ level, place, message }) => `${level} ${place?.line}: ${message}`),
  };
}

scenario('quotes, escapes, variables and conditional blocks', {
  env: { NAME: 'two words', LIST: 'x-list 1', EMPTY: '' },
  config: String.raw`
    global
      setenv SET one
      presetenv SET two
      presetenv PRESET three
      setenv GONE four
      unsetenv GONE
    listen web # a comment
      bind 127.0.0.1:{{port}}
      http-request set-header x-escaped a\ b\#c\\d\x41\q
      http-request set-header x-strong '$NAME \n "a" #'
      http-request set-header x-weak "$NAME, ${'$'}{NAME}! ${'$'}{NONE-fallback} \$ 'a' #"
      http-request set-header x-joined a"b"'c'#comment
      http-request set-header "${'$'}{LIST[*]}"
      http-request set-header x-set "$SET $PRESET ${'$'}{GONE-gone} ${'$'}{.LINE} ${'$'}{.SECTION}"
    .if defined(NONE)
    backend skipped
      nonsense
    .elif streq("$SET",one) && !(defined(GONE) || 0)
      .if version_atleast(2.4) && version_before(9.0) && feature(OPENSSL)
      http-request set-header x-branch right
      .else
      http-request set-header x-branch inner
      .endif
    .else
      http-request set-header x-branch else
    .endif
      server app {{app}}`,
  steps: [
    {
      origin: {
        headers: {
          'x-escaped': 'a b#c\\dA\\q',
          'x-strong': '$NAME \\n "a" #',
          'x-weak': "two words, two words! fallback $ 'a' #",
          'x-joined': 'abc',
          'x-list': '1',
          'x-set': 'one three gone 15 web',
          'x-branch': 'right',
        },
      },
    },
  ],
});

scenario('defaults: the latest applies, unless one is named', {
  config: `
    defaults base
      mode http
      timeout client 9s
      timeout server 9s
      timeout connect 9s
    defaults marked from base
      http-request set-header x-from marked
    frontend web from base
      bind 127.0.0.1:{{port}}
      use_backend %[path,field(2,/)]
    backend latest
      http-request add-header x-from own
      server app {{app}}
    backend named from base
      server app {{app}}`,
  steps: [
    { path: '/latest', origin: { headers: { 'x-from': 'marked, own' } } },
    { path: '/named', origin: { headers: { 'x-from': undefined } } },
  ],
});

const WRONG = {
  'an unknown keyword': ['listen a\n  bind :1\n  mdoe http', 3, "did you mean 'mode'"],
  'an unknown option': ['defaults\n  option httpclos', 2, "did you mean 'option httpclose'"],
  'a misspelt section': ['global\nfrontned a', 2, "did you mean 'frontend'"],
  'a bad bind option': ['listen a\n  bind :1 accept-prox', 2, "did you mean 'accept-proxy'"],
  'a bad time': ['defaults\n  timeout client 5x', 2, "'5x' is not a time"],
  'too long a time': ['defaults\n  timeout client 30d', 2, 'too long'],
  'a surplus word': ['defaults\n  mode http tcp', 2, "unexpected 'tcp'"],
  'a missing word': ['defaults\n  retries', 2, 'expects a number'],
  'an open quote': ['global\n  description "a', 2, 'never closed'],
  'a bad hex escape': ['global\n  description \\xZZ', 2, 'two hex digits'],
  'a bind in defaults': ['defaults\n  bind :1', 2, "not allowed in a 'defaults'"],
  'a bind without a port': ['listen a\n  bind 127.0.0.1', 2, 'needs a port'],
  'a bad name': ['backend a/b', 1, "'/' is not allowed"],
  'a name used twice': ['backend a\nbackend a', 2, 'the same name'],
  'an unknown defaults section': ['defaults web\nbackend a from wbe', 2, "did you mean 'web'"],
  'an id used twice': ['backend a\n  id 5\nbackend b\n  id 5', 4, 'is taken'],
  'an open block': ['global\n.if 1', 2, "no '.endif'"],
  'a stray .else': ['global\n.else', 2, "without '.if'"],
  'an alert': ['global\n.alert "stop here"', 2, 'stop here'],
  'a negated keyword': ['defaults\n  no retries 3', 2, 'cannot be negated'],
};

eachEngine((engine) => {
  test.each(Object.entries(WRONG))('%s is refused with its line', async (_name, [config, line]) => {
    const { ok, output } = await checkConfig(engine, config);
    expect(ok).toBe(false);
    expect(output).toMatch(engine === 'fairlead' ? `haproxy.cfg:${line}]` : 'haproxy.cfg');
  });
});

test.each(
  Object.entries({
    ...WRONG,
    'a line above every section': ['# fine\nmaxconn 1', 2, 'outside any section'],
    'a no-break space': ['defaults\n\u00a0 mode http', 2, 'no-break space'],
    'old Mac line ends': ['defaults\r  mode http\r', 1, 'CR alone'],
    'old Mac line ends after a comment': ['# note\rdefaults\r  mode http\r', 1, 'CR alone'],
    'an unknown backend': ['frontend a\n  bind :1\n  default_backend wbe\nbackend web', 3, "did you mean 'web'"],
    'a TCP backend for an HTTP frontend': [
      'frontend a\n  mode http\n  bind :1\n  use_backend b\nbackend b',
      4,
      'TCP mode',
    ],
    'an address bound twice': [
      'global\n  noreuseport\nlisten a\n  bind :1-3\nlisten b\n  bind *:2',
      6,
      'already bound',
    ],
    'an unsupported section': ['program a\n  command b', 1, 'not supported'],
    'a missing file': ['global\n  h1-case-adjust-file /no/such', 2, 'no such file'],
  }),
)('the message for %s says what to change', (_name, [config, line, words]) => {
  const alerts = load(config).messages.filter((message) => message.startsWith('alert'));
  expect(alerts).toEqual([expect.stringContaining(words)]);
  expect(alerts[0]).toContain(`alert ${line}:`);
});

test('every error is reported, in the order of the file', () => {
  const { messages } = load('frontend a\n  bind :1\n  use_backend x\n  foo\nbackend b\n  bar\nglobal\n  baz');
  expect(messages.map((message) => message.split(':')[0])).toEqual(['alert 3', 'alert 4', 'alert 6', 'alert 8']);
});

test('a keyword on the wrong side, and a tuning hint, are warned of', () => {
  const { config, messages } = load(
    'global\n  tune.maxaccept 4\nbackend a\n  timeout client 1s\n  description the first',
  );
  expect(messages).toEqual([
    expect.stringMatching(/^warning 2:.*no effect/),
    expect.stringMatching(/^warning 4:.*ignored/),
  ]);
  expect(config.backends.get('a').description).toBe('the first');
});

test('every tuning hint is accepted with a warning', () => {
  const hints = (table) => table.rows.filter((row) => row.hint).map(({ name, args }) => (args ? `${name} 1` : name));
  const lines = [
    'global',
    ...hints(language.global),
    'listen a',
    ...hints(language.proxy),
    `bind :1 ${hints(language.bind).join(' ')}`,
    `server s 127.0.0.1:1 ${hints(language.server).join(' ')}`,
  ];
  const count = ['global', 'proxy', 'bind', 'server'].flatMap((table) => hints(language[table])).length;
  const { config, messages } = load(lines.join('\n'));
  expect(config).toBeDefined();
  expect(messages.filter((message) => message.includes('no effect'))).toHaveLength(count);
});

test.each([
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['a byte-order mark', (text) => `\ufeff${text}`],
  ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['no last newline', (text) => text.trimEnd()],
])('a file with %s reads the same', (_name, save) => {
  const { config, messages } = load(save('backend a\n  description "café"\n  retries 7\n'));
  expect(messages).toEqual([]);
  expect(config.backends.get('a')).toMatchObject({ description: 'caf\xc3\xa9', forward: { retries: 7 } });
});

test('a folder is read in the order of its names, and default-path says where files are', () => {
  const dir = tempDir();
  mkdirSync(join(dir, 'conf.d'));
  const files = {
    'conf.d/20.cfg': 'backend b',
    'conf.d/10.cfg':
      'global\n default-path parent\n resetenv KEPT\n h1-case-adjust-file case.txt\ndefaults\n retries 9',
    'conf.d/.hidden.cfg': 'nonsense',
    'conf.d/notes.txt': 'nonsense',
    'case.txt': 'a A',
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), text);
  const { config } = new ConfigLoader(language, { KEPT: '1', LOST: '1' }).load([join(dir, 'conf.d')], null).change;
  expect(config.backends.get('b').forward.retries).toBe(9);
  expect(config.global.http.headerCase.get('a')).toBe('A');
  expect([...config.environment.keys()]).toEqual(['KEPT']);
});

test('localpeer sets its variable for the lines below, unless -L has', () => {
  const text = 'global\n  localpeer here\nbackend a\n  description "$HAPROXY_LOCALPEER"';
  const name = (given) => load(text, { HAPROXY_LOCALPEER: given }).config.backends.get('a').description;
  expect([name(hostname()), name('given')]).toEqual(['here', 'given']);
});

test('a message cannot break out of its line', () => {
  expect(formatDiagnostic({ level: 'alert', place: null, message: 'a\nb' })).toMatch(/a\\nb$/);
});

test.each([
  ['version_atleast(3.4-dev0)', true],
  ['version_atleast(3.5)', false],
  ['feature(WURFL) || feature(DEVICEATLAS)', false],
  ['openssl_version_atleast(1.1.1) && ssllib_name_startswith(OpenSSL)', true],
  ['strstr(abc,b) && strneq(a,b)', true],
  ['', false],
])('the condition "%s" is %s', (text, value) => {
  expect(evaluatePredicate(text, () => undefined, new Set())).toBe(value);
});

scenario('a long rule list gives the same result when it has to yield', {
  since: '3.2',
  config: `
    global
      tune.max-rules-at-once 2
    listen web
      bind 127.0.0.1:{{port}}
      ${Array.from({ length: 7 }, (_, index) => `http-request add-header x-n ${index}`).join('\n')}
      server app {{app}}`,
  steps: [{ method: 'POST', body: 'a', origin: { body: 'a', headers: { 'x-n': '0, 1, 2, 3, 4, 5, 6' } } }],
});
