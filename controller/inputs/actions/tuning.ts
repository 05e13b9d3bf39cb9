import type { Backend, TcpBackend } from '../../model/routes.ts';
import type { Servers } from '../../model/servers.ts';
import type { PlanOptions } from '../../plan.ts';
import { PROFILES } from '../../settings/resolve.ts';
import { DEFAULTS, type Settings } from '../../settings/table/index.ts';
import { HASH_VARIABLE } from './route-actions.ts';

export function serverTimeout(s: Settings): number {
  return Math.max(s.readTimeout, s.sendTimeout ?? 0);
}

/** What holds for a route's servers whether or not the proxy reads their traffic as HTTP. */
export function transportOf(s: Settings): Pick<Servers, 'probe' | 'maxConnections' | 'proxyProtocol'> {
  const probed = s.healthCheck ?? Boolean(s.healthCheckRequest ?? s.healthCheckInterval);
  return {
    probe: probed ? { interval: s.healthCheckInterval } : undefined,
    maxConnections: s.podMaxConnections,
    proxyProtocol: s.sendProxyProtocol,
  };
}

export function tcpRetriesOf(
  s: Pick<Settings, 'tcpRetries' | 'tcpTries' | 'tcpRetryWithin'>,
): Pick<TcpBackend, 'retries' | 'retryWindow'> {
  const tries = s.tcpRetries ? s.tcpTries : 1;
  return { retries: tries === DEFAULTS.tcpTries ? undefined : tries - 1, retryWindow: s.tcpRetryWithin };
}

/** How a backend chooses a server, waits for it and tries again. `base` has the settings of the proxy as a whole. */
export function tuningOf(s: Settings, base: Settings, cookiePrefix: string, pods: number): Partial<Backend> {
  const tries = s.retryOn?.includes('off') ? 1 : s.tries;
  const timeout = serverTimeout(s);
  const algorithm = s.loadBalance === DEFAULTS.loadBalance ? undefined : { algorithm: s.loadBalance };
  return {
    timeouts: {
      connect: s.connectTimeout === base.connectTimeout ? undefined : s.connectTimeout,
      server: timeout === serverTimeout(base) ? undefined : timeout,
      tunnel: timeout > s.tunnelTimeout ? timeout : undefined,
      check: s.healthCheckTimeout,
    },
    balance: s.hashBy ? { hashOf: HASH_VARIABLE, subsetSize: s.hashSubset ? s.hashSubsetSize : undefined } : algorithm,
    affinity: s.affinity
      ? {
          cookie: s.affinityCookieName,
          prefix: cookiePrefix,
          value: s.affinityCookieValue,
          secure: s.affinityCookieSecure === true,
          failover: s.affinityFailover,
        }
      : undefined,
    retries: tries === DEFAULTS.tries ? undefined : tries - 1,
    retryOn: s.retryOn?.flatMap((cause): NonNullable<Backend['retryOn']> => {
      // The profile retries time-outs unasked. With one pod, that would only make the client wait three times as long.
      if (cause === 'timeout' && pods < 2 && s.retryOn === PROFILES['ingress-nginx'].retryOn) return [];
      if (cause === 'off' || cause === 'non-idempotent') return [];
      return cause === 'error' || cause === 'timeout' || cause === 'invalid-response' ? [cause] : [Number(cause)];
    }),
    quietStreamTimeout: timeout > base.clientTimeout ? timeout : undefined,
    retryWindow: s.retryWithin,
    speaksHttp10: s.backendHttp10,
    // HTTP/1.0 has no chunks.
    buffersBody: s.bufferRequest || s.backendHttp10 ? { memory: s.bufferMemory } : undefined,
    responseHeaderSize: s.responseHeaderSize,
    closesConnections: !s.backendKeepAlive || s.backendHttp10,
    rawLines: s.backendSnippet,
  };
}

/** Where TLS is only for the clients that use it, stock HAProxy gets none. */
export function withScheme(
  servers: Servers,
  s: Settings,
  { engine }: PlanOptions,
): Pick<Backend, 'servers' | 'followsScheme'> {
  if (!s.backendTlsAsClient || !servers.tls) return { servers };
  return engine === 'haproxy' ? { servers: { ...servers, tls: undefined } } : { servers, followsScheme: true };
}
