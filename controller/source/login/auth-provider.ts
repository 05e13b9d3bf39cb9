import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { type IncomingMessage, request as httpRequest } from 'node:http';
import { Agent, type RequestOptions, request as httpsRequest } from 'node:https';
import { json } from 'node:stream/consumers';
import { type Target, cachedLogin } from './connection.ts';
import { type User, contentOf, readDocument } from './kubeconfig.ts';
import { proxyFor } from './proxy-choice.ts';
import { throughProxy } from './tunnel.ts';

const TIMEOUT_MS = 30_000;
/** A token is given up this long before its end, so that it does not expire on the way. */
const MARGIN_MS = 10_000;

type Config = Record<string, string | undefined>;

/** The login of a kubeconfig's `auth-provider`. */
export function providerLogin(name: string, config: Config, user: User): Target['login'] {
  if (name === 'gcp' || name === 'azure') return retiredLogin(name, config);
  if (name !== 'oidc') throw new Error(`${user.file}: there is no auth-provider ${JSON.stringify(name)}; use exec`);
  return cachedLogin(async () => {
    if (expiryOf(config['id-token']) <= Date.now()) {
      await refresh(config, user).catch((error: Error) => {
        throw new Error(`cannot renew the OIDC token of ${user.file}: ${error.message}`);
      });
    }
    return { token: config['id-token'], expiresAt: expiryOf(config['id-token']) };
  });
}

function expiryOf(token = ''): number {
  try {
    const { exp } = JSON.parse(Buffer.from(token.split('.')[1] ?? '', 'base64url').toString()) as { exp?: number };
    return (exp ?? 0) * 1000 - MARGIN_MS;
  } catch {
    return 0;
  }
}

async function refresh(config: Config, user: User): Promise<void> {
  const { 'idp-issuer-url': issuer, 'client-id': id, 'client-secret': secret, 'refresh-token': old } = config;
  if (!issuer || !id || !old) throw new Error('that needs idp-issuer-url, client-id and refresh-token');
  const ca = contentOf(user, config['idp-certificate-authority'], config['idp-certificate-authority-data']);
  const discovery = await ask(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`, ca);
  if (!discovery.token_endpoint) throw new Error(`${issuer} names no token_endpoint`);
  const grant = { grant_type: 'refresh_token', refresh_token: old };
  const inForm = { ...grant, client_id: id, ...(secret && { client_secret: secret }) };
  const endpoint = discovery.token_endpoint;
  // Providers take the client's name either in a header or in the form, and do not all say which.
  const answer = await ask(endpoint, ca, grant, `${encodeURIComponent(id)}:${encodeURIComponent(secret ?? '')}`).catch(
    () => ask(endpoint, ca, inForm),
  );
  if (!answer.id_token) throw new Error(`${endpoint} gave no id_token`);
  const renewed = { 'id-token': answer.id_token, 'refresh-token': answer.refresh_token || old };
  Object.assign(config, renewed);
  if (renewed['refresh-token'] !== old) save(user, renewed);
}

async function ask(url: string, ca: Buffer | undefined, form?: Record<string, string>, auth?: string): Promise<Config> {
  const target = new URL(url);
  const headers = { accept: 'application/json', 'content-type': 'application/x-www-form-urlencoded' };
  const options = { method: form ? 'POST' : 'GET', headers, auth, signal: AbortSignal.timeout(TIMEOUT_MS) };
  const proxy = proxyFor(target, undefined);
  const agent = proxy ? throughProxy(new Agent({ ca }), proxy) : new Agent({ ca });
  const request = target.protocol === 'http:' ? httpRequest(url, options) : httpsRequest(url, { ...options, agent });
  request.on('error', () => {}).end(form && new URLSearchParams(form).toString());
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const answer = ((await json(response).catch(() => null)) ?? {}) as Config;
  if (response.statusCode === 200) return answer;
  throw new Error(`${url} answered with status ${response.statusCode}${answer.error ? ` (${answer.error})` : ''}`);
}

/** The old refresh token is spent now. Unless the new one is saved, as kubectl saves it, the user has to log in again. */
function save({ file, name }: User, fields: Config): void {
  try {
    const document = readDocument(file);
    if (!document) return;
    const index = (document.toJS() as { users: { name?: string }[] }).users.findIndex((user) => user.name === name);
    if (index < 0) return;
    for (const [key, value] of Object.entries(fields))
      document.setIn(['users', index, 'user', 'auth-provider', 'config', key], value);
    const isJson = String(document).startsWith('{');
    writeFileSync(file, isJson ? JSON.stringify(document.toJS(), undefined, 2) : document.toString({ lineWidth: 0 }));
  } catch (error) {
    process.emitWarning(`the new OIDC refresh token cannot be saved in ${file}: ${(error as Error).message}`);
  }
}

/** kubectl has dropped these providers, but the client library still runs their commands. */
function retiredLogin(name: string, config: Config): Target['login'] {
  return async () => {
    const { KubeConfig } = await import('@kubernetes/client-node/dist/config.js');
    const library = new KubeConfig();
    const cluster = { name, server: 'https://unused.invalid', skipTLSVerify: false };
    library.loadFromClusterAndUser(cluster, { name, authProvider: { name, config } });
    const options: RequestOptions = {};
    await library.applyToHTTPSOptions(options);
    return { token: (options.headers as Config | undefined)?.Authorization?.replace('Bearer ', '') };
  };
}
