import { Agent as HttpAgent, type OutgoingHttpHeaders } from 'node:http';
import { Agent as HttpsAgent, type AgentOptions, type RequestOptions } from 'node:https';
import { throughProxy } from './tunnel.ts';

/** Where the API server is, and how to log in. */
export interface Credentials {
  server: string;
  namespace: string;
  /** Asked for every request, so that a rotated token is used at once. */
  requestOptions(): Promise<RequestOptions>;
  /** Drops pooled connections, which are as dead as the one that just failed. */
  reconnect(): void;
  /** The server answered 401 to a request with these options, so the next one needs a new login. */
  refused(options: RequestOptions): void;
}

/** What proves who we are. */
export interface Login {
  token?: string;
  /** A client certificate and its key, as PEM. */
  cert?: string;
  key?: string;
  /** Makes the source of this login get another. */
  discard?(): void;
}

/** An API server, and all that a request to it needs. */
export interface Target {
  server: string;
  namespace: string;
  proxy?: URL;
  headers?: OutgoingHttpHeaders;
  /** Asked for each new pool of connections, so that rotated files are read. */
  tls(): AgentOptions;
  login(): Promise<Login>;
}

/** Keeps a pool of connections to the target, until they fail or the client certificate changes. */
export function connection({ server, namespace, proxy, headers, ...target }: Target): Credentials {
  const logins = new WeakMap<RequestOptions, Login>();
  const open = ({ cert, key }: Login): { agent: HttpAgent; cert: string | undefined } => {
    const Agent = server.startsWith('http:') ? (HttpAgent as typeof HttpsAgent) : HttpsAgent;
    // Like kubectl, this trusts the given CA even if it is not a root.
    const common = { keepAlive: true, keepAliveMsecs: 15_000, allowPartialTrustChain: true };
    const agent = new Agent({ ...common, ...target.tls(), ...(cert && { cert, key }) });
    return { agent: proxy ? throughProxy(agent, proxy) : agent, cert };
  };
  // A file that cannot be read is an error at the start.
  let pool: ReturnType<typeof open> | undefined = open({});
  const reconnect = (): void => {
    for (const socket of Object.values(pool?.agent.freeSockets ?? {}).flat()) socket?.destroy();
    pool = undefined;
  };
  return {
    server,
    namespace,
    reconnect,
    async requestOptions() {
      const login = await target.login();
      if (pool?.cert !== login.cert) reconnect();
      pool ??= open(login);
      const bearer = login.token ? { authorization: `Bearer ${login.token}` } : {};
      const options = { agent: pool.agent, headers: { ...headers, ...bearer } };
      logins.set(options, login);
      return options;
    },
    refused(options) {
      logins.get(options)?.discard?.();
      // The connections may have been made with a certificate that has expired since.
      reconnect();
    },
  };
}

/** Keeps what `obtain` gives until it expires or is refused. Requests that ask at the same time share one call. */
export function cachedLogin(obtain: () => Promise<Login & { expiresAt?: number }>): Target['login'] {
  let current: { login: Promise<Login>; expiresAt: number } | undefined;
  return () => {
    if (current && Date.now() < current.expiresAt) return current.login;
    const discard = (): void => void (entry.expiresAt = 0);
    const login = obtain().then(({ expiresAt = Infinity, ...obtained }) => {
      entry.expiresAt = expiresAt;
      return { ...obtained, discard };
    });
    login.catch(discard);
    const entry = { login, expiresAt: Infinity };
    current = entry;
    return login;
  };
}
