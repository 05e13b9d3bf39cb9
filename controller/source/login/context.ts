import type { OutgoingHttpHeaders } from 'node:http';
import { providerLogin } from './auth-provider.ts';
import { type Target, cachedLogin } from './connection.ts';
import { runPlugin } from './exec-plugin.ts';
import { type Cluster, type User, authorityOf, contentOf, readKubeconfig } from './kubeconfig.ts';
import { proxyFor } from './proxy-choice.ts';

/** The API server and the login that kubectl would use with these files. */
export function currentContext(paths: string[]): Target {
  const { cluster, user, namespace } = readKubeconfig(paths);
  const server = serverUrl(cluster, user);
  return {
    server: server.href,
    namespace,
    proxy: proxyFor(server, cluster['proxy-url']),
    headers: headersOf(user),
    login: loginOf(cluster, user),
    tls: () => ({
      ca: authorityOf(cluster),
      cert: contentOf(user, user['client-certificate'], user['client-certificate-data']),
      key: contentOf(user, user['client-key'], user['client-key-data']),
      rejectUnauthorized: !cluster['insecure-skip-tls-verify'],
      ...(cluster['tls-server-name'] && { servername: cluster['tls-server-name'] }),
    }),
  };
}

const hasCertificate = (user: User): boolean => Boolean(user['client-certificate'] ?? user['client-certificate-data']);

/** A server without a scheme speaks TLS if anything about TLS is set. */
function serverUrl(cluster: Cluster, user: User): URL {
  const { server, file } = cluster;
  const secure = authorityOf(cluster) ?? (cluster['insecure-skip-tls-verify'] || hasCertificate(user));
  const url = server.includes('://') ? server : `${secure ? 'https' : 'http'}://${server}`;
  if (/^https?:/i.test(url) && URL.canParse(url)) return new URL(url);
  throw new Error(`${file}: the cluster's server must be an http or https URL, or a host and a port`);
}

function headersOf(user: User): OutgoingHttpHeaders {
  const basic = user.username && `Basic ${Buffer.from(`${user.username}:${user.password ?? ''}`).toString('base64')}`;
  const escape = (key: string): string =>
    encodeURIComponent(key).replace(/[()]/g, (bracket) => `%${bracket.charCodeAt(0).toString(16)}`);
  const headers: [string, string | string[] | undefined][] = [
    ['authorization', basic],
    ['impersonate-user', user.as],
    ['impersonate-uid', user['as-uid']],
    ['impersonate-group', user['as-groups']],
  ];
  for (const [key, values] of Object.entries(user['as-user-extra'] ?? {}))
    headers.push([`impersonate-extra-${escape(key)}`, values]);
  return Object.fromEntries(headers.filter(([, value]) => value?.length));
}

function loginOf(cluster: Cluster, user: User): Target['login'] {
  const { token, exec, 'auth-provider': provider } = user;
  const tokenFile = user.tokenFile ?? user['token-file'];
  if (tokenFile) {
    return async () => {
      try {
        return { token: contentOf(user, tokenFile)?.toString().trim() || token };
      } catch (error) {
        if (token) return { token };
        throw error;
      }
    };
  }
  // kubectl runs a plugin only for a user who has no other credentials.
  if (exec && !token && !user.username && !hasCertificate(user))
    return cachedLogin(() => runPlugin(exec, cluster, user));
  if (provider && !token) return providerLogin(provider.name ?? '', { ...provider.config }, user);
  return async () => ({ token });
}
