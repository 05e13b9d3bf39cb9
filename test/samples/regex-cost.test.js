import fc from 'fast-check';
import { expect, test } from 'vitest';
import { matching } from '../../proxy/core/match-budget.ts';
import { PatternList } from '../../proxy/expressions/patterns/list.ts';
import { longestSafeInput } from '../../proxy/expressions/regex/backtracking-cost.ts';
import { parsePattern } from '../../proxy/expressions/regex/parse.ts';
import { compileRegex } from '../../proxy/expressions/regex/regex.ts';
import { connect, eventually, formatRequest, httpOrigin, startProxy } from '../support/index.js';

const LINEAR = '(*LIMIT_MATCH=1000000)';
const range = (count, make) => Array.from({ length: count }, (_, index) => make(index));

function matcherOf(patterns, ignoreCase = false) {
  const entries = patterns.map((key, index) => ({ key, value: '', order: index }));
  return new PatternList('test', true, entries).matcher('reg', ignoreCase);
}

function stepsOf(work) {
  const account = (matching.account = { matchSteps: 1e9, closed: false });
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
  const patterns = ['.*a', '\\pL+', '(a?){900}'].flatMap((path) => range(5, (n) => `${LINEAR}^a\\.test/${path}${n}`));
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
      http-request deny if { hdr(re2) -m reg '${LINEAR}\\pL.{900}[yz]' }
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

test("a burst of costly requests lets another host's request go first", async () => {
  const config = `
    frontend web
      bind 127.0.0.1:{{port}}
      log stdout format raw local0
      log-format %ST
      http-request deny if { path_reg '${LINEAR}a.{900}[yz]' }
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
  expect(proxy.stdout.filter((status) => status === '500')).toHaveLength(39);
  expect(proxy.stdout.indexOf('200')).toBeLessThan(15);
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
