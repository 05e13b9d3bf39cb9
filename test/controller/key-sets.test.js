import { expect, test, vi } from 'vitest';
import { keySetId } from '../../controller/model/key-rotation.ts';
import { KeySets } from '../../controller/source/key-sets.ts';
import { Store, refKey } from '../../controller/source/store.ts';
import { eventually, freePort, httpOrigin, onCleanup } from '../support/index.js';

const keysOf = (...ids) => ids.map((kid) => ({ kty: 'EC', kid }));

async function follow(url, refreshMs, reach = 'this-machine') {
  const store = new Store();
  const keySets = new KeySets(store, refreshMs);
  onCleanup(() => keySets.stop());
  const ref = { kind: 'KeySet', namespace: reach, name: url };
  await keySets.want(new Map([[refKey(ref), ref]]));
  return { keySets, current: () => store.get('KeySet', reach, url) };
}

test('keys are refreshed, outlive a failure of the issuer, and go when no route wants them', async () => {
  let answer = { body: JSON.stringify({ keys: keysOf('a') }) };
  const issuer = await httpOrigin(() => answer);
  const { keySets, current } = await follow(`http://${issuer.address}/jwks`, 20);
  expect(current().keys).toEqual(keysOf('a'));
  answer = { status: 503 };
  await eventually(() => expect(current()).toMatchObject({ keys: keysOf('a'), error: 'it answered with status 503' }));
  answer = { body: JSON.stringify({ keys: keysOf('b') }) };
  await eventually(() => expect(current()).toEqual({ metadata: current().metadata, keys: keysOf('b') }));
  void keySets.want(new Map());
  expect(current()).toBeUndefined();
});

test.for([
  [{ body: 'internal secret' }, 'its answer is not JSON'],
  [{ body: '{"keys": [null]}' }, 'its answer is not a JSON Web Key Set'],
  [{ status: 302, headers: { location: '/elsewhere' } }, 'it answered with status 302'],
  [{ body: ' '.repeat(300_000) }, 'its answer is larger than 256 KiB'],
])('a bad answer gives no keys, and an error that repeats none of it (%#)', async ([answer, error]) => {
  const issuer = await httpOrigin(answer);
  const { current } = await follow(`http://${issuer.address}/jwks`);
  expect(current()).toMatchObject({ keys: [], error });
  expect(issuer.requests).toHaveLength(1);
});

test.for(['127.0.0.1', 'localhost', '0x7f.1', '[::ffff:127.0.0.1]'])(
  "in a pod, a tenant's URL at %s is not fetched",
  async (host) => {
    const issuer = await httpOrigin({ body: JSON.stringify({ keys: keysOf('a') }) });
    const { current } = await follow(`http://${host}:${issuer.port}/jwks`, undefined, 'elsewhere');
    expect(current()).toMatchObject({ keys: [], error: expect.stringContaining('allow-local-addresses') });
    expect(issuer.requests).toEqual([]);
  },
);

test('a name is looked up and fetched where its address is allowed', async () => {
  const issuer = await httpOrigin({ body: JSON.stringify({ keys: keysOf('a') }) });
  expect((await follow(`http://localhost:${issuer.port}/jwks`)).current().keys).toEqual(keysOf('a'));
});

test('an issuer that is down is named as such', async () => {
  const { current } = await follow(`http://127.0.0.1:${await freePort()}/jwks`);
  expect(current().error).toBe('it cannot be reached (ECONNREFUSED)');
});

test('unknown kids cause one fetch in ten seconds', async () => {
  let ids = ['a'];
  const issuer = await httpOrigin(() => ({ body: JSON.stringify({ keys: keysOf(...ids) }) }));
  const url = `http://${issuer.address}/jwks`;
  const { keySets } = await follow(url);
  const named = (kid) => keySets.keysNamed(keySetId(url, 'this-machine'), kid);
  vi.useFakeTimers({ toFake: ['performance'] });
  onCleanup(() => void vi.useRealTimers());
  expect([await named('a'), issuer.requests.length]).toEqual([keysOf('a'), 1]);
  expect([await named('b'), issuer.requests.length]).toEqual([[], 2]);
  ids = ['b'];
  vi.advanceTimersByTime(9_999);
  expect([await named('b'), issuer.requests.length]).toEqual([[], 2]);
  vi.advanceTimersByTime(1);
  expect([await named('b'), issuer.requests.length]).toEqual([keysOf('b'), 3]);
});
