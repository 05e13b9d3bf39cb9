import { once } from 'node:events';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stat } from '../admin/support.js';
import { createCa } from '../support/certificates.js';
import {
  eventually,
  freePort,
  httpOrigin,
  onBoth,
  onCleanup,
  startProxy,
  tcpOrigin,
  tempDir,
} from '../support/index.js';
import { event } from './support.js';

const hex = (text) => Buffer.from(text, 'hex').toString('latin1');
const OK = 'HTTP/1.1 200 Fine\r\ncontent-length: 5\r\nx-a: b, c\r\nx-q: "d, e"\r\n\r\nhello';
const MYSQL = '\x0a\0\0\0\x0a8.0.1\0abc';

/** Greets, gives each answer in turn once it has heard something, and closes unless it is to `hang`. */
function scripted({ greeting = '', answers = [], hang = false }) {
  return tcpOrigin(async (wire) => {
    wire.send(greeting);
    for (const answer of answers) {
      await once(wire.socket, 'data').catch(() => {});
      wire.send(answer);
    }
    if (!hang) wire.end();
  });
}

/** HAProxy 2.6 has fewer words for a refusal. 3.4 starts a server's count of checks at 0, although the server is up. */
function steady(report) {
  return report
    .replace(/\d{5}/g, 'PORT')
    .replace(/ECONNREFUSED returned by OS( \(Connection refused\))?/, 'Connection refused')
    .replace('1/2 DOWN', '3/3 UP');
}

/** Checks one server in each case's backend. Gives, by the case's lines, the first report and what the server heard. */
async function runCases(engine, cases, { global = '', files } = {}) {
  const origins = await Promise.all(
    cases.map(([, script]) => (script === null ? null : script.address ? script : scripted(script))),
  );
  const closed = `127.0.0.1:${await freePort()}`;
  const backends = cases.map(([lines, script], index) => {
    const timeout = script?.hang ? '300ms' : '20s';
    return `backend b${index}\n  option log-health-checks\n  timeout check ${timeout}\n  ${lines}\n  server s ${origins[index]?.address ?? closed} check inter 1h`;
  });
  const config = `global\n  max-spread-checks 10ms\n  spread-checks 5\n${global}\nfrontend idle\n  bind 127.0.0.1:{{port}}\n${backends.join('\n')}`;
  const proxy = await startProxy({ engine, config, files });
  const results = [];
  for (const [index, [lines, , wanted]] of cases.entries()) {
    const report = (await event(proxy, new RegExp(`check for server b${index}/s `))).replace(/.*?\/s /, '');
    expect(report, `${engine}: ${lines}`).toMatch(wanted);
    const heard = lines.includes('ssl') ? '' : origins[index]?.connections?.[0]?.received.replace(/\d{5}/g, 'PORT');
    results.push({
      lines: lines.replace(/\d{5}/g, 'PORT'),
      report: steady(report),
      heard: cases[index][1]?.answers && heard,
    });
  }
  return results;
}

