import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { createCa } from '../support/certificates.js';
import { haproxyIsAtLeast } from '../support/engines.js';
import { eachEngine, eventually, lacks, runProcess, scenario, startProxy, tempDir } from '../support/index.js';
import { answerWith, visit } from './fixtures.js';

const KEYS = [1, 2, 3, 4].map((byte) => Buffer.alloc(48, byte).toString('base64'));
const config = `
  frontend web
    bind 127.0.0.1:{{port}} ssl crt a.pem crt-list list crt folder ca-file ca.pem crl-file crl.pem verify optional tls-ticket-keys keys
    ${answerWith('ssl_f_s_dn(cn) ssl_c_s_dn(cn)')}`;
let ca, other, a, b, fresh, alice, files;

beforeAll(async () => {
  [ca, other] = [await createCa('O=Shop, CN=Root'), await createCa('Other')];
  a = await (await ca.intermediate('Middle')).issue('a.test', { altNames: ['a.test', '*.a.test'] });
  [b, fresh, alice] = [await ca.issue('b.test'), await ca.issue('fresh.test'), await ca.issue('alice')];
  files = {
    'a.pem': a.pem,
    'b.pem': b.pem,
    'folder/c.pem': (await ca.issue('c.test')).pem,
    'ca.pem': ca.cert,
    'crl.pem': await ca.crl([b]),
    list: 'b.pem\n\nb.pem [verify none ssl-min-ver TLSv1.2] x.test *.y.test !z.y.test\n',
    keys: `${KEYS.slice(0, 3).join('\n')}\n`,
  };
});

const say = (command, reply = /\S/) => ({ command, reply });
const send = (command, payload, reply) => say(`${command} <<\n${payload}`, reply);
/** HAProxy 2.6 says less about a certificate. */
const withoutLaterLines = (text) =>
  haproxyIsAtLeast('3.4')
    ? text
    : text
        .replace(/^(.* filename|Option): .*\n/gm, '')
        .replace('Uncommitted', 'Unused')
        .replace(': no start line', '');
const served = (tls, body) => ({ tls, response: body === null ? null : { body } });

scenario('the files in use are listed and described', () => ({
  config,
  files,
  normalise: withoutLaterLines,
  steps: [
    say('show ssl cert', '# filename\na.pem\nb.pem\nfolder/c.pem\n\n'),
    say('show ssl crt-list', 'folder\nlist\n\n'),
    say('show ssl cert a.pem', /DNS:a.test, DNS:\*.a.test\nAlgorithm: EC256\n[^]*Chain Subject: \/CN=Middle/),
    say('show ssl crl-file crl.pem', new RegExp(`Serial Number: ${b.serial}`)),
    ...['cert none', 'crt-list list', 'crt-list -n list', 'crt-list -n folder/', 'crt-list none'].map((what) =>
      say(`show ssl ${what}`),
    ),
    ...['ca-file ca.pem', 'ca-file ca.pem:1', 'ca-file none', 'crl-file', 'crl-file none'].map((what) =>
      say(`show ssl ${what}`),
    ),
    ...['show tls-keys', 'show tls-keys #0', 'set ssl tls-key keys abcd', `set ssl tls-key #0 ${KEYS[3]}`].map(
      (command) => say(command),
    ),
    say('show tls-keys *', new RegExp(`0.2 ${KEYS[3]}`)),
  ],
}));

