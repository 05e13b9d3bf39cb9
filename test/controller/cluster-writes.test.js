import { expect, test } from 'vitest';
import { Account } from '../../controller/acme/account.ts';
import { EventWriter } from '../../controller/report/events.ts';
import { Api } from '../../controller/source/api.ts';
import { Store } from '../../controller/source/store.ts';
import { eventually, httpOrigin } from '../support/index.js';
import { ingress } from '../support/objects.js';

const apiAt = ({ address }) =>
  new Api({ server: `http://${address}`, namespace: 'default', requestOptions: async () => ({}), reconnect() {} });

test('orders that start together share one new account key', async () => {
  let stored;
  const server = await httpOrigin(({ method, body }) => {
    if (method === 'GET') return stored ? { body: JSON.stringify({ data: stored }) } : { status: 404 };
    if (stored) return { status: 409 };
    stored = { 'account.key': btoa(JSON.parse(body).stringData['account.key']) };
    return { status: 201, body: '{}' };
  });
  const account = new Account(apiAt(server), { namespace: 'default', name: 'account' });
  const keys = await Promise.all([account.key(), account.key(), account.key()]);
  expect([...keys, await account.key()]).toEqual(Array(4).fill(atob(stored['account.key'])));
});

test('an Event about something that happened once is sent again after a failure', async () => {
  const server = await httpOrigin([{ status: 500 }, { status: 201, body: '{}' }]);
  const store = new Store();
  store.set('Ingress', ingress('shop'));
  const events = new EventWriter(apiAt(server), store, 'replica', { isLeader: () => true, onFailure() {} });
  const object = { kind: 'Ingress', namespace: 'default', name: 'shop' };
  events.announce({ object, reason: 'CertificateOrderFailed', message: 'No certificate.' });
  const reasons = () => server.requests.map(({ body }) => JSON.parse(body).reason);
  await eventually(() => expect(reasons()).toEqual(Array(2).fill('CertificateOrderFailed')), { timeout: 5000 });
});
