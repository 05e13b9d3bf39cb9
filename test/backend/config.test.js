import { expect, test } from 'vitest';
import { checkConfig, startProxy } from '../support/index.js';

const MISTAKES = [
  ['balance leastcon', "did you mean 'leastconn'"],
  ['balance hdr()', 'needs the name of a header'],
  ['hash-balance-factor 50', '0 or above 100'],
  ['cookie S insert prefix', "both 'insert' and 'prefix'"],
  ['cookie S rewrite preserve', "'preserve' needs"],
  ['cookie S insert attr "a;b"', 'cannot hold a semicolon'],
  ['server a 127.0.0.1:80 weight 257', 'from 0 to 256'],
  ['server a 127.0.0.1:80 inter 0', 'cannot be 0'],
  ['server a 127.0.0.1:80-81', 'range of ports'],
  ['server a 127.0.0.1 check', 'no port to check'],
  ['server a 127.0.0.1:80 agent-check', "needs an 'agent-port'"],
  ['server a 127.0.0.1:80 track nowhere/a', "no server 'nowhere/a' to track"],
  ['server a 127.0.0.1:80 track a', 'leads in a circle'],
  ['server a 127.0.0.1:80 check track b', 'both track another and be checked'],
  ['server b 127.0.0.1:80\n  server a 127.0.0.1:80 track b', 'has no checks'],
  ['server a 127.0.0.1:80\n  server a 127.0.0.1:81', "already named 'a'"],
  ['server a 127.0.0.1:80 id 2\n  server b 127.0.0.1:81 id 2', 'already has the id 2'],
  ['server a a.test:80 init-addr none resolvers none', "no resolvers section 'none'"],
  ['server a _a._tcp.test', "needs 'resolvers'"],
  ['server a a.test:80 init-addr sometimes', "not 'last', 'libc', 'none'"],
  ['server-template a 3-1 127.0.0.1:80', 'a template makes'],
  ['use-server nobody if TRUE', "has no server 'nobody'"],
  ['server a 127.0.0.1:80 healthcheck none', "no healthcheck section named 'none'"],
  ['server a 127.0.0.1:80/app', "the path in '127.0.0.1:80/app' is ignored"],
  ['option httpchk GET / HTTP/1.1 "Host: a"', "write headers on an 'http-check send' line"],
  ['email-alert to "a> b"', 'is not a mail address'],
  ['force-persist', "needs an 'if' or 'unless'"],
  ['dispatch 127.0.0.1', 'an IP address and a port'],
  ['tcp-check send-binary abc', 'even number of hexadecimal digits'],
  ['tcp-check expekt string a', "did you mean 'expect'"],
  ['http-check expect status 300-200', 'not a status or a range'],
  ['http-check send uri-lf /%[be_conn]', 'cannot be used in a health check'],
  ['http-request set-header a %[srv_is_up(x/y)]', "unknown server 'x/y'"],
  ['http-request do-resolve(txn.a) str(a)', 'must be like'],
];

test('each mistake is reported at its line', async () => {
  let config = '';
  const wanted = MISTAKES.map(([lines, message], index) => {
    config += `backend b${index}\n  ${lines}\n`;
    return [`haproxy.cfg:${config.split('\n').length - 1}]`, message];
  });
  const { ok, output } = await checkConfig('fairlead', config);
  expect(ok).toBe(false);
  for (const [place, message] of wanted)
    expect(
      output
        .split('\n')
        .filter((line) => line.includes(place))
        .join('\n'),
      place,
    ).toContain(message);
});

test('settings that could have no effect are pointed out', async () => {
  const { output } = await checkConfig(
    'fairlead',
    `resolvers system
  parse-resolv-conf
backend raw
  mode tcp
  balance uri
  cookie S insert
  tcp-check connect
  server a 127.0.0.1:80 non-stick stick disabled enabled check-send-proxy no-check-send-proxy
backend order
  option httpchk
  http-check send uri /1
  http-check send uri /2
backend program
  option external-check`,
  );
  for (const text of [
    'uses round robin',
    "unused without 'mode http'",
    "unused without 'option tcp-check'",
    'connect, send, expect',
    "needs 'external-check'",
  ]) {
    expect(output).toContain(text);
  }
});

test('a name that cannot be resolved refuses the config', async () => {
  const config = 'listen web\n  bind 127.0.0.1:{{port}}\n  server a a.test:80 init-addr last';
  await expect(startProxy({ config })).rejects.toThrow("could not resolve address 'a.test'");
});