scenario('a certificate is replaced in a transaction', () => ({
  config,
  files,
  normalise: withoutLaterLines,
  steps: [
    send('set ssl cert none.pem', fresh.pem, /not referenced/),
    send('set ssl cert a.pem', 'junk\n', /unable to load/),
    say('commit ssl cert a.pem', /No ongoing transaction/),
    send('set ssl cert a.pem', b.pem, /Transaction created/),
    say('abort ssl cert b.pem', /is about 'a.pem'/),
    say('abort ssl cert a.pem', /aborted/),
    send('set ssl cert a.pem', fresh.cert),
    send('set ssl cert a.pem.key', fresh.key, /Transaction updated/),
    say('show ssl cert', /^# transaction\n\*a.pem\n/),
    say('show ssl cert *a.pem', /Status: (Unused|Uncommitted)[^]*fresh.test/),
    served(true, 'a.test|'),
    say('commit ssl cert a.pem', 'Committing a.pem.\nSuccess!\n\n'),
    served(true, 'fresh.test|'),
  ],
}));

scenario('a crt-list grows and shrinks', () => ({
  config,
  files,
  normalise: (text) => withoutLaterLines(text).replace(/\n+$/, ''),
  steps: [
    say('new ssl cert a.pem', /already exists/),
    say('new ssl cert new.pem'),
    say('show ssl cert new.pem', /Status: Empty/),
    say('add ssl crt-list list new.pem', /is empty/),
    send('set ssl cert new.pem', fresh.pem),
    say('commit ssl cert new.pem', /Success/),
    ...['list none.pem', 'none new.pem'].map((args) => say(`add ssl crt-list ${args}`, /^Can't edit/)),
    say('add ssl crt-list list new.pem', /Success/),
    send('add ssl crt-list list', 'new.pem [verify required] q.test\n', /Success/),
    served({ servername: 'fresh.test' }, 'fresh.test|'),
    served({ servername: 'q.test' }, null),
    served({ servername: 'q.test', ...alice }, 'fresh.test|alice'),
    say('del ssl cert new.pem', /in use/),
    say('del ssl crt-list list new.pem', /\(4, 5\)/),
    say('del ssl crt-list list new.pem:5'),
    say('del ssl crt-list list new.pem', /deleted/),
    served({ servername: 'fresh.test' }, 'a.test|'),
    say('del ssl cert new.pem', /deleted/),
    say('del ssl cert new.pem', /doesn't exist/),
  ],
}));

scenario('CAs and revocation lists are replaced', async () => {
  const bob = await other.issue('bob');
  const lists = (await ca.crl([alice])) + (await other.crl());
  return {
    config,
    files,
    normalise: (text) => text.replace(/\n+$/, '').replace(/\.+\n/, '\n'),
    steps: [
      served(alice, 'a.test|alice'),
      say('new ssl crl-file spare'),
      say('del ssl crl-file spare', /deleted/),
      say('del ssl crl-file crl.pem', /in use/),
      send('set ssl crl-file crl.pem', 'junk\n', /Invalid payload/),
      send('set ssl crl-file crl.pem', lists),
      say('abort ssl crl-file crl.pem', /aborted/),
      send('set ssl crl-file crl.pem', lists),
      say('commit ssl crl-file crl.pem', /Success/),
      served(alice, null),
      served(bob, null),
      say('new ssl ca-file spare'),
      say('del ssl ca-file spare', /deleted/),
      say('del ssl ca-file ca.pem', /in use/),
      send('set ssl ca-file ca.pem', 'junk\n', /Invalid payload/),
      send('set ssl ca-file ca.pem', other.cert),
      say('abort ssl ca-file ca.pem', /aborted/),
      send('set ssl ca-file ca.pem', other.cert),
      say('commit ssl ca-file ca.pem', /Success/),
      served(bob, 'a.test|bob'),
    ],
  };
});

scenario(
  'every command answers in the words of HAProxy 3.4',
  async () => {
    const middle = await ca.intermediate('Shared');
    const bare = await middle.issue('bare.test', { expired: true });
    const verbs = ['new', 'set', 'abort', 'del'];
    return {
      config: `
        global
          issuers-chain-path chains
        ${config}
          bind 127.0.0.1:{{port:other}} ssl crt-list other`,
      files: {
        ...files,
        'chains/shared.pem': middle.cert,
        'bare.pem': bare.cert.replace(middle.cert, '') + bare.key,
        other: 'b.pem\nbare.pem [allow-0rtt]\n',
      },
      steps: [
        say('show ssl cert bare.pem', /Chain Filename: chains\/shared.pem/),
        say('show ssl sni', /\t\*\.y\.test\t!z\.y\.test \tecdsa\tb\.pem\t/),
        say('show ssl providers', /default/),
        say('show ssl sni -A', /^# Frontend.*\n.*bare\.test.*\n\n$/),
        say('show ssl sni -f web -A -t 100d', /a\.test/),
        say('del ssl crt-list other b.pem', /default certificate by the following frontends:\n\t- .*haproxy.cfg:\d/),
        ...['cert', 'ca-file', 'crl-file'].flatMap((kind) =>
          verbs.map((verb) => say(`${verb} ssl ${kind}`, /expects/)),
        ),
        ...['sni -z', 'crt-list other', 'crt-list -n', 'ca-file ca.pem:0', 'ocsp-response abcd'].map((what) =>
          say(`show ssl ${what}`),
        ),
        ...['list', 'list b.pem:9', 'list b.pem:x'].map((what) => say(`del ssl crt-list ${what}`)),
        say('add ssl crt-list folder folder/c.pem', /already exists/),
        send('add ssl crt-list list', 'a.pem [ca-file none]\n', /unable to load none/),
        send('set ssl cert b.pem', fresh.cert + b.key),
        say('commit ssl cert b.pem', /inconsistencies/),
        send('set ssl cert b.pem.key', fresh.key),
        say('dump ssl cert *b.pem', /PRIVATE KEY/),
        say('commit ssl cert b.pem', 'Committing b.pem...\nSuccess!\n\n'),
        ...[ca, other].map(({ cert }) => send('add ssl ca-file ca.pem', cert)),
        say('show ssl ca-file *ca.pem', /Status: Uncommitted[^]*#2:(?![^]*#3)/),
        say('del ssl ca-file ca.pem', /ongoing transaction/),
        send('set ssl cert b.pem', b.cert),
        { ...say('commit ssl cert b.pem', /private key.*\nFailed!/), differs: "OpenSSL's own words follow" },
        served({ servername: 'x.test' }, 'fresh.test|'),
      ],
    };
  },
  { since: '3.4' },
);

test('edits reach a worker that starts later, and end with the next reload', async () => {
  const proxy = await startProxy({ config, files });
  await proxy.command(`set ssl cert a.pem <<\n${fresh.cert + b.key}`);
  expect(await proxy.command('commit ssl cert a.pem')).toContain('inconsistencies between private key and certificate');
  await proxy.command(`set ssl cert a.pem <<\n${fresh.pem}`);
  await proxy.command('commit ssl cert a.pem');
  await proxy.command(`add ssl ca-file ca.pem <<\n${other.cert}`);
  await proxy.command('commit ssl ca-file ca.pem');
  expect(await proxy.command('show ssl ca-file')).toContain('ca.pem - 2 certificate(s)');
  expect(await proxy.command('dump ssl cert a.pem')).toBe(`${fresh.key}${fresh.cert}\n`);
  const [worker] = await proxy.workers();
  process.kill(worker, 'SIGKILL');
  await eventually(async () => (await proxy.workers()).some((pid) => pid !== worker));
  expect((await eventually(() => visit(proxy.port))).name).toBe('fresh.test');
  await proxy.reload();
  expect((await visit(proxy.port)).name).toBe('a.test');
});

describe.skipIf(lacks('openssl'))('OCSP stapling', () => {
  let good, revoked, foreign;

  beforeAll(async () => {
    const cwd = tempDir();
    const respond = async ({ serial }, state) => {
      writeFileSync(join(cwd, 'ca.pem'), ca.pem);
      writeFileSync(
        join(cwd, 'index'),
        `${state}\t491231000000Z\t${state === 'R' ? '240101000000Z' : ''}\t${serial}\tunknown\t/CN=x\n`,
      );
      await runProcess(
        'openssl',
        `ocsp -index index -CA ca.pem -rsigner ca.pem -issuer ca.pem -serial 0x${serial} -no_nonce -ndays 2 -respout out`.split(
          ' ',
        ),
        { cwd },
      );
      return readFileSync(join(cwd, 'out'));
    };
    [good, revoked, foreign] = [await respond(b, 'V'), await respond(b, 'R'), await respond(fresh, 'V')];
  });

  eachEngine((engine) => {
    test('a response is stapled from its file, and replaced at run time', async () => {
      const side = { 'b.pem.ocsp': good, 'b.pem.issuer': ca.cert };
      const proxy = await startProxy({ engine, config, files: { ...files, ...side } });
      const stapled = async (name) =>
        (
          await runProcess('openssl', [
            's_client',
            '-status',
            '-servername',
            name,
            '-connect',
            `127.0.0.1:${proxy.port}`,
          ])
        ).stdout;
      expect(await stapled('b.test')).toContain('Cert Status: good');
      expect(await stapled('a.test')).toMatch(/no responses? sent/);
      expect(await proxy.command(`set ssl ocsp-response ${foreign.toString('base64')}`)).not.toContain('updated');
      expect(await proxy.command(`set ssl ocsp-response ${revoked.toString('base64')}`)).toContain(
        'OCSP Response updated!',
      );
      expect(await stapled('b.test')).toContain('Cert Status: revoked');
      const [, id] = /OCSP Response Key: (\w+)/.exec(await proxy.command('show ssl cert b.pem'));
      expect(await proxy.command('show ssl ocsp-response')).toMatch(
        new RegExp(
          `^# Certificate IDs\nCertificate ID key : ${id}\n(Certificate path : b.pem\n)? Certificate ID:\n   Issuer Name Hash: `,
        ),
      );
      expect(await proxy.command(`show ssl ocsp-response ${id}`)).toContain(
        '    Cert Status: revoked\n    Revocation Time: Jan  1 00:00:00 2024 GMT\n',
      );
    });
  });

  test('a response about another certificate is left out, with a warning', async () => {
    const store = 'crt-store\n load crt b.pem ocsp wrong.der issuer ca.pem\n';
    const proxy = await startProxy({ config: store + config, files: { ...files, 'wrong.der': foreign } });
    await eventually(() =>
      expect(proxy.stderr).toContain("'wrong.der' is not stapled: the OCSP response is about another certificate"),
    );
    expect(
      (
        await runProcess('openssl', [
          's_client',
          '-status',
          '-servername',
          'b.test',
          '-connect',
          `127.0.0.1:${proxy.port}`,
        ])
      ).stdout,
    ).toMatch(/no responses? sent/);
  });
});
