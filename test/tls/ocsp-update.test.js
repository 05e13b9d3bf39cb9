import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { createCa } from '../support/certificates.js';
import {
  checkConfig,
  eventually,
  httpOrigin,
  lacks,
  onBoth,
  runProcess,
  startProxy,
  tempDir,
} from '../support/index.js';

const OCSP_TYPE = { 'content-type': 'application/ocsp-response' };
const config = (global = '') => `
  global
    log stdout format raw local0
    ${global}
  frontend web
    bind 127.0.0.1:{{port}} ssl crt-list list`;

/** A CA, one certificate of it, and a responder that gives whatever `answer` is set to. */
async function createAuthority() {
  const [ca, cwd] = [await createCa(), tempDir()];
  const authority = { ca, answer: undefined };
  authority.responder = await httpOrigin(() => authority.answer);
  const site = await ca.issue('a.test', { ocsp: `http://${authority.responder.address}` });
  authority.respond = async ({ signer = ca, state = 'V', about = site } = {}) => {
    const revokedAt = state === 'R' ? '240101000000Z,keyCompromise' : '';
    writeFileSync(join(cwd, 'ca.pem'), ca.cert);
    writeFileSync(join(cwd, 'signer.pem'), signer.pem);
    writeFileSync(join(cwd, 'index'), `${state}\t491231000000Z\t${revokedAt}\t${about.serial}\tunknown\t/CN=x\n`);
    const words = `ocsp -index index -CA ca.pem -rsigner signer.pem -issuer ca.pem -serial 0x${about.serial} -no_nonce -ndays 2`;
    await runProcess('openssl', [...words.split(' '), '-respout', 'out'], { cwd });
    return { headers: OCSP_TYPE, body: readFileSync(join(cwd, 'out')) };
  };
  authority.files = { 'a.pem': site.pem + ca.cert, 'alone.pem': site.pem, list: 'a.pem [ocsp-update on]\n' };
  authority.answer = await authority.respond();
  return authority;
}

function stapleOf({ port }) {
  return new Promise((resolve, reject) => {
    let staple = null;
    const socket = connect({ host: '127.0.0.1', port, requestOCSP: true, rejectUnauthorized: false }, () => {
      socket.end();
      resolve(staple);
    });
    socket.on('OCSPResponse', (response) => (staple = response)).on('error', reject);
  });
}

const updateLines = ({ stdout }) => stdout.filter((line) => line.startsWith('<OCSP-UPDATE> a.pem'));

describe.skipIf(lacks('openssl'))('OCSP updates', () => {
  onBoth(
    'a response is fetched at the start, and replaced only by one that can be trusted',
    async (engine) => {
      const authority = await createAuthority();
      const { ca, files, respond } = authority;
      const proxy = await startProxy({ engine, config: config(), files });
      const first = authority.answer.body;
      await proxy.logLine('<OCSP-UPDATE> a.pem 1 "Update successful" 0 1');
      expect(await stapleOf(proxy)).toEqual(first);
      expect(await proxy.command('show ssl ocsp-response base64 a.pem')).toContain(first.toString('base64'));

      const update = async (answer) => {
        authority.answer = answer;
        const count = updateLines(proxy).length;
        await proxy.command('update ssl ocsp-response a.pem');
        return (await eventually(() => updateLines(proxy)[count] ?? false)).split(' ')[2];
      };
      expect(await update({ status: 500 })).toBe('2');
      expect(await update({ body: first })).toBe('3');
      expect(await update({ headers: OCSP_TYPE, body: 'junk' })).toBe('4');
      expect(await update(await respond({ signer: await createCa('Stranger') }))).toBe('4');
      expect(await update(await respond({ signer: await ca.issue('customer') }))).toBe('4');
      expect(await stapleOf(proxy)).toEqual(first);

      const revoked = await respond({ signer: await ca.issue('responder', { signsOcsp: true }), state: 'R' });
      expect(await update(revoked)).toBe('1');
      expect(await stapleOf(proxy)).toEqual(revoked.body);
      expect(await proxy.command('show ssl ocsp-response a.pem')).toContain('Revocation Reason: keyCompromise (0x1)');
      const table = await proxy.command('show ssl ocsp-updates');
      expect(table).toMatch(/\| a\.pem \| \S+ \S+ \| \S+ \S+ \| 2 \| 5 \| 1 \| Update successful/);
      const replies = [table.split('\n')[0]];
      for (const name of ['', 'none.pem']) replies.push(await proxy.command(`update ssl ocsp-response ${name}`));
      return [...replies, await proxy.command('show ssl crt-list list')];
    },
    { since: '3.4' },
  );

  test('updates repeat, outlive reloads and workers, and end with their option', async () => {
    const authority = await createAuthority();
    const { files, respond, responder } = authority;
    const good = authority.answer;
    authority.answer = await respond({ about: await authority.ca.issue('other') });
    const often = config(
      `ocsp-update.mindelay 1\n ocsp-update.maxdelay 1\n ocsp-update.httpproxy ${responder.address}`,
    );
    const proxy = await startProxy({ config: often, files });
    await proxy.logLine('5 "Error during insertion (the OCSP response is about another certificate)" 1 0');
    expect(responder.requests[0].url).toMatch(/^http:\/\/127/);
    expect(await stapleOf(proxy)).toBeNull();
    authority.answer = good;
    await proxy.logLine('Update successful');

    authority.answer = { status: 500 };
    await proxy.reload(config());
    const [worker] = await proxy.workers();
    process.kill(worker, 'SIGKILL');
    await eventually(async () => (await proxy.workers()).some((pid) => pid !== worker));
    expect(await eventually(() => stapleOf(proxy))).toEqual(good.body);
    await proxy.reload(undefined, { list: 'a.pem\n' });
    expect(await stapleOf(proxy)).toBeNull();

    authority.answer = good;
    for (const command of ['new ssl cert b.pem', `set ssl cert b.pem <<\n${files['a.pem']}`, 'commit ssl cert b.pem'])
      await proxy.command(command);
    await proxy.command('add ssl crt-list list <<\nb.pem [ocsp-update on] b.test\n');
    await proxy.logLine('<OCSP-UPDATE> b.pem 1');
  });

  test('the global mode covers every certificate, unless updates are disabled', async () => {
    const { files, responder } = await createAuthority();
    const global = 'ocsp-update.mode on\n tune.ssl.ocsp-update.mindelay 5\n tune.ssl.ocsp-update.maxdelay 9';
    const proxy = await startProxy({
      config: config(`${global}\n ocsp-update.disable on`),
      files: { ...files, list: 'a.pem\n' },
    });
    expect(await proxy.command('show ssl ocsp-updates')).toContain('| - | 0 | 0 | 0 | Unknown');
    expect(responder.requests).toEqual([]);
    await proxy.reload(config(global));
    await proxy.logLine('Update successful');
  });

  test('options that contradict each other, or cannot work, are refused', async () => {
    const { files } = await createAuthority();
    const { output } = await checkConfig(
      'fairlead',
      `${config('ocsp-update.maxdelay 10')}
      frontend plain
        bind :1 ssl crt a.pem
      frontend alone
        bind :2 ssl
        ssl-f-use crt alone.pem ocsp-update on`,
      { files },
    );
    expect(output).toContain("'ocsp-update.mindelay' (300) is above 'ocsp-update.maxdelay' (10)");
    expect(output).toContain("different parameter 'ocsp-update' : previously 'on' vs 'default'");
    expect(output).toContain("'alone.pem' has an OCSP auto-update set to 'on' but its issuer could not be found");
  });
});