onBoth('HTTP checks send what they are told to, and judge the response', (engine) => {
  const answer = (text) => ({ answers: [text] });
  const expects = (words, wanted) => [`option httpchk\n  http-check expect ${words}`, answer(OK), wanted];
  return runCases(engine, [
    ['option httpchk', answer(OK), 'succeeded, reason: Layer7 check passed, code: 200'],
    ['option httpchk /a', answer('HTTP/1.1 302 Found\r\n\r\n'), 'code: 302'],
    ['option httpchk POST /a', answer(OK), 'succeeded'],
    ['option httpchk GET /a HTTP/1.1\\r\\nHost:\\ www', answer(OK), 'succeeded'],
    [
      'option httpchk GET /a HTTP/1.1\n  http-check send hdr Host h body abc\n  http-check send-state',
      answer(OK),
      'succeeded',
    ],
    [
      'option httpchk\n  http-check set-var(check.a) int(7)\n  http-check send meth PUT uri-lf /%[var(check.a)] ver HTTP/1.1 hdr x %[srv_name] body-lf %[srv_id]',
      answer(OK),
      'succeeded',
    ],
    ['option httpchk\n  http-check send uri http://a.test/x hdr host b.test', answer(OK), 'succeeded'],
    [
      'option httpchk\n  http-check connect default linger\n  http-check send uri /1\n  http-check expect status 200\n  http-check connect\n  http-check send uri /2\n  http-check comment second\n  http-check expect status 204',
      answer(OK),
      'Fine comment: second',
    ],
    ['option httpchk', null, /Layer4 connection problem, info: "(Connection refused|ECONNREFUSED returned by OS)/],
    ['option httpchk', answer('HTTP/1.1 500 Oops\r\n\r\n'), 'Layer7 wrong status, code: 500, info: "Oops"'],
    ['option httpchk\n  http-check disable-on-404', answer('HTTP/1.1 404 No\r\n\r\n'), 'conditionally succeeded'],
    ['option httpchk', { hang: true }, 'Layer7 timeout'],
    [
      'option httpchk\n  http-check expect string b',
      answer('HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\n\r\n'),
      'succeeded',
    ],
    [
      'option httpchk\n  http-check expect string x',
      answer('HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n'),
      'could not find a response body',
    ],
    ...['status 100,199-201', 'rstatus ^2', 'string ell', '! string x', 'rstring l+o$', 'string-lf %[str(hello)]'].map(
      (words) => expects(words, 'succeeded'),
    ),
    ...[
      'hdr name X-A value c',
      'hdr name x-q value -m sub "d, e"',
      'hdr name -m beg x- value -m reg ^b$',
      'fhdr name-lf x-%[str(a)] value -m end ", c"',
    ].map((words) => expects(words, 'succeeded')),
    ...['status 201', '! rstatus ^2', 'hdr name x-b', '! hdr name x-a', 'fhdr name x-a value c'].map((words) =>
      expects(words, 'wrong status'),
    ),
    ...['string x', '! string hello', 'comment why rstring x.'].map((words) => expects(words, 'invalid response')),
    expects('on-error "got %[status]" status 201', 'info: "got 200"'),
    expects('on-success yes ok-status L6OK status 200', 'Layer6 check passed, info: "yes"'),
    expects('status-code int(7) status 200', 'code: 7'),
    expects('error-status L7OKC status 201', 'conditionally'),
  ]);
});

onBoth(
  'checks have the words and the abilities that came after 2.6',
  async (engine) => {
    const answer = (text) => ({ answers: [text] });
    const results = await runCases(engine, [
      ['option httpchk', null, 'info: "ECONNREFUSED returned by OS'],
      ['option httpchk', answer('junk\r\n\r\n'), 'reason: Socket error'],
      ['option httpchk\n  http-check send ver HTTP/1.1\\r\\nHost:\\ www', answer(OK), 'succeeded'],
      [
        'option httpchk\n  http-check send hdr empty %[var(check.none)]\n  http-check expect !status 200',
        answer(OK),
        'wrong status',
      ],
      [
        'option httpchk\n  unique-id-format %[srv_is_up(s)]-%[nbsrv]\n  http-check send hdr id %[unique-id]',
        answer(OK),
        'succeeded',
      ],
      ['option tcp-check\n  tcp-check send a\n  tcp-check expect !rstring ^H', answer(OK), 'unwanted content'],
      ['option mysql-check user bob post-80', answer(MYSQL + hex('0700000200000002000000')), '8.0.1'],
    ]);
    expect(results[2].heard).toBe('OPTIONS / HTTP/1.1\r\nHost: www\r\n\r\n');
    expect(results[3].heard).toBe('OPTIONS / HTTP/1.0\r\n\r\n');
    expect(results[4].heard).toContain('id: 1-1\r\n');
    expect(results[6].heard).toContain('bob\0\0mysql_native_password\0');
    return results;
  },
  { since: '3.4' },
);

onBoth(
  "an agent's words set the weight, and init-state holds down a server that nothing checks",
  async (engine) => {
    const words = ['weight:50%', 'weight:7', 'weight:300', 'bogus'];
    const agents = await Promise.all(words.map((word) => scripted({ greeting: `${word}\n` })));
    const servers = agents.map(
      ({ port }, at) => `server s${at} 127.0.0.1:1 weight 10 agent-check agent-port ${port} agent-inter 1h`,
    );
    const config = `global\n  max-spread-checks 10ms\nlisten web\n  bind 127.0.0.1:{{port}}\n  server held 127.0.0.1:1 init-state down\n${servers.join('\n')}`;
    const proxy = await startProxy({ engine, config });
    await eventually(async () => {
      const rows = await stat(proxy);
      expect(rows['web/held'].status).toBe('DOWN');
      expect(
        words.map((_, at) => `${rows[`web/s${at}`].weight} ${rows[`web/s${at}`].last_agt.replaceAll('"', '')}`),
      ).toEqual([
        '5 ',
        '7 ',
        '10 agent warns : Absolute weight can only be between 0 and 256 inclusive.',
        '10 agent reports an error : bogus',
      ]);
    });
  },
  { since: '3.4' },
);

onBoth('TCP checks follow their rules', async (engine) => {
  const closed = await freePort();
  const expects = (words, wanted, hang = false) => [
    `option tcp-check\n  tcp-check send PING\n  tcp-check expect ${words}`,
    { answers: ['PONG\r\n'], hang },
    wanted,
  ];
  return runCases(engine, [
    ['', {}, 'succeeded, reason: Layer4 check passed'],
    ['', null, /refused/i],
    ['option tcp-check', {}, 'Layer4 check passed'],
    ['option tcp-check\n  tcp-check connect', {}, '(tcp-check)'],
    ['option tcp-check\n  tcp-check expect string a', null, 'at initial connection step'],
    [
      `option tcp-check\n  tcp-check comment hi\n  tcp-check connect addr 127.0.0.1 port ${closed}`,
      {},
      `(connect port ${closed}) comment: 'hi'`,
    ],
    [
      `option tcp-check\n  tcp-check set-var-fmt(check.p) ${closed}\n  tcp-check connect port var(check.p)\n  tcp-check unset-var(check.p)`,
      {},
      /refused/i,
    ],
    [`default-server addr 127.0.0.1 port ${closed}`, {}, /refused/i],
    [
      'option tcp-check\n  tcp-check send a\n  tcp-check expect string a',
      { answers: [''] },
      'empty response at step 2',
    ],
    [
      'option tcp-check\n  tcp-check send-lf %[srv_name]\n  tcp-check expect string 1\n  tcp-check send-binary 4142\n  tcp-check expect string 2\n  tcp-check send-binary-lf %[str(c),hex]\n  tcp-check expect string 3',
      { answers: ['1', '2', '3'] },
      'succeeded',
    ],
    ...[
      'string ON',
      '! string x',
      'rstring ^P',
      'binary 504f',
      'rbinary ^504F',
      'string-lf %[str(PO)]',
      'binary-lf 4E47',
    ].map((words) => expects(words, 'succeeded')),
    ...[
      'string NOPE',
      '! string PONG',
      'rstring ^X',
      'binary 4142',
      'rbinary ^00',
      'string-lf %[str(x)]',
      'binary-lf 41',
      'comment why string x',
    ].map((words) => expects(words, 'TCPCHK')),
    expects('on-error "%[res.payload(0,4)]" string x', 'info: "PONG"'),
    expects(
      'comment why string x',
      "Layer7 timeout, info: \" at step 2 of tcp-check (expect string 'x') comment: 'why'\"",
      true,
    ),
    expects('tout-status L6TOUT rstring x', 'Layer6 timeout', true),
    expects('min-recv 2 string x', 'did not match', true),
  ]).then((results) =>
    results.map((each) => (each.lines.includes('tcp-check connect') ? { ...each, heard: '' } : each)),
  );
});

onBoth('protocol checks hold their conversations', (engine) =>
  runCases(engine, [
    ['option redis-check', { answers: ['+PONG\r\n'] }, 'Redis server is ok'],
    ['option redis-check', { answers: ['-ERR no\r\n'] }, 'info: "-ERR no"'],
    ['option redis-check', { hang: true }, 'Layer7 timeout'],
    ['option smtpchk', { greeting: '220 hi\r\n', answers: ['250 there you\r\n', '221 bye\r\n'] }, 'succeeded'],
    [
      'option smtpchk EHLO d.test',
      { greeting: '220 hi\r\n', answers: ['250-a\r\n250 b\r\n', '221 bye\r\n'] },
      'succeeded',
    ],
    [
      'option smtpchk EHLO d.test',
      { greeting: '220 hi\r\n', answers: ['550 go away\r\n'] },
      'code: 550, info: "go away"',
    ],
    ['option smtpchk', { greeting: '421 busy\r\n' }, 'code: 421'],
    ['option smtpchk', { greeting: 'junk here\r\n' }, 'invalid response'],
    ['option pgsql-check user bob', { answers: ['R\0\0\0\x08\0\0\0\0'] }, 'PostgreSQL server is ok'],
    ['option pgsql-check user bob', { answers: ['E\0\0\0\x20SFATAL\0C28000\0Mno role\0\0'] }, 'FATAL'],
    ['option pgsql-check user bob', { answers: ['junk junk junk'] }, 'unknown error'],
    ['option mysql-check', { greeting: MYSQL }, 'info: "8.0.1"'],
    ['option mysql-check user bob', { answers: [MYSQL + hex('0700000200000002000000')] }, 'info: "8.0.1"'],
    ['option mysql-check user bob pre-41', { answers: [`${MYSQL}\x09\0\0\x02\xff\x15\x04denied`] }, 'code: 1045'],
    ['option mysql-check', { greeting: 'junk junk' }, 'invalid response'],
    ['option ldap-check', { answers: [hex('300c02010161070a010004000400')] }, 'Success'],
    ['option ldap-check', { answers: [hex('300c02010161070a013104000400')] }, 'code: 49'],
    ['option ldap-check', { answers: [hex('300c02010162070a010004000400')] }, 'Not LDAPv3'],
    ['option ldap-check', { answers: ['junk junk junk junk'] }, 'Not LDAPv3'],
    ['option ssl-hello-chk', { answers: ['\x16\x03\0\0\x05hello'] }, 'Layer6 check passed'],
    ['option smtpchk EHLO', { greeting: '220 a\r\n', answers: ['250 b\r\n', '221 c\r\n'] }, 'succeeded'],
    ['option ssl-hello-chk', { answers: ['junk junk'] }, 'Layer6 invalid response'],
  ]),
);

onBoth('checks use TLS, HTTP/2 and the PROXY protocol as the server does', async (engine) => {
  const ca = await createCa();
  const { key, cert } = await ca.issue('a.test');
  const secure = await httpOrigin(
    (_, { socket }) => ({ status: socket.servername === 'a.test' ? 200 : 421, reason: `${socket.alpnProtocol}` }),
    {
      tls: { key, cert, ALPNProtocols: ['http/1.1'] },
    },
  );
  const h2 = http2.createServer((request, response) => response.end(`h2 ${request.url}`));
  h2.on('session', (session) => onCleanup(() => session.destroy()));
  onCleanup(() => void h2.close());
  await once(h2.listen(await freePort(), '127.0.0.1'), 'listening');
  const proxied = await tcpOrigin(async (wire) =>
    wire.end(/^PROXY TCP4 127.0.0.1 127.0.0.1 \d+ \d+/.test(await wire.readUntil('\n')) ? 'yes' : 'no'),
  );
  const asksH2 = 'http-check send meth GET uri /x ver HTTP/2 hdr host a\n  http-check expect string "h2 /x"';
  const sendsProxy = 'option tcp-check\n  tcp-check expect string yes\n  default-server';
  return runCases(
    engine,
    [
      ['default-server ssl verify none', secure, 'Layer6 check passed'],
      ['default-server ssl verify none no-check-ssl', secure, 'Layer4 check passed'],
      [`default-server ssl verify none port ${secure.port}`, secure, 'Layer4 check passed'],
      ['default-server ssl verify none', { answers: ['junk junk'] }, 'SSL handshake failure'],
      ['option httpchk\n  default-server check-ssl ca-file ca.pem check-sni a.test', secure, 'code: 200'],
      [
        'option httpchk\n  default-server check-ssl verify none check-alpn http/1.1',
        secure,
        'code: 421, info: "http/1.1"',
      ],
      [
        'option httpchk\n  http-check connect ssl sni a.test alpn http/1.1\n  default-server verify none',
        secure,
        'code: 200',
      ],
      [
        `option httpchk\n  http-check connect proto h2\n  ${asksH2}`,
        { address: `127.0.0.1:${h2.address().port}` },
        'succeeded',
      ],
      [`option httpchk\n  ${asksH2}`, { address: `127.0.0.1:${h2.address().port} check-proto h2` }, 'succeeded'],
      [`${sendsProxy} send-proxy`, proxied, 'succeeded'],
      [`${sendsProxy} port ${proxied.port} check-send-proxy`, proxied, 'succeeded'],
      ['option tcp-check\n  tcp-check connect send-proxy\n  tcp-check expect string yes', proxied, 'succeeded'],
    ],
    { files: { 'ca.pem': ca.cert } },
  );
});

test('a server can have a check of its own, which names it by SNI and by a unique id', async () => {
  const { key, cert } = await (await createCa()).issue('a.test');
  const reply = ({ url, headers }, { socket }) => ({
    status: 404,
    reason: `${url} ${headers.host} ${socket.servername}`,
  });
  const secure = await httpOrigin(reply, { tls: { key, cert } });
  const global = `
healthcheck web
  type httpchk GET /own HTTP/1.1 %[srv_name].test:1
healthcheck gone
  type httpchk
  http-check connect ssl sni-lf %[srv_name].lf
  http-check send uri-lf /%[unique-id]
  http-check expect status 200
healthcheck ping
  type redis-check`;
  const server = 'option tcp-check\n  default-server ssl verify none init-state none';
  const cases = [
    [`${server} healthcheck web check-sni-auto`, secure, 'info: "/own s.test:1 s.test"'],
    [`${server} healthcheck web check-sni b.test`, secure, 'info: "/own s.test:1 b.test"'],
    [`${server} healthcheck web no-check-sni-auto`, secure, 'info: "/own s.test:1 false"'],
    [`unique-id-format id-%b\n  ${server} healthcheck gone`, secure, 'info: "/id-b3 undefined s.lf"'],
    ['option httpchk\n  default-server healthcheck ping', { answers: ['+PONG\r\n'] }, 'Redis server is ok'],
  ];
  await runCases('fairlead', cases, { global });
});

onBoth('an external check runs a program with the facts of the server', async (engine) => {
  const dir = tempDir();
  const script = join(dir, 'check.sh');
  writeFileSync(
    script,
    `#!/bin/sh\necho "$1 $2 $3 $HAPROXY_PROXY_NAME $HAPROXY_SERVER_NAME $HAPROXY_SERVER_ID $HAPROXY_SERVER_PROTO $PATH" > ${dir}/$HAPROXY_PROXY_NAME\n[ $HAPROXY_PROXY_NAME = b0 ] || exit 3\n`,
  );
  chmodSync(script, 0o755);
  const lines = `option external-check\n  external-check command ${script}\n  external-check path /bin`;
  const cases = [
    [lines, null, 'External check passed'],
    [lines, null, 'External check error, code: 3'],
  ];
  const results = await runCases(engine, cases, { global: '  external-check\n  insecure-fork-wanted' });
  expect(readFileSync(join(dir, 'b0'), 'utf8')).toBe('NOT_USED NOT_USED 127.0.0.1 b0 s 1 h1 /bin\n');
  return results.map(({ report }) => report);
});
