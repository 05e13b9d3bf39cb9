import { once } from 'node:events';
import { type Agent, type IncomingMessage, request as httpRequest } from 'node:http';
import { Agent as HttpsAgent, type AgentOptions, request as httpsRequest } from 'node:https';
import { isIP, isIPv6, type Socket } from 'node:net';
import { connect as tlsConnect, rootCertificates } from 'node:tls';

const TIMEOUT_MS = 30_000;

export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, '');

/** Makes the agent reach its servers through an HTTP, HTTPS or SOCKS5 proxy. */
export function throughProxy(agent: Agent, proxy: URL): Agent {
  const tls = agent instanceof HttpsAgent ? agent.options : {};
  const open = (host: string, port: number): Promise<Socket> =>
    proxy.protocol.startsWith('socks') ? socksTunnel(proxy, host, port) : httpTunnel(proxy, host, port, tls);
  const createConnection = (to: { host: string; port: number }, done: (error: Error | null, socket?: Socket) => void) =>
    void open(to.host, Number(to.port))
      .then((socket) => (agent instanceof HttpsAgent ? tlsConnect({ ...to, socket }) : socket))
      .then(
        (socket) => done(null, socket),
        // The proxy's URL may hold a password, so only its host is named.
        (error: NodeJS.ErrnoException) => done(new Error(`the proxy ${proxy.host}: ${error.message || error.code}`)),
      );
  return Object.assign(agent, { createConnection });
}

/** kubectl checks a proxy's certificate with the cluster's own TLS settings. The usual roots count here as well. */
async function httpTunnel(proxy: URL, host: string, port: number, tls: AgentOptions): Promise<Socket> {
  const path = `${isIPv6(host) ? `[${host}]` : host}:${port}`;
  const account = Buffer.from(`${decodeURIComponent(proxy.username)}:${decodeURIComponent(proxy.password)}`);
  const headers = {
    host: path,
    ...(proxy.username && { 'proxy-authorization': `Basic ${account.toString('base64')}` }),
  };
  const send = proxy.protocol === 'https:' ? httpsRequest : httpRequest;
  // Node would check the proxy's certificate against the Host header, which names the API server.
  const servername = tls.servername ?? (isIP(hostOf(proxy)) ? '' : proxy.hostname);
  const trust = {
    servername,
    ca: tls.ca && [tls.ca, rootCertificates].flat(),
    rejectUnauthorized: tls.rejectUnauthorized ?? true,
  };
  const request = send(proxy.origin, { method: 'CONNECT', path, headers, agent: false, ...trust });
  const timer = setTimeout(() => request.destroy(new Error(`it was silent for ${TIMEOUT_MS / 1000} s`)), TIMEOUT_MS);
  const answer = once(request.end(), 'connect').finally(() => clearTimeout(timer));
  const [{ statusCode }, socket] = (await answer) as [IncomingMessage, Socket];
  if (statusCode === 200) return socket;
  socket.destroy();
  throw new Error(`it answered CONNECT with status ${statusCode}`);
}

async function socksTunnel(proxy: URL, host: string, port: number): Promise<Socket> {
  const { SocksClient } = await import('socks');
  const account = { userId: decodeURIComponent(proxy.username), password: decodeURIComponent(proxy.password) };
  const { socket } = await SocksClient.createConnection({
    command: 'connect',
    proxy: { type: 5, host: hostOf(proxy), port: Number(proxy.port || 1080), ...account },
    destination: { host, port },
    timeout: TIMEOUT_MS,
  });
  return socket;
}
