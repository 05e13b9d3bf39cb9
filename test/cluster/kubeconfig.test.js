/** kubectl is the judge: `expectBothRead` tries a kubeconfig with it first, and then with us. */
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { createCa } from '../support/certificates.js';
import { fairlead, startFairlead } from '../support/controller.js';
import { httpOrigin, runProcess, tempDir } from '../support/index.js';
import { ingress } from '../support/objects.js';
import { Cluster } from './support/api-server.js';
import { startHttpProxy, startSocksProxy } from './support/forward-proxies.js';
import { tool } from './support/isolation.js';
import { startRelay } from './support/relay.js';

const V1 = 'client.authentication.k8s.io/v1';
let cluster, ca, admin, dir, idToken;

function write(name, content) {
  const path = join(dir, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, { mode: 0o700 });
  return path;
}

beforeAll(async () => {
  dir = tempDir();
  ca = await createCa();
  admin = await ca.issue('O=system:masters, CN=alice');
  // The API server knows this token from its file. To a client, it is an OIDC token that expires in 2100.
  idToken = tokenExpiring(4_102_444_800);
  cluster = await Cluster.start({ flags: { 'client-ca-file': write('clients.pem', ca.cert) }, tokens: [idToken] });
  await cluster.apply(ingress('marker', { className: 'other' }));
});

const tokenExpiring = (exp) =>
  ['{}', JSON.stringify({ exp }), 'x'].map((part) => Buffer.from(part).toString('base64url')).join('.');

function config(user = { token: cluster.token }, more = {}) {
  const server = { server: `https://127.0.0.1:${cluster.port}`, 'certificate-authority': cluster.caFile, ...more };
  return {
    apiVersion: 'v1',
    kind: 'Config',
    'current-context': 'c',
    contexts: [{ name: 'c', context: { cluster: 'c', user: 'u' } }],
    clusters: [{ name: 'c', cluster: server }],
    users: [{ name: 'u', user }],
  };
}

const file = (content, name = 'config') => write(name, stringify(content));
const environment = (KUBECONFIG, env) => ({ env: { ...process.env, HOME: dir, KUBECONFIG, ...env } });
const kubectl = (...args) => runProcess(tool('kubectl'), ['get', 'ingress'], environment(...args));
const check = (...args) => fairlead(['check', '--json'], environment(...args));

/** `between` runs after kubectl, to forget what that did. */
async function expectBothRead(kubeconfig, { env, between } = {}) {
  expect(await kubectl(kubeconfig, env), 'kubectl').toMatchObject({ stdout: expect.stringContaining('marker') });
  between?.();
  const { stdout, stderr } = await check(kubeconfig, env);
  expect(stdout, stderr).toContain('default/marker');
}

function plugin(status, script = '', more = {}) {
  const credential = JSON.stringify({ apiVersion: V1, kind: 'ExecCredential', status });
  write('bin/plugin', `#!/bin/sh\n${script}\ncat <<'END'\n${credential}\nEND\n`);
  return { exec: { apiVersion: V1, interactiveMode: 'Never', command: './bin/plugin', ...more } };
}

const WRONG = { token: 'wrong' };
const FORMS = {
  'a missing file and an empty entry in KUBECONFIG': () => `${dir}/missing::${file(config())}`,
  'an empty file first': () => `${write('empty', '')}:${file(config())}`,
  'one name in two files': () =>
    `${file(config())}:${file(config(WRONG, { server: 'https://127.0.0.1:1' }), 'second')}`,
  'parts in three folders, each with relative paths': () => {
    const { users, clusters, ...rest } = config({ tokenFile: 'token' }, { 'certificate-authority': 'ca.pem' });
    write('u/token', `${cluster.token}\n`);
    write('c/ca.pem', readFileSync(cluster.caFile));
    return [file({ users }, 'u/config'), file({ clusters, users: null }, 'c/config'), file(rest)].join(':');
  },
  'UTF-16': () => write('config', Buffer.from(`\ufeff${stringify(config())}`, 'utf16le')),
  'anchors, merges and yes': () =>
    write(
      'config',
      `${stringify({ ...config(), clusters: undefined })}clusters:
        - { name: base, cluster: &base { server: 'https://198.18.0.9:${cluster.port}', insecure-skip-tls-verify: yes } }
        - { name: c, cluster: { <<: *base, server: 'https://127.0.0.1:${cluster.port}' } }\n`,
    ),
  'a client certificate': () =>
    file(config({ 'client-certificate-data': btoa(admin.cert), 'client-key': write('key', admin.key) })),
  'a token whose file is missing': () => file(config({ token: cluster.token, tokenFile: 'missing' })),
  'a plugin that gives a certificate': () =>
    file(config(plugin({ clientCertificateData: admin.cert, clientKeyData: admin.key }))),
  'a token beside a plugin that fails': () => file(config({ token: cluster.token, ...plugin(WRONG, 'exit 1') })),
};

test.for(Object.keys(FORMS))('%s', (name) => expectBothRead(FORMS[name]()));

test('a server without a scheme is spoken to with TLS if the cluster has a CA', async () => {
  const { stdout } = await check(file(config(undefined, { server: `127.0.0.1:${cluster.port}` })));
  expect(stdout).toContain('default/marker');
});

test('impersonation', async () => {
  const as = { token: cluster.token, as: 'bob', 'as-uid': '7', 'as-user-extra': { 'example.com/team': ['a', 'b'] } };
  await expectBothRead(file(config({ ...as, 'as-groups': ['staff', 'system:masters'] })));
  expect((await check(file(config(as)))).stderr).toContain('User "bob" cannot list');
});

