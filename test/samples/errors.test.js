import { expect, test } from 'vitest';
import { checkConfig } from '../support/index.js';

const MISTAKES = [
  ['http-request deny if { pth /a }', "unknown fetch method 'pth'; did you mean 'path'?"],
  ['http-request deny if { path,lowr /a }', "unknown converter 'lowr'; did you mean 'lower'?"],
  ['http-request deny if { path /a', "missing closing '}'"],
  ['http-request deny if METH_GT', "no such ACL : 'METH_GT'; did you mean 'METH_GET'?"],
  ['http-request deny if { var(txn.a) b }', "needs '-m'"],
  ['http-request deny if { path -x }', "'-x' is not an ACL flag"],
  ['http-request deny if { always_true -m ip ::1 }', "which '-m ip' cannot match"],
  ['http-request deny if { src 10.0.0.0/33 }', "'10.0.0.0/33' is not a valid IPv4 or IPv6 address"],
  ['http-request deny if { src nowhere.invalid }', 'nor a name in /etc/hosts'],
  ['http-request deny if { src -f bad.lst }', "'ten' is not a valid IPv4 or IPv6 address, at line 3 of 'bad.lst'"],
  ['http-request deny if { src -f gone.lst }', "cannot read 'gone.lst'"],
  ['http-request deny if { dst_port eighty }', "'eighty' is neither a number nor a range"],
  ['http-request deny if { path_reg (a }', "the regex '(a' is invalid: it lacks a ')'"],
  ['http-request deny if { path_reg (?R) }', 'recursion, conditions, branch resets and verbs are not supported'],
  ['http-request deny if { path_reg (*LIMIT_MATCH=9)(a)\\1 }', 'is invalid'],
  ['http-request set-var(txn.a) path,map_str_ip(bad.lst)', "at line 2 of 'bad.lst'"],
  ['http-request set-var(txn.a) status', "the fetch 'status' needs the response"],
  ['tcp-request connection set-var(sess.a) path', "the fetch 'path' needs the request"],
  ['http-request set-var(tx.a) path', "invalid variable name 'tx.a'"],
  ['http-request set-var(txn.a,ifsett) path', "did you mean 'ifset'?"],
  [
    'http-request set-var(txn.a) path,field(1)',
    "'field' is written field(<index>,<delimiters>[,<count>]), but was given 1",
  ],
  ['http-request set-var(txn.a) path,field(0,/)', "in 'field': the index counts from 1"],
  ['http-request set-var(txn.a) path,add(x)', 'neither a whole number nor a variable name'],
  ['http-request set-var(txn.a) str(a', 'lack a closing parenthesis'],
  ['http-request set-var(txn.a) always_true,ipmask(8)', 'takes an address, and cannot be given a boolean'],
  ['http-request set-header a 5%off', "no such format alias '%off'"],
  ['http-request set-header a %[path', "expected ']'"],
  ['acl or path /', 'cannot name an ACL'],
  ['log stdout local9', "unknown log facility 'local9'"],
  ['log stdout sample 3:2 local0', "'3:2' is not a sample"],
  ['log ring@nowhere local0', "there is no ring named 'nowhere'"],
];

test('each mistake is reported at its line, with its cause', async () => {
  const config = `frontend web\n  bind :1\n${MISTAKES.map(([line]) => `  ${line}`).join('\n')}`;
  const { ok, output } = await checkConfig('fairlead', config, { files: { 'bad.lst': '# networks\n10.0.0.1\nten\n' } });
  expect(ok).toBe(false);
  const lines = output.split('\n');
  for (const [index, [line, cause]] of MISTAKES.entries()) {
    expect(
      lines.find((each) => each.includes(`haproxy.cfg:${index + 3}]`)),
      line,
    ).toContain(cause);
  }
});

test('what cannot work as written is warned of', async () => {
  const config = `
    global
      tune.pattern.cache-size 100
    frontend web
      bind :1
      http-request deny if { status 200 }
      http-response deny if { path /a }
    frontend raw
      bind :2
      mode tcp
      log stdout local0
      option httplog`;
  const { ok, output } = await checkConfig('fairlead', config);
  expect(ok).toBe(true);
  expect(output).toContain("acl '{ status 200 }' will never match here, because it needs the response");
  expect(output).toContain("acl '{ path /a }' will never match here");
  expect(output).toContain("falls back to 'option tcplog'");
  expect(output.match(/tuning hint/g)).toHaveLength(1);
});
