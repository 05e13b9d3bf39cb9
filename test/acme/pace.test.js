import { expect, test } from 'vitest';
import { problem, renewalId, startAuthority, suggest } from '../support/acme-authority.js';
import { eventually, startProxy } from '../support/index.js';
import { visit } from '../tls/fixtures.js';

const HOUR = 3_600_000;
const DAY = 24 * HOUR;

/** A proxy whose certificate has 90 days left, or, without `old`, that has none. */
async function start(authority, old) {
  const config = `
    global
      httpclient.ssl.ca-file ${authority.caFile}
    acme ca
      directory ${authority.directory}
    crt-store
      load crt site.pem acme ca domains a.test
    frontend web
      bind 127.0.0.1:{{port}} ssl crt site.pem
      http-request return status 200`;
  const proxy = await startProxy({ config, files: old ? { 'site.pem': old.pem } : {} });
  const dueAt = async () => {
    const [, , state, , , due] = (await proxy.command('acme status')).split('\n')[1].split('\t');
    return state === 'Scheduled' ? Date.parse(due) : NaN;
  };
  const isDue = (start, end) =>
    eventually(async () => expect(await dueAt()).toSatisfy((time) => time >= start - 1000 && time <= end));
  const renewed = () => eventually(() => expect(proxy.stderr).toContain('new certificate'));
  return Object.assign(proxy, { isDue, renewed });
}

test.for([
  ['seconds', () => '10800', 3 * HOUR],
  ['a date', () => new Date(Date.now() + 3 * HOUR).toUTCString(), 3 * HOUR],
  ['years', () => '99999999999999999999', 7 * DAY],
  ['nonsense', () => 'soon', 120_000],
])('a rate limit with a Retry-After of %s sets the next try', async ([, header, wait]) => {
  const authority = await startAuthority();
  authority.onOrder = () => problem(429, 'rateLimited', 'too many orders', { 'retry-after': header() });
  const before = Date.now();
  const proxy = await start(authority);
  await eventually(() => expect(proxy.stderr).toContain('no certificate: too many orders'));
  await proxy.reload();
  await proxy.isDue(before + wait - 1000, Date.now() + wait);
  expect(authority.orders).toHaveLength(1);
});

test('an order is polled no sooner than the CA says, and outlasts a short outage', async () => {
  const authority = await startAuthority();
  const headers = { 'retry-after': '2' };
  const answers = [{ headers, json: { status: 'processing' } }, problem(503, 'serverInternal', 'busy', headers)];
  authority.onPoll = () => answers.shift();
  await (await start(authority)).renewed();
  const [first, second, third] = authority.polledAt;
  expect(Math.min(second - first, third - second)).toBeGreaterThan(1900);
  expect(authority.orders).toHaveLength(1);
});

test('a window that has begun renews at once, and the order names the old certificate', async () => {
  const authority = await startAuthority();
  // The high bit of this serial needs a leading zero, which is part of the name.
  const old = await authority.ca.issue('a.test', { serial: '87654321' });
  authority.onInfo = () => suggest(Date.now() - 2 * HOUR, Date.now() - HOUR);
  const before = Date.now();
  const proxy = await start(authority, old);
  await proxy.renewed();
  expect((await visit(proxy.port)).certificate.serialNumber).not.toBe(old.serial);
  expect(renewalId(old.cert)).toMatch(/\.AIdlQyE$/);
  await eventually(() => expect(authority.asked).toEqual([old.cert, authority.lastIssued].map(renewalId)));
  // The CA calls the new one overdue too, and that has to wait.
  await proxy.isDue(before + HOUR, Date.now() + HOUR);
  expect(authority.orders).toMatchObject([{ replaces: renewalId(old.cert) }]);
});

test('an order whose predecessor is already replaced is placed again as a new one', async () => {
  const authority = await startAuthority();
  const old = await authority.ca.issue('a.test');
  authority.onInfo = () => suggest(0, 1000);
  authority.onOrder = ({ replaces }) => replaces && problem(409, 'alreadyReplaced', 'replaced');
  await (await start(authority, old)).renewed();
  expect(authority.orders.map(({ replaces }) => replaces)).toEqual([renewalId(old.cert), undefined]);
});

test.for([
  ['a later window is waited for', (now) => suggest(now + 10 * DAY, now + 11 * DAY), [10, 11]],
  ['a window past the expiry is not', (now) => suggest(now + 100 * DAY, now + 101 * DAY), [82, 83]],
  [
    'a window that ends before it starts is reported',
    (now) => suggest(now, now - DAY),
    [82, 83],
    /no renewal information.*suggestedWindow/,
  ],
  ['so is a failure', () => ({ status: 500 }), [82, 83], /no renewal information.*500/],
  ['an unknown certificate keeps its own time', () => ({ status: 404 }), [82, 83]],
])('%s', async ([, answer, days, warning]) => {
  const authority = await startAuthority();
  const now = Date.now();
  authority.onInfo = () => answer(now);
  const proxy = await start(authority, await authority.ca.issue('a.test'));
  await eventually(() => authority.asked.length > 0);
  if (warning) await eventually(() => expect(proxy.stderr).toMatch(warning));
  await proxy.reload();
  await proxy.isDue(...days.map((count) => now + count * DAY));
  expect([authority.asked.length, authority.orders.length]).toEqual([1, 0]);
});
