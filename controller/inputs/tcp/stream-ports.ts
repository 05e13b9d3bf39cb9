/** The TCP ports of stream snippets. */
import type { StreamListener, TcpListener } from '../../model/listeners.ts';
import { digest, safeName } from '../../model/names.ts';
import type { TcpBackend } from '../../model/routes.ts';
import type { Problem } from '../../plan.ts';
import type { StreamPool } from '../../settings/snippets/stream.ts';
import { tcpLogLine } from '../actions/logs.ts';
import { tcpRetriesOf } from '../actions/tuning.ts';
import type { Finder } from '../objects/endpoints.ts';
import { attempt } from '../objects/unusable.ts';
import { type StreamBudget, type StreamClaim, streamActions, streamEndpoints } from '../snippets/stream.ts';

const titleOf = ({ object, server }: StreamClaim) => safeName(server.port, object.namespace, object.name);

function backendOf(claim: StreamClaim, pool: StreamPool, finder: Finder, budget: StreamBudget): TcpBackend {
  const { object, server } = claim;
  const { settings } = finder.base;
  return {
    name: `tcp:${titleOf(claim)}${server.byServerName ? `:${digest(pool.serverName, 8)}` : ''}`,
    owner: object,
    actions: streamActions(claim),
    servers: {
      endpoints: streamEndpoints(claim, pool, finder, budget),
      tls: server.tls ? {} : undefined,
      proxyProtocol: server.sendsProxyProtocol ? 'v1' : undefined,
    },
    idleTimeout: server.idleTimeout ?? settings.tunnelTimeout,
    algorithm: pool.algorithm,
    connectTimeout: server.connectTimeout,
    ...tcpRetriesOf({
      tcpRetries: server.retries ?? settings.tcpRetries,
      tcpTries: server.tries ?? settings.tcpTries,
      tcpRetryWithin: settings.tcpRetryWithin,
    }),
  };
}

function portOf({ server }: StreamClaim, { base: { settings } }: Finder) {
  return {
    port: server.port,
    proxyProtocol: server.acceptsProxyProtocol,
    logFormat: settings.tcpLogFormat,
    unlogged: !settings.tcpAccessLog,
  };
}

export function plainStreamPort(claim: StreamClaim, finder: Finder, budget: StreamBudget): TcpListener | undefined {
  const [pool] = claim.server.pools;
  const logLine = tcpLogLine(finder.base.settings, `tcp-${titleOf(claim)}`);
  return pool && { ...portOf(claim, finder), logLine, backend: backendOf(claim, pool, finder, budget) };
}

/** A name whose servers cannot be used is closed, and does not go to the default. */
export function namedStreamPort(
  claim: StreamClaim,
  finder: Finder,
  budget: StreamBudget,
  problems: Problem[],
): { listener: StreamListener; backends: TcpBackend[] } {
  const { object, server } = claim;
  const backends: TcpBackend[] = [];
  const routes = server.pools.map((pool) => {
    const backend =
      pool.targets.length > 0 && attempt(problems, object, 'lost', () => backendOf(claim, pool, finder, budget));
    if (backend) backends.push(backend);
    return { serverName: pool.serverName, backends: backend ? [{ name: backend.name, weight: 1 }] : [] };
  });
  const listener = {
    ...portOf(claim, finder),
    name: `tcp:${titleOf(claim)}`,
    owner: object,
    byServerName: true,
    actions: [],
    routes,
    idleTimeout: server.idleTimeout ?? finder.base.settings.tunnelTimeout,
  };
  return { listener, backends };
}
