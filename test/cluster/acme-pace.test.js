import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { problem, renewalId, startAuthority, suggest } from '../support/acme-authority.js';
import { startFairlead } from '../support/controller.js';
import { tempDir } from '../support/index.js';
import { ingress, tlsSecret } from '../support/objects.js';
import { Cluster } from './support/api-server.js';

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const wanting = (name) => ingress(name, { secret: name, annotations: { 'kubernetes.io/tls-acme': 'true' } });

/** `flag` makes a Node program's `Date.now` run ahead by what `set` was last given. */
function shiftedClock() {
  const dir = tempDir();
  const [offset, script] = [join(dir, 'offset'), join(dir, 'clock.cjs')];
  const read = `Number(require('node:fs').readFileSync(${JSON.stringify(offset)}, 'utf8'))`;
  writeFileSync(script, `const { now } = Date; Date.now = () => now() + ${read};`);
  const set = (ms) => (writeFileSync(`${offset}.new`, String(ms)), renameSync(`${offset}.new`, offset));
  set(0);
  return { flag: `--require=${script}`, set };
}

test("orders follow the CA's Retry-After and its renewal information", { timeout: 180_000 }, async () => {
  const [cluster, authority] = await Promise.all([Cluster.start(), startAuthority()]);
  const now = Date.now();
  const ids = {};
  // Each lives for 90 days, so that by itself it is due with 30 days left.
  const left = { moved: 80 * DAY, postponed: 20 * DAY, unknown: 30 * DAY + 1.5 * HOUR, failing: 30 * DAY + 1.5 * HOUR };
  for (const [name, ms] of Object.entries(left)) {
    const life = { notBefore: new Date(now + ms - 90 * DAY), notAfter: new Date(now + ms) };
    const certificate = await authority.ca.issue(`${name}.test`, life);
    const secret = tlsSecret(name, certificate);
    secret.metadata.annotations = { 'fairlead.dev/acme-directory': authority.directory };
    await cluster.apply(secret, wanting(name));
    ids[name] = renewalId(certificate.cert);
  }
  const answers = {
    [ids.moved]: suggest(now + 50 * DAY, now + 51 * DAY, { 'retry-after': '7200' }),
    [ids.postponed]: suggest(now + 1.5 * HOUR, now + 1.6 * HOUR),
    [ids.failing]: { status: 500 },
  };
  authority.onInfo = (id) => answers[id];
  const limit = problem(429, 'rateLimited', 'too many orders', { 'retry-after': '3600' });
  authority.onOrder = ({ identifiers }) => (identifiers[0].value === 'limited.test' ? limit : undefined);
  await cluster.apply(wanting('limited'));

  const clock = shiftedClock();
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: authority.caFile, NODE_OPTIONS: clock.flag };
  const flags = ['--kubeconfig', cluster.kubeconfig, '--acme-directory', authority.directory];
  const controller = await startFairlead(['run', ...flags], { env });
  const orders = () =>
    authority.orders
      .map(({ identifiers, replaces = 'nothing' }) => `${identifiers[0].value} for ${replaces}`)
      .filter((order) => !order.startsWith('marker'))
      .sort();
  await controller.until(async () => {
    const message = expect.stringMatching(/too many orders; the CA asks to wait until \S+Z$/);
    expect(await cluster.eventsOf(wanting('limited'))).toContainEqual(expect.objectContaining({ message }));
    expect(authority.asked).toEqual(expect.arrayContaining(Object.values(ids)));
  });

  answers[ids.moved] = suggest(0, 1000);
  clock.set(0.9 * HOUR);
  // Once this one is issued, the others have been looked at too. It also shows that the limit holds up only its own order.
  await cluster.apply(wanting('marker'));
  await controller.until(() => cluster.get('/api/v1/namespaces/default/secrets/marker'));
  expect(orders()).toEqual(['limited.test for nothing']);
  expect(authority.asked.filter((id) => id === ids.moved)).toHaveLength(1);

  clock.set(2.1 * HOUR);
  await controller.until(async () => (await controller.metric('acme_orders_total{result="issued"}')) === 5);
  await controller.until(async () => (await controller.metric('acme_orders_total{result="failed"}')) === 2);
  expect(orders()).toEqual([
    'failing.test for nothing',
    'limited.test for nothing',
    'limited.test for nothing',
    `moved.test for ${ids.moved}`,
    `postponed.test for ${ids.postponed}`,
    'unknown.test for nothing',
  ]);
});
