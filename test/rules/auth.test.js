import { expect, test } from 'vitest';
import { basicAuth, connect, eventually, formatRequest, scenario, startProxy } from '../support/index.js';

// All of them are hashes of "sésame".
const CRYPT_HASHES = {
  md5: '$1$abcdefgh$gXgAgpSiYkVWVy8ItMDzC0',
  sha256: '$5$saltsalt$jxcF/AzFTsaZRYCpw4KMEVWneGifj8ZZCvttPbWlUv2',
  sha512:
    '$6$rounds=2000$saltsalt$rEt7HaRO/183R8URzc.ldDvOqr.w/RHTxgslhpGE2HO3mQQ/wAAhw6ofYgupW2OlRi3l69elLKikMjMT.XXmK0',
  des: 'abXt5P3WjdfJE',
  bcrypt: '$2b$04$abcdefghijklmnopqrstuuRYHuwq6VOVEg5t5gHn6M9LpGL5NoXYi',
  apache: '$2y$04$abcdefghijklmnopqrstuuRYHuwq6VOVEg5t5gHn6M9LpGL5NoXYi',
};
const HTPASSWD_HASHES = { apr1: '$apr1$abcdefgh$vq5.Nzus2YZ7OGiS4MKsa/', sha1: '{SHA}i69eePmkar6dL/jZzqrSAvOgn7E=' };

const basic = (credentials) => basicAuth(credentials).authorization;
const as = (credentials, status, path = '/') => ({
  path,
  headers: { authorization: basic(credentials) },
  response: { status },
});
const users = (hashes) =>
  Object.entries(hashes)
    .map(([name, hash]) => `user ${name} password ${hash}`)
    .join('\n');
// A wrong password also follows the right one, which by then is remembered.
const logins = (hashes) =>
  Object.keys(hashes).flatMap((name) => [
    as(`${name}:sesame`, 401),
    as(`${name}:sésame`, 200),
    as(`${name}:sésame`, 200),
    as(`${name}:`, 401),
  ]);

scenario('Basic authentication with users and groups', {
  config: `
    userlist staff
      group admins users md5,plain
      group guests
      ${users(CRYPT_HASHES)}
      user plain insecure-password a:b groups guests
    frontend web
      bind 127.0.0.1:{{port}}
      option http-use-proxy-header
      acl known http_auth(staff)
      http-request set-header authorization %[req.fhdr(x-login)] if { path /moved }
      http-request return hdr x "%[http_auth_type] %[http_auth_user] %[http_auth_pass] %[http_auth_group(staff)]" if { path /who }
      http-request allow if { path /routed }
      http-request auth unless known
      http-request deny if { path /admin } !{ http_auth_group(staff) admins }
      http-request deny if { path /guest } !{ http_auth_group(staff) guests }
      use_backend app if known
    backend app
      server app {{app}}`,
  steps: [
    { response: { status: 401 } },
    ...logins(CRYPT_HASHES),
    as('plain:a:b', 200),
    as('plain:a', 401),
    as('nobody:sésame', 401),
    as(`md5:${CRYPT_HASHES.md5}`, 401),
    as('plain', 401),
    as('md5:sésame', 200, '/admin'),
    as('des:sésame', 403, '/admin'),
    as('plain:a:b', 200, '/guest'),
    as('md5:sésame', 403, '/guest'),
    as('sha256:sésame', 200, '/routed'),
    as('sha256:wrong', 503, '/routed'),
    { path: '/moved', headers: { 'x-login': basic('md5:sésame') }, response: { status: 200 } },
    { headers: { authorization: basic('plain:a:b').replace('Basic', 'bASIC') }, response: { status: 200 } },
    { headers: { authorization: 'Basic !!!' }, response: { status: 401 } },
    { ...as('plain:a:b', 200, '/who'), response: { headers: { x: 'Basic plain a:b plain' } } },
    { ...as('who:ever', 200, '/who'), response: { headers: { x: 'Basic who ever' } } },
    { path: '/who', headers: { authorization: 'Bearer token' }, response: { status: 200 } },
    as('plain:a:b', 407, 'http://localhost/'),
    { path: 'http://localhost/', headers: { 'proxy-authorization': basic('plain:a:b') }, response: { status: 200 } },
  ],
});

test("htpasswd's hashes work, an unknown kind admits nobody, and a slow one holds up no other request", async () => {
  const slow = CRYPT_HASHES.bcrypt.replace('$04$', '$25$');
  const config = (hashes) => `
    userlist staff
      ${users(hashes)}
    listen web
      bind 127.0.0.1:{{port}}
      http-request return if { path /open }
      http-request auth unless { http_auth(staff) }
      http-request return`;
  const proxy = await startProxy({ config: config({ ...HTPASSWD_HASHES, odd: 'sésame', slow }) });
  const statusOf = async (step) => (await proxy.request(step)).status;
  for (const step of [...logins(HTPASSWD_HASHES), as('odd:sésame', 401)])
    expect(await statusOf(step)).toBe(step.response.status);
  expect(proxy.stderr).toContain("'odd' cannot log in");

  // Its check is given up after five seconds.
  const waiting = statusOf(as('slow:guess'));
  expect(await Promise.race([waiting, statusOf('/open')])).toBe(200);
  expect(await Promise.race([waiting, statusOf(as('apr1:sésame'))])).toBe(200);
  expect(await waiting).toBe(401);

  await proxy.reload(config({ apr1: '$apr1$abcdefgh$0000000000000000000000', md5: CRYPT_HASHES.md5 }));
  expect(await statusOf(as('apr1:sésame'))).toBe(401);
  expect(await statusOf(as('md5:sésame'))).toBe(200);
});

test('the password checks of clients that have gone leave the queue', async () => {
  const config = `
    userlist staff
      user slow password $2b$11$abcdefghijklmnopqrstuuRYHuwq6VOVEg5t5gHn6M9LpGL5NoXYi
      user quick password ${CRYPT_HASHES.bcrypt}
    listen web
      bind 127.0.0.1:{{port}}
      http-request auth unless { http_auth(staff) }
      http-request return status 200`;
  const proxy = await startProxy({ config });
  const guess = async (index) =>
    (await connect(proxy.port)).send(formatRequest({ headers: basicAuth(`slow:${index}`) }));
  const openConnections = async () => Number(/^CurrConns: (\d+)/m.exec(await proxy.command('show info'))[1]);
  // Two rounds are more than the queue holds.
  const fill = async (first) => {
    const guesses = await Promise.all(Array.from({ length: 200 }, (_, index) => guess(first + index)));
    await eventually(async () =>
      expect(await proxy.command('show info')).toMatch(new RegExp(`CumReq: ${first + 200}`)),
    );
    return guesses;
  };
  for (const first of [0, 200]) {
    const guesses = await fill(first);
    expect(guesses.filter(({ received }) => String(received).includes(' 503 '))).toEqual([]);
    for (const { socket } of guesses) socket.resetAndDestroy();
    await eventually(async () => expect(await openConnections()).toBe(0));
  }
  expect((await proxy.request({ headers: basicAuth('quick:sésame') })).status).toBe(200);
});
