import { constants, randomBytes } from 'node:crypto';
import { beforeAll, expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { eventually, onBoth, startProxy } from '../support/index.js';
import { answerWith, visit } from './fixtures.js';

const VERSIONS = ['TLSv1.2', 'TLSv1.3'];
let pem;

beforeAll(async () => void ({ pem } = await selfSigned('site.test')));

function config(global = '', options = '') {
  return `
    global
      ${global}
    frontend web
      bind 127.0.0.1:{{port}} ssl crt site.pem tls-tickets ${options}
      bind 127.0.0.1:{{port:cache}} ssl crt site.pem no-tls-tickets
      ${answerWith('ssl_fc_is_resumed ssl_fc_session_id,hex')}`;
}

const resumes = async (port, { session }, maxVersion) => (await visit(port, { session, maxVersion })).resumed;

test('sessions resume on every worker, after a reload, and on a worker that replaces a dead one', async () => {
  const proxy = await startProxy({ config: config('nbthread 2'), files: { 'site.pem': pem } });
  const sessions = [];
  for (const port of [proxy.port, proxy.ports.cache]) {
    for (const maxVersion of VERSIONS)
      sessions.push({ port, maxVersion, session: (await visit(port, { maxVersion })).session });
  }
  await proxy.reload(`${config('nbthread 2')}\n  timeout client 40s`);
  const before = await proxy.workers();
  for (const pid of before) process.kill(pid, 'SIGKILL');
  await eventually(async () => (await proxy.workers()).filter((pid) => !before.includes(pid)).length === 2);
  await eventually(() => visit(proxy.port));
  for (const { port, ...options } of sessions) {
    const visits = await Promise.all(Array.from({ length: 8 }, () => visit(port, options)));
    expect(visits.map(({ resumed, body }) => `${resumed} ${body[0]}`)).toEqual(Array(8).fill('true 1'));
  }
});

onBoth('a client without tickets resumes on a bind that stops at TLS 1.2, though it offers 1.3', async (engine) => {
  const proxy = await startProxy({
    engine,
    config: config('', 'ssl-max-ver TLSv1.2').replace(' tls-tickets', ''),
    files: { 'site.pem': pem },
  });
  const secureOptions = constants.SSL_OP_NO_TICKET;
  const { session } = await visit(proxy.port, { secureOptions });
  expect((await visit(proxy.port, { secureOptions, session })).resumed).toBe(true);
});

test('the cache keeps to tune.ssl.cachesize, and sessions to tune.ssl.lifetime', async () => {
  const global = 'tune.ssl.cachesize 1\n tune.ssl.force-private-cache\n tune.ssl.lifetime 1s';
  const proxy = await startProxy({ config: config(global), files: { 'site.pem': pem } });
  const [first] = [
    await visit(proxy.ports.cache, { maxVersion: 'TLSv1.2' }),
    await visit(proxy.ports.cache, { maxVersion: 'TLSv1.2' }),
  ];
  expect(await resumes(proxy.ports.cache, first, 'TLSv1.2')).toBe(false);
  const ticket = await visit(proxy.port);
  await eventually(async () => !(await resumes(proxy.port, ticket)), { interval: 200 });
});

test.each([48, 80])(
  'proxies that share keys of %d bytes resume sessions of the other, while the key is among the last three',
  async (size) => {
    const keys = Array.from({ length: 5 }, () => randomBytes(size).toString('base64'));
    const files = (count) => ({ 'site.pem': pem, keys: keys.slice(0, count).join('\n') });
    const start = (count) => startProxy({ config: config('', 'tls-ticket-keys keys'), files: files(count) });
    const [one, two] = await Promise.all([start(3), start(4)]);
    for (const maxVersion of VERSIONS) {
      expect(await resumes(two.port, await visit(one.port, { maxVersion }), maxVersion)).toBe(true);
      expect(await resumes(one.port, await visit(two.port, { maxVersion }), maxVersion)).toBe(true);
    }
    const old = await visit(one.port);
    expect(await two.command(`set ssl tls-key keys ${keys[4]}`)).toContain('updated');
    expect(await resumes(two.port, old)).toBe(false);
    await one.reload(undefined, files(5));
    expect(await resumes(one.port, old)).toBe(false);
    expect(await resumes(one.port, await visit(two.port))).toBe(true);
  },
);
