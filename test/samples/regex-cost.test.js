import fc from 'fast-check';
import { expect, test } from 'vitest';
import { matching, NO_PAUSE } from '../../proxy/core/match-budget.ts';
import { PatternList } from '../../proxy/expressions/patterns/list.ts';
import { longestSafeInput } from '../../proxy/expressions/regex/backtracking-cost.ts';
import { parsePattern } from '../../proxy/expressions/regex/parse.ts';
import { compileRegex } from '../../proxy/expressions/regex/regex.ts';
import { connect, eventually, formatRequest, httpOrigin, onBoth, startProxy } from '../support/index.js';

const LINEAR = '(*LIMIT_MATCH=1000000)';
const range = (count, make) => Array.from({ length: count }, (_, index) => make(index));

function matcherOf(patterns, ignoreCase = false) {
  const entries = patterns.map((key, index) => ({ key, value: '', order: index }));
  return new PatternList('test', true, entries).matcher('reg', ignoreCase);
}

function stepsOf(work) {
  const account = (matching.account = { matchSteps: 1e9, matchResults: null, closed: false });
  try {
    work();
  } finally {
    matching.account = null;
  }
  return 1e9 - account.matchSteps;
}

test.each([
  [(n) => `/p${n}/[a-z]+/(.*)`, (n) => `/p${n}/shoes/red`],
  [(n) => `/api/v[0-9]+/service${n}(/|$)(.*)`, (n) => `/API/v2/service${n}/orders`],
  [(n) => `/(en|de)/(page${n}|seite${n})$`, (n) => `/de/seite${n}`],
  [(n) => `/.*\\.e${n}$`, (n) => `/some/file.e${n}`],
])('2,000 ordinary patterns cost a request about what ten do: %#', (pattern, path) => {
  const [few, many] = [10, 2000].map((count) => {
    const matcher = matcherOf(range(count, (n) => `${LINEAR}^a\\.test/(?i:${pattern(n)})`));
    return stepsOf(() => {
      expect(matcher.find(`a.test/${path(count - 1)}`).order).toBe(count - 1);
      expect(matcher.find('a.test//de/nothing/of/the/kind')).toBeUndefined();
    });
  });
  // The path for 1999 also holds the text of the patterns for 1, 19 and 199.
  expect(many).toBeLessThan(few * 5);
});

test("a host's patterns cost another host nothing, whichever engine runs them", () => {
  const patterns = ['.*a', '[a-z\\x{100}]+', '(a?){900}'].flatMap((path) =>
    range(5, (n) => `${LINEAR}^a\\.test/${path}${n}`),
  );
  expect(stepsOf(() => matcherOf(patterns).find('b.test/aaa'))).toBe(0);
});

