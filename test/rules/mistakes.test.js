import { expect, test } from 'vitest';
import { checkConfig } from '../support/index.js';

/** Each line of `config` that ends in `# LEVEL text` must draw that message, and no other line any. */
async function check(config, files) {
  const { output } = await checkConfig('fairlead', config, { files });
  const found = [...output.matchAll(/^\[(ALERT|WARNING)\].*haproxy\.cfg:(\d+)\] : (.*)/gm)];
  const wanted = config.split('\n').flatMap((line, index) => {
    const [, level, text] = /# (ALERT|WARNING) (.*)/.exec(line) ?? [];
    return level ? [[level, index + 1, expect.stringContaining(text)]] : [];
  });
  expect(found.map(([, level, line, message]) => [level, Number(line), message])).toEqual(wanted);
}

test('a mistake in a rule is named with its line', () =>
  check(
    `
    defaults
      mode http
      timeout connect 1s
      timeout client 1s
      timeout server 1s
      http-request deny # ALERT only if the section has a name
    userlist staff
      group admins users ann # ALERT has no user 'ann'
      user bob insecure-password b groups none # ALERT has no group 'none'
      user bob insecure-password c # WARNING declared twice
    cache empty # ALERT needs a 'total-max-size'
    cache small # ALERT more than half
      total-max-size 1
      max-object-size 600000
    listen web
      bind 127.0.0.1:{{port}}
      http-request set-heder a b # ALERT did you mean 'set-header'?
      http-request set-status 200 # ALERT it belongs to 'http-response'
      http-request set-var # ALERT expects arguments in parentheses
      http-request deny(1) # ALERT takes nothing in parentheses
      http-request set-header a # ALERT expects a value
      http-request set-header "a b" c # ALERT not a valid header name
      http-request set-header a b c # ALERT expected 'if' or 'unless'
      http-request replace-path ( / # ALERT (
      http-request normalize-uri path-strip-dots # ALERT did you mean 'path-strip-dot'?
      http-request deny deny_status 418 # ALERT no error page for status 418
      http-request return string a # ALERT needs a 'content-type'
      http-request return status 204 content-type a/b string a # ALERT cannot have a body
      http-request return content-type a/b string a string b # ALERT a second body
      http-request return hdr content-length 1 # WARNING is ignored
      http-request return errorfiles none # ALERT no http-errors section
      http-request redirect code 301 # ALERT needs 'location'
      http-request redirect location / code 200 # ALERT '200' is not one of
      http-request auth unless { http_auth(none) } # ALERT no userlist section named 'none'
      http-request capture path id 3 # ALERT no request capture slot 3
      http-request cache-use none # ALERT no cache section
      http-request set-bandwidth-limit none # ALERT no 'bwlim-in' or 'bwlim-out' filter
      http-request set-tos 4x # ALERT not a number of 32 bits
      http-request x-subrequest wep / # ALERT did you mean 'web'?
      http-request x-ext-authz web http send 'a b' # ALERT 'a b' is not a header name
      http-request x-ext-authz web grpc body 2m # ALERT at most 1m
      http-response redirect prefix /a # ALERT only be redirected with 'location'
      filter bwlim-out shared limit 1k key src # ALERT no stick table named 'web'
      filter bwlim-in half default-limit 1k # ALERT needs either
      errorfile 503 bare.http # ALERT does not begin with a status line
      errorfile 503 short.http # ALERT its body has 1 bytes
      errorfile 503 none.http # ALERT cannot read
      monitor fail # ALERT needs an 'if' or 'unless'
    backend app
      http-request capture path len 3 # ALERT a backend has no capture slots`,
    { 'bare.http': 'a\n\nb', 'short.http': 'HTTP/1.1 503 A\ncontent-length: 2\n\nb' },
  ));

test('rules that are out of order, or can never run, draw a warning', () =>
  check(`
    listen web
      bind 127.0.0.1:{{port}}
      use_backend web if FALSE
      redirect location / if FALSE # WARNING after a 'use_backend' rule
      http-request deny if FALSE # WARNING after a 'redirect' rule
      monitor fail if FALSE # WARNING after a 'http-request' rule
      tcp-request content accept # WARNING after a 'http-request' rule
      tcp-request connection accept # WARNING after a 'tcp-request content' rule
      http-after-response allow
      http-response allow
      http-response silent-drop rst-ttl 2
      tcp-response content accept # WARNING after a 'http-response' rule
    backend raw
      mode tcp
      http-request deny # WARNING they need 'mode http'`));

test('rules in a defaults section cannot serve both sides', () =>
  check(`
    defaults shared
      mode http
      timeout connect 1s
      timeout client 1s
      timeout server 1s
      http-request add-header a b
    frontend web # ALERT not both 'web' and 'app'
      bind 127.0.0.1:{{port}}
    backend app`));
