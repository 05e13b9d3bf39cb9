import fc from 'fast-check';
import { expect, test } from 'vitest';
import { firewallRules } from '../../controller/settings/firewall/rules.ts';
import { BadValue, NOWHERE, Unsupported } from '../../controller/settings/values.ts';
import { config, configText, ingress, planning, problemLines, service } from '../routes/support/planning.js';
import { runs } from '../support/property-runs.js';

const linesOf = (text, context = NOWHERE) => firewallRules.parse(text, context)[0].lines;

test.for([
  ['Include /etc/app/rules.conf', /can include only/],
  ['SecRemoteRules key https://rules.test/', /directive "SecRemoteRules" is not allowed/],
  ['SecRuleScript check.lua "id:1"', /directive "SecRuleScript"/],
  ['SecXmlExternalEntity On', /directive "SecXmlExternalEntity"/],
  ['SecGeoLookupDb places.mmdb', /directive "SecGeoLookupDb"/],
  ...['pmf', 'ipMatchFromFile', 'inspectFile', 'rbl', 'validateSchema', 'fuzzyHash'].map((name) => [
    `SecRule ARGS "!@${name} x" "id:1"`,
    new RegExp(`operator "${name}" is not allowed`),
  ]),
  ['SecRule ARGS|ENV:HOME "x" "id:1"', /variable "ENV"/],
  [`SecAction "id:1,msg:'%{env.HOME}'"`, /variable "env"/],
  ['SecAction "id:1,EXEC:check.lua"', /action "exec"/],
  ['SecAction "id:1,initcol:ip=x"', /action "initcol"/],
  ['SecAction "id:1,setvar:global.a=1"', /action "setvar:global.a=1"/],
  [`SecAction "id:1,setvar:'tx.a=1,exec:check.lua'"`, /is not allowed/],
  ['SecRuleUpdateActionById 1 "setenv:A=b"', /action "setenv"/],
  ['SecRule ARGS "(a" "id:1"', /line 1: "\(a" is invalid/],
  ['SecRule ARGS "@ipMatch 10.0.0.300" "id:1"', /expected addresses/],
  ['\nSecRule ARGS "a" "deny"', /line 2: a rule needs an id/],
  ['SecAction "id:1"\nSecAction "id:1"', /line 2: another rule has the id/],
  ['SecRule ARGS "a" "id:1,chain"', /no rule follows/],
  ['SecRule ARGS "a "id:1"', /quote/],
  ['SecRule ARGS "a" "id:1,phase:4,deny"', /responses are not inspected/],
  ['SecRuleEngine Maybe', /one of On, Off, DetectionOnly/],
])("a tenant's %s is refused", ([text, message]) => {
  expect(() => linesOf(text)).toThrow(message);
});

test("the administrator's rules may use files", () => {
  const text = 'SecRule ARGS "@pmFromFile /etc/app/words.txt" "id:1,deny"';
  expect(linesOf(text, { ...NOWHERE, origin: { object: { kind: 'ConfigMap' }, key: 'rules' } })).toEqual([text]);
});

test("whatever a tenant's rule holds, it comes out as one directive whose quotes are all ours", () => {
  const pieces = [
    'a',
    ' ',
    '"',
    '\\"',
    "'",
    "\\'",
    '\\',
    '\\\\',
    '\\\n',
    '\n',
    ',',
    '|',
    '#',
    '%{',
    '}',
    '@',
    '/',
    ':',
  ];
  const part = fc.array(fc.constantFrom(...pieces), { maxLength: 3 }).map((list) => list.join(''));
  let accepted = 0;
  const property = fc.property(fc.nat(4), part, (place, odd) => {
    const at = (index) => (index === place ? odd : '');
    const text = `SecRule ARGS:a${at(0)} "b${at(1)}" "id:1,msg:'c${at(2)}',setvar:'tx.d=${at(3)}',tag:e${at(4)}"`;
    let lines;
    try {
      lines = linesOf(text);
    } catch (error) {
      if (error instanceof BadValue || error instanceof Unsupported) return;
      throw error;
    }
    accepted++;
    expect(lines).toEqual([
      expect.stringMatching(/^SecRule [^\s"']+ "@rx [^"\n]*[^"\\\n]" "id:1(,(msg|setvar|tag):'[^"'\\\n]+')+"$/),
    ]);
  });
  fc.assert(property, runs(2000));
  expect(accepted).toBeGreaterThan(500);
});

const shop = (name, annotations) => ingress('shop', name, { hosts: [`${name}.test`], annotations });
const problemsWith = (objects, options) =>
  problemLines(planning([...service('shop', 'app', [{ port: 80 }]), ...objects], options).plan);

test("a tenant's rules count in its budget", () => {
  const rules = (count) => Array.from({ length: count }, (_, at) => `SecAction "id:${at + 1},pass"`).join('\n');
  const withRules = (name, count) =>
    shop(name, { 'fairlead.dev/firewall': 'block', 'fairlead.dev/firewall-rules': rules(count) });
  const objects = [config({ 'ingress-budget': '8m' }), withRules('few', 10), withRules('many', 200)];
  expect(problemsWith(objects)).toEqual([expect.stringMatching(/^many closed TooLarge/)]);
});

test('a controller without a firewall says so, and closes only the routes that would block', () => {
  const objects = ['block', 'detect', 'off'].map((mode) => shop(mode, { 'fairlead.dev/firewall': mode }));
  expect(problemsWith(objects, { hasController: true })).toEqual([
    expect.stringMatching(/^block closed UnsupportedSetting: .*waf.enabled/),
    expect.stringMatching(/^detect degraded UnsupportedSetting/),
  ]);
  expect(configText(planning([objects[2]]).plan)).not.toMatch(/spoe|backend firewall/);
});

test('faulty rules close a route only if it would block', () => {
  const faulty = (name, engine) =>
    shop(name, {
      'nginx.ingress.kubernetes.io/enable-modsecurity': 'true',
      'nginx.ingress.kubernetes.io/modsecurity-snippet': `SecRuleEngine ${engine}\nSecAction "id:1,initcol:ip=a"`,
    });
  expect(problemsWith([faulty('blocking', 'On'), faulty('detecting', 'DetectionOnly')])).toEqual([
    expect.stringMatching(/^blocking closed InvalidSetting/),
    expect.stringMatching(/^detecting degraded InvalidSetting/),
  ]);
});