test('the index finds what trying each pattern finds', () => {
  const piece = fc.constantFrom(
    ...'a b A ab abab aBba / . [a] [aA] [ab] ^ $ \\b a? b* (ab)+ a{2} (a|bb) (ab|) (^a|b) (?i:ab) (?=a) (?<=b) |'.split(
      ' ',
    ),
  );
  const pattern = fc.tuple(
    fc.constantFrom('', LINEAR),
    fc.constantFrom('', '^'),
    fc.array(piece, { minLength: 3, maxLength: 6 }),
  );
  const patterns = fc.array(
    pattern.map((parts) => parts.flat().join('')),
    { minLength: 5, maxLength: 40 },
  );
  const subjects = fc.array(fc.string({ unit: fc.constantFrom('a', 'b', 'ab', 'A', 'B', '/') }), { minLength: 20 });
  const property = fc.property(patterns, subjects, fc.boolean(), (keys, texts, ignoreCase) => {
    const matcher = matcherOf(keys, ignoreCase);
    for (const text of texts)
      expect(matcher.find(text)?.order ?? -1).toBe(keys.findIndex((key) => compileRegex(key, ignoreCase).test(text)));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('a request that runs out of its budget is refused, wherever the pattern stands', async () => {
  const app = await httpOrigin();
  const heavy = `${LINEAR}a.{900}[yz]`;
  const config = `
    listen web
      bind 127.0.0.1:{{port}}
      log stdout format raw local0
      log-format "%ST %ts"
      http-request deny if { hdr(deny) -m reg '${heavy}' }
      http-request deny if { hdr(many),map_reg(many.map) -m found }
      http-request deny if { hdr(re2) -m reg '${LINEAR}[a-z\\x{100}].{900}[yz]' }
      http-request replace-header edit '${heavy}' removed
      http-after-response set-header checked yes if { str(ok) -m reg '${LINEAR}^ok' }
      server app {{app}}`;
  const files = { 'many.map': range(100, (n) => `${LINEAR}a.{20}[yz]{${n + 2}} found\n`).join('') };
  const proxy = await startProxy({ config, files, origins: { app } });
  for (const name of ['deny', 'many', 're2', 'edit']) {
    const response = await proxy.request({ headers: { [name]: `${'a'.repeat(15_000)}y` } });
    expect(response).toMatchObject({ status: 500, headers: { checked: 'yes' } });
  }
  await proxy.logLine('500 RR');
  expect(app.requests).toHaveLength(0);
  expect((await proxy.request({ headers: { deny: `${'a'.repeat(1000)}y` } })).status).toBe(403);
  expect((await proxy.request({ headers: { many: `${'a'.repeat(200)}y` } })).status).toBe(200);
  expect(proxy.stderr).toBe('');
});

test.for([
  ['a bounded pattern', `${LINEAR}a.{900}[yz]`, '500'],
  ["an administrator's pattern", '(a|aa){1,9}a*[yz]', '404'],
])("a burst of requests that are costly for %s lets another host's request go first", async ([, pattern, outcome]) => {
  const config = `
    frontend web
      bind 127.0.0.1:{{port}}
      log stdout format raw local0
      log-format %ST
      http-request deny if { path_reg '${pattern}' }
      http-request return status 404 if { hdr(host) a.test }
      http-request return status 200`;
  const proxy = await startProxy({ config });
  const [worker] = await proxy.workers();
  const clients = await Promise.all(range(40, () => connect(proxy.port)));
  await eventually(async () => expect(await proxy.command('show info')).toContain('CurrConns: 40'));
  const costly = formatRequest({ path: `/${'a'.repeat(4000)}`, headers: { host: 'a.test' } });
  process.kill(worker, 'SIGSTOP');
  for (const [index, { socket }] of clients.entries())
    await new Promise((resolve) => socket.write(index < 39 ? costly : formatRequest(), resolve));
  process.kill(worker, 'SIGCONT');
  await eventually(() => expect(proxy.stdout).toHaveLength(40));
  expect(proxy.stdout.filter((status) => status === outcome)).toHaveLength(39);
  expect(proxy.stdout.indexOf('200')).toBeLessThan(15);
});

test('a search that pauses at any step finds what one without pauses finds', () => {
  const piece = fc.constantFrom(
    ...'a b . (a|ab) (a*) (b+?) (?=(a+)b) (?!ab) (?<=a) (?<!b) (?>a*|b) (?>(a|b)+)? (?:(?=(.))a)* $ \\b'.split(' '),
  );
  const text = fc.string({ unit: fc.constantFrom('a', 'b', '-'), maxLength: 12 });
  let pauses = 0;
  const property = fc.property(
    fc.array(piece, { minLength: 1 }),
    text,
    fc.integer({ min: 2, max: 9 }),
    (pieces, subject, slice) => {
      const regex = compileRegex(LINEAR + pieces.join(''));
      const [account, work] = [{ matchSteps: 1e9, matchResults: null, closed: false }, regex.searching(subject)];
      for (;;) {
        Object.assign(matching, { account, pauseBelow: account.matchSteps - slice, sliced: work });
        const { done, value } = work.next();
        Object.assign(matching, { account: null, pauseBelow: NO_PAUSE, sliced: null });
        // This uses the shared table between the slices, as other requests do.
        const expected = regex.exec(subject);
        if (done) {
          expect(value).toEqual(expected);
          return;
        }
        pauses++;
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 1000 });
  expect(pauses).toBeGreaterThan(1000);
});

test.each([
  ['one pattern', `path_reg '${LINEAR}a.{900}[yz]'`],
  ['a look-ahead', `path_reg '${LINEAR}^/(?=(.*a){400}b?[yz])'`],
  ['a pattern with many forks', `path_reg '${LINEAR}(a?){999}[yz]'`],
  ['a map', 'path,map_reg(many.map) -m found'],
  ['a replacement', `'path,regsub("${LINEAR}(?=.{900})a",b,g)' -m str none`],
])('a request that comes after a costly one is answered before it: %s', async (_, test) => {
  const config = `
    frontend web
      bind 127.0.0.1:{{port}}
      log stdout format raw local0
      log-format %ST
      http-request deny if { ${test} }
      http-request return status 200`;
  const files = { 'many.map': range(100, (n) => `${LINEAR}a.{20}[^a].{${n}} found\n`).join('') };
  const proxy = await startProxy({ config, files });
  const [worker] = await proxy.workers();
  const clients = await Promise.all(range(2, () => connect(proxy.port)));
  await eventually(async () => expect(await proxy.command('show info')).toContain('CurrConns: 2'));
  const costly = formatRequest({ path: `/${'a'.repeat(4000)}`, headers: { host: 'a.test' } });
  process.kill(worker, 'SIGSTOP');
  for (const [index, { socket }] of clients.entries())
    await new Promise((resolve) => socket.write(index === 0 ? costly : formatRequest(), resolve));
  process.kill(worker, 'SIGCONT');
  await eventually(() => expect(proxy.stdout).toEqual(['200', '500']));
});

onBoth('a rule whose matching pauses has its effects once', async (engine) => {
  const app = await httpOrigin();
  const config = `
    listen web
      bind 127.0.0.1:{{port}}
      stick-table type ip size 10 store gpc0
      http-request track-sc0 src
      http-request set-var(txn.n) int(0)
      http-request set-var(txn.a) bool(1) if { sc_inc_gpc0(0) gt 0 } { req.fhdr(x) -m reg '${LINEAR}a.{30}z' }
      http-request set-var(txn.b) bool(1) if { var(txn.n),add(1),set-var(txn.n) -m int gt 0 } { req.fhdr(x) -m reg '${LINEAR}a.{31}z' }
      http-request replace-header x '${LINEAR}a.{32}z|s' '\\0!'
      http-request set-path '/%[req.fhdr(y),regsub("${LINEAR}a(?=.{30}z)",b,g),regsub(a+,-,g)]'
      http-request set-header seen %[sc_get_gpc0(0)],%[var(txn.n)],%[var(txn.a)],%[var(txn.b)]
      server app {{app}}`;
  const proxy = await startProxy({ engine, config, origins: { app } });
  const long = `${'a'.repeat(3000)}z`;
  const client = await connect(proxy.port);
  client.socket.write(`GET / HTTP/1.1\r\nhost: a.test\r\nx: s\r\nx: ${long}\r\ny: ${long}\r\n\r\n`);
  await eventually(() => expect(app.requests).toHaveLength(1));
  expect(app.requests[0]).toMatchObject({
    line: 'GET /-b-z HTTP/1.1',
    headers: { seen: '1,1,1,1', x: `s!, ${'a'.repeat(33)}z!` },
  });
});

test('a careless pattern of the config is answered on any input', async () => {
  const careless = ['^(a+)+$', '(a|aa)*b', '^.*a.*a.*a.*a.*b', '^(\\w+\\s?)*$', '^(a?){40}a{40}b'];
  const config = `
    frontend web
      bind 127.0.0.1:{{port}}
      ${careless.map((text) => `http-request deny if { hdr_reg(x) '${text}' }`).join('\n')}
      http-request return status 200`;
  const proxy = await startProxy({ config });
  for (const length of [60, 15_000])
    expect((await proxy.request({ headers: { x: `${'a'.repeat(length)}!` } })).status).toBe(200);
  expect((await proxy.request({ headers: { x: `${'a'.repeat(15_000)}b!` } })).status).toBe(403);
});

test.each(['^/api/(.*)$', '^(?:/[^/.%]+)*/?$', '\\.(css|js)$', '[a-z]+-[0-9]+'])(
  '%s stays with V8 for a usual path',
  (text) => {
    expect(longestSafeInput(parsePattern(text, false).tree)).toBeGreaterThanOrEqual(1000);
  },
);
