import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ConfigLoader } from '../../proxy/config/loader.ts';
import { language } from '../../proxy/language.ts';
import { checkConfig, connect, eventually, httpOrigin, startProxy, tempDir } from '../support/index.js';

// Each keyword is tried with all of these, and the calls that a place refuses are left out there.
const ARGUMENTS = ['', '(1)', '(0,1)', '(app)', '(app/a)', '(web)', '(proc.a)', '(staff)', '(stopping)', '(error)'];
const callsOf = ({ rows }) => rows.flatMap(({ name }) => ARGUMENTS.map((given) => name + given));
const FORMATS = [
  ...[...language.aliases.keys()].map((alias) => `%${alias}`),
  ...callsOf(language.fetches).map((call) => `%[${call}]`),
  ...callsOf(language.converters).map((call) => `%[str(1),${call}]`),
].filter((format) => !format.includes('debug'));

const configWith = (place, lines) =>
  `
  global
    #global
  userlist staff
    user ann insecure-password secret
  frontend web
    bind 127.0.0.1:{{port}}
    stick-table type ip size 10 store gpc0,conn_cnt
    #web
    default_backend app
  backend app
    option httpchk
    timeout check 20s
    #app
    server a {{app}} check inter 1s
  listen raw
    mode tcp
    bind 127.0.0.1:{{port:raw}}
    #raw
    server a {{app}}`.replace(`#${place}`, () => lines.join('\n'));

function accepted(place, lines) {
  const path = join(tempDir(), 'haproxy.cfg');
  const text = configWith(place, lines)
    .replace('{{port}}', '1')
    .replace('{{port:raw}}', '2')
    .replaceAll('{{app}}', '127.0.0.1:3')
    .replace('  userlist', 'defaults\n  mode http\nuserlist');
  writeFileSync(path, text);
  const all = text.split('\n');
  const { diagnostics } = new ConfigLoader(language).load([path], null);
  const refused = new Set(
    diagnostics.filter(({ level }) => level === 'alert').map(({ place: { line } }) => all[line - 1].trim()),
  );
  const rest = lines.filter((line) => !refused.has(line));
  return rest.length === lines.length ? rest : accepted(place, rest);
}

test.each([
  ['global', 'set-var-fmt proc.x'],
  ['app', 'http-check set-var-fmt(check.x)'],
  ['web', 'tcp-request connection set-var-fmt(sess.x)'],
  ['web', 'tcp-request session set-var-fmt(sess.x)'],
  ['web', 'http-request set-var-fmt(txn.x)'],
  ['web', 'http-after-response set-var-fmt(txn.x)'],
  ['raw', 'tcp-request content set-var-fmt(txn.x)'],
  ['raw', 'tcp-response content set-var-fmt(txn.x)'],
])('whatever %s accepts in `%s` can be evaluated there', async (place, rule) => {
  const lines = accepted(
    place,
    FORMATS.map((format) => `${rule} ${format}`),
  );
  expect(lines.length).toBeGreaterThan(100);
  const app = await httpOrigin();
  const proxy = await startProxy({ origins: { app }, config: configWith(place, lines) });
  await eventually(async () => /^app,a,.*(L7OK|SOCKERR)/m.test(await proxy.command('show stat')));
  const answers = [];
  for (const [port, text] of [
    [proxy.port, 'GET / HTTP/1.0\r\n\r\n'],
    [proxy.port, 'nonsense\r\n\r\n'],
    [proxy.ports.raw, 'GET / HTTP/1.0\r\n\r\n'],
  ]) {
    const wire = await connect(port);
    wire.send(text);
    answers.push((await wire.readToEnd()).slice(9, 12));
  }
  expect(proxy.stderr).not.toContain('internal error');
  expect(answers).toEqual(['200', '400', '200']);
});

test('what only a worker knows is refused in the master, also behind the name of an ACL', async () => {
  const { output } = await checkConfig(
    'fairlead',
    `
    global
      set-var proc.a nbsrv(app)
    backend app
      stick-table type ip size 10 store gpc0
      acl empty queue eq 0
      acl marked src_get_gpc0 gt 0
      acl alone acl(empty)
      option httpchk
      http-check set-var(check.a) acl(alone)
      http-check set-var(check.b) acl(marked)
      http-check set-var-fmt(check.c) %fc
      acl later always_false
      http-check set-var(check.d) acl(later)
      acl later be_conn gt 0`,
  );
  expect(output).toContain("'nbsrv' needs traffic");
  for (const name of ['queue', 'stick-table', '%fc', 'be_conn'])
    expect(output).toContain(`'${name}' cannot be used in a health check`);

  const proxy = await startProxy({ config: 'listen web\n  bind 127.0.0.1:{{port}}' });
  expect(await proxy.command('set var proc.a fe_req_rate(web)')).toContain("'fe_req_rate' needs traffic");
});
