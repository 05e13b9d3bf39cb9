import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checkConfig, httpOrigin, onBoth, startProxy } from '../support/index.js';
import { runs } from '../support/property-runs.js';
import { table } from './table.js';

const LINEAR = '(*LIMIT_MATCH=1000000)';
const LONG = 'a'.repeat(60_000);

table(
  'look-around in linear time',
  {
    request: 'GET /shop/item.php HTTP/1.1\r\nhost: a\r\n\r\n',
    files: { 'paths.map': `${LINEAR}^/(?!shop)(.*) other\n${LINEAR}^/(?=shop)(\\w+) \\1\n` },
  },
  String.raw`
  if { path_reg '${LINEAR}^/(?!api|admin)' } => yes
  if { path_reg '${LINEAR}^/((?!item).)*$' } => no
  if { path_reg -i '${LINEAR}(?<!\.HTML)(?<=\.PHP|\.js)$' } => yes
  path,map_regm({{dir}}/paths.map) => shop
  path,regsub("${LINEAR}(?i)^/(?!API)(?<first>[^/]++)/(?P<rest>.*)","\2@\1") => item.php@shop
  path,regsub("${LINEAR}(?=(\w+)\.)i","\1-") => /shop/item-tem.php
  str(a1b22c),regsub("${LINEAR}\d(?!\d)",_,g) => a_b2_c
`,
);

const { pattern } = fc.letrec((tie) => {
  const join = (parts) => parts.join('');
  const atom = fc.oneof(
    { maxDepth: 3, depthIdentifier: 'pattern' },
    fc.constantFrom('a', 'b', '.', '[ab]', '-'),
    fc.tuple(fc.constantFrom('(', '(', '(?:', '(?>'), tie('pattern'), fc.constant(')')).map(join),
  );
  const repeat = fc.constantFrom(
    '',
    '',
    '',
    '*',
    '+',
    '?',
    '*?',
    '+?',
    '??',
    '*+',
    '++',
    '?+',
    '{2}',
    '{0,2}',
    '{1,2}?',
    '{2,}',
  );
  const item = fc.oneof(
    { maxDepth: 3, depthIdentifier: 'pattern' },
    { arbitrary: fc.tuple(atom, repeat).map(join), weight: 5 },
    fc.constantFrom('^', '$', '\\b', '(?<=a|-b)', '(?<!b)'),
    // Only the last round of a look-around in a loop captures here, so its groups take part in every round or in none.
    fc.constantFrom('(?=(a*))', '(?=(.b|.?))'),
    fc
      .tuple(fc.constantFrom('(?=', '(?!'), tie('pattern'))
      .map(([open, body]) => `${open}${body.replace(/\((?!\?)/g, '(?:')})`),
  );
  return {
    pattern: fc
      .array(fc.array(item, { maxLength: 3 }).map(join), { minLength: 1, maxLength: 2 })
      .map((all) => all.join('|')),
  };
});

onBoth('generated patterns match and capture as in PCRE', async (engine) => {
  const patterns = fc.sample(
    pattern.filter((text) => text.length < 70),
    runs(600),
  );
  const texts = fc.sample(fc.string({ unit: fc.constantFrom('a', 'a', 'b', '-'), minLength: 1, maxLength: 7 }), {
    seed: 1,
    numRuns: 40,
  });
  const app = await httpOrigin();
  // The look-ahead in front keeps RE2 from taking the simple ones, and PCRE's shortcuts have bugs of their own.
  const options = engine === 'haproxy' ? '(*NO_AUTO_POSSESS)(*NO_START_OPT)' : '';
  const rules = patterns.map(
    (text, n) =>
      String.raw`http-request replace-header x${n} '${LINEAR}${options}(?!z)(?:${text})(?=(.*))' '=\0,\1,\2,\3,\4'`,
  );
  const config = `
    global
      tune.http.maxhdr 32000
      tune.bufsize 4000000
    listen web
      bind 127.0.0.1:{{port}}
      ${rules.join('\n')}
      server app {{app}}`;
  const proxy = await startProxy({ engine, config, origins: { app } });
  for (const text of texts) {
    expect((await proxy.request({ headers: patterns.map((_, n) => [`x${n}`, text]) })).status).toBe(200);
  }
  const results = patterns.map(
    (text, n) => `${text} ${app.requests.map(({ headers }, at) => `${texts[at]}:${headers[`x${n}`]}`).join(' ')}`,
  );
  expect(results.filter((result) => result.includes(':=')).length).toBeGreaterThan(patterns.length / 2);
  return results;
});

test('patterns that would backtrack for ever are answered', async () => {
  const hard = ['^(?=(a+)+b)', '(?!(a|aa)*$)a', '((?=.*$)a*)*b', 'a*+b', '(?>(?:(?=(a*))a)*)b', '(?=a)(|a|a*)*b'];
  const config = `
    global
      tune.bufsize 200000
    frontend web
      bind 127.0.0.1:{{port}}
      ${hard.map((text) => `http-request deny if { hdr_reg(x) '${LINEAR}${text}' }`).join('\n')}
      http-request return status 200 hdr x '%[hdr(x),regsub("${LINEAR}a(?=a*$)",bb,g),length]'`;
  const proxy = await startProxy({ config });
  expect((await proxy.request({ headers: { x: LONG } })).headers.x).toBe(`${LONG.length * 2}`);
});

test.each([
  ['(?=a)(a)\\1', 'a back-reference cannot be matched in linear time'],
  ['(?<=a+)b', 'each branch of a look-behind must have a fixed length'],
  ['(?=a)((a{100}){100}){100}', 'it is too large'],
  ['(?=a){99999999999}', 'it is too large'],
  [`${'(?='.repeat(300)}a${')'.repeat(300)}`, 'more than 250 deep'],
])('a pattern that cannot run in linear time is refused: %#', async (text, message) => {
  const { output } = await checkConfig('fairlead', `backend b\n  http-request deny if { path_reg '${LINEAR}${text}' }`);
  expect(output).toContain(message);
});