test('a plugin runs once, and is told what kubectl tells it', async () => {
  const log = join(dir, 'runs');
  const more = { args: ['a b'], env: [{ name: 'WHO', value: 'me' }], provideClusterInfo: true };
  const user = plugin({ token: cluster.token }, `echo "[\\"$1\\", \\"$WHO\\", $KUBERNETES_EXEC_INFO]" >> ${log}`, more);
  const extensions = [{ name: 'client.authentication.k8s.io/exec', extension: { audience: 'edge' } }];
  let theirs;
  const between = () => ((theirs = readFileSync(log, 'utf8')), rmSync(log));
  await expectBothRead(file(config(user, { extensions })), { between });
  expect(JSON.parse(readFileSync(log, 'utf8'))).toEqual(JSON.parse(theirs));
});

test.for([
  ['is refused', { token: 'wrong' }],
  ['has expired', { token: 'unused', expirationTimestamp: '2001-01-01T00:00:00Z' }],
])('a plugin runs again when its token %s', async ([, status]) => {
  const relay = await startRelay(cluster);
  // With a server that never says 401, only the expiry can be the cause.
  if (status.expirationTimestamp) relay.fault = () => 500;
  const log = write('runs', '');
  const kubeconfig = file(config(plugin(status), { server: relay.server }));
  const controller = await startFairlead(['run', '--kubeconfig', kubeconfig], { wait: false });
  await controller.until(() => relay.requests.length > 0);
  plugin({ token: cluster.token }, `echo >> ${log}`);
  await controller.until(() => readFileSync(log, 'utf8') !== '');
  relay.fault = () => undefined;
  await controller.ready();
  expect(readFileSync(log, 'utf8')).toBe('\n');
});

test('an expired OIDC token is renewed, and the new refresh token is saved', async () => {
  const { cert, key } = await ca.issue('127.0.0.1');
  const provider = await httpOrigin(
    ({ method, body, headers }) => {
      const answer = (value) => ({ headers: { 'content-type': 'application/json' }, body: JSON.stringify(value) });
      if (method === 'GET') return answer({ token_endpoint: `https://${provider.address}/token` });
      if (headers.authorization !== `Basic ${btoa('app:secret')}` || !body.includes('refresh_token=first'))
        return { status: 400 };
      return answer({ access_token: 'a', id_token: idToken, refresh_token: 'second' });
    },
    { tls: { cert, key } },
  );
  const settings = {
    'idp-issuer-url': `https://${provider.address}`,
    'idp-certificate-authority-data': btoa(ca.cert),
    'client-id': 'app',
    'client-secret': 'secret',
    'id-token': tokenExpiring(1),
    'refresh-token': 'first',
  };
  const stale = () => file(config({ 'auth-provider': { name: 'oidc', config: settings } }));
  await expectBothRead(stale(), { between: stale });
  const saved = parse(readFileSync(join(dir, 'config'), 'utf8')).users[0].user['auth-provider'].config;
  expect(saved).toEqual({ ...settings, 'id-token': idToken, 'refresh-token': 'second' });
});

/** Only a proxy can reach this name. */
const HIDDEN = { server: 'https://api.test:6443', 'tls-server-name': 'kubernetes' };

test.for(['http', 'https', 'socks5', 'HTTPS_PROXY'])('a proxy: %s', async (kind) => {
  // kubectl checks a proxy's certificate as it checks the API server's: against the cluster's CA and server name.
  const tls = kind === 'https' ? await ca.issue('kubernetes') : undefined;
  const proxy = await (kind === 'socks5' ? startSocksProxy : startHttpProxy)(cluster.port, { tls, account: 'me:p@ss' });
  const address = `${kind === 'socks5' ? '' : 'me:p%40ss@'}${proxy.address}`;
  const authorities = write('both.pem', ca.cert + readFileSync(cluster.caFile, 'utf8'));
  const [more, env] =
    kind === 'HTTPS_PROXY'
      ? [{}, { HTTPS_PROXY: address, NO_PROXY: 'other.test' }]
      : [{ 'proxy-url': `${kind}://${address}` }];
  const user = { tokenFile: write('token', cluster.token) };
  const kubeconfig = file(config(user, { ...HIDDEN, 'certificate-authority': authorities, ...more }));
  await expectBothRead(kubeconfig, { env, between: () => (proxy.asked.length = 0) });
  expect(new Set(proxy.asked)).toEqual(new Set(['api.test:6443']));
});

test.for([
  [() => ({ ...config(), 'current-context': '' }), 'there is no current-context'],
  [() => ({ ...config(), 'current-context': 'd' }), 'the current context "d" is not defined'],
  [() => config({ token: ['s3cret'] }), 'users.0.user.token: expected text'],
  [() => config(undefined, { 'proxy-url': 'ftp://me:s3cret@127.0.0.1' }), 'proxy-url must be'],
  [() => config(undefined, { 'proxy-url': 'http://me:s3cret@127.0.0.1:1' }), 'the proxy 127.0.0.1:1'],
  [() => config(undefined, { 'tls-server-name': 'other.test' }), 'altnames'],
  [() => config(plugin({}, '', { command: './absent', installHint: 'Get it.' })), 'is not installed\nGet it.'],
  [() => config(plugin({}, 'echo s3cret; exit 3')), 'failed with exit code 3'],
  [() => config(plugin({}, 'echo s3cret')), 'printed no ExecCredential'],
  [() => config(plugin({}, '', { interactiveMode: 'Always' })), 'needs a terminal'],
])('a bad kubeconfig gets its cause, and no secret is shown: $1', async ([make, cause]) => {
  const { status, stderr } = await check(file(make()));
  expect([status, stderr]).toEqual([1, expect.stringContaining(cause)]);
  expect(stderr).not.toContain('s3cret');
});
