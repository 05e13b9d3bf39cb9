import { isIP } from 'node:net';
import type { LogTarget, ProxySettings } from '../model/proxy.ts';
import type { PlanOptions, Problem } from '../plan.ts';
import { NGINX_HTTP_LINE } from '../settings/log-line.ts';
import { problemsOf } from '../settings/resolve.ts';
import { httpLogLine } from './actions/logs.ts';
import { httpsRedirect, httpsRedirectPort } from './actions/redirects.ts';
import { serverTimeout } from './actions/tuning.ts';
import { type Environment, configMapOf } from './objects/environment.ts';
import type { Lookup } from './objects/lookup.ts';
import { proxyTlsOf } from './proxy-tls.ts';
import { routeMetricsOf } from './route-metrics.ts';

/** What the ConfigMap and the command line say about the proxy as a whole. */
export function proxySettingsOf(lookup: Lookup, environment: Environment, problems: Problem[]): ProxySettings {
  const { options } = environment;
  const s = environment.base.settings;
  const logLine = httpLogLine(s);
  return {
    owner: configMapOf(options),
    workers: s.workers ?? options.workers,
    maxConnections: s.maxConnections,
    hardStopAfter: s.hardStopAfter,
    tls: proxyTlsOf(lookup, environment, problems),
    backendMaxRequests: s.backendMaxRequests,
    backendMaxIdle: s.backendMaxIdle,
    backendMaxAge: s.backendMaxAge,
    clientMaxRequests: s.clientMaxRequests,
    listens: { addresses: s.listenAddresses ?? [], ipv6: s.listenIpv6 },
    resolvesIpv6: s.resolveIpv6,
    maxStreams: s.maxStreams,
    gzip: { level: s.gzipLevel, minSize: s.gzipMinLength },
    logs: {
      targets: s.syslog && s.syslogHost ? [syslogTarget(s.syslogHost, s.syslogPort)] : s.logTargets,
      format: s.logFormat,
      tcpFormat: s.tcpLogFormat,
      early: s.logEarly,
      empty: s.logEmptyConnections,
    },
    logLine: logLine && { ...logLine, captures: logLine.pieces === NGINX_HTTP_LINE },
    routeMetrics: routeMetricsOf(s),
    tracing: s.otlpEndpoint
      ? {
          collector: s.otlpEndpoint,
          defaultPort: s.otlpPort,
          serviceName: s.tracingServiceName,
          sampleRatio: s.tracingSampleRatio,
          parentBased: s.tracingParentBased,
          knownMethods: s.tracingKnownMethods,
        }
      : undefined,
    gatewayStatuses: s.gatewayStatuses,
    headers: { size: s.requestHeaderSize, count: s.headerCount, keepCase: s.keepHeaderCase },
    nonAsciiTargets: s.nonAsciiTargets,
    bufferSpace: s.bufferSpace,
    geoipDatabases: s.geoipDatabases ?? [],
    connectionMode: s.connectionMode,
    timeouts: {
      client: s.clientTimeout,
      clientFin: s.clientFinTimeout,
      request: s.requestTimeout,
      keepAlive: s.keepAliveTimeout,
      queue: s.queueTimeout,
      connect: s.connectTimeout,
      server: serverTimeout(s),
      serverFin: s.serverFinTimeout,
      tunnel: s.tunnelTimeout,
    },
    peers: options.peers ? otherReplicas(lookup, options.peers) : [],
    commonAction: httpsRedirect(s, httpsRedirectPort(s, options)),
    rawLines: { global: s.globalSnippet, stats: s.statsSnippet },
  };
}

function syslogTarget(host: string, port: number): LogTarget {
  return { address: isIP(host) === 6 ? `[${host}]` : host, port: `${port}`, facility: 'local7', format: 'rfc3164' };
}

export function configMapProblems(lookup: Lookup, { options, base }: Environment): Problem[] {
  const problems = problemsOf(base.fates);
  const object = configMapOf(options);
  if (object && !lookup.get('ConfigMap', object)) {
    const message =
      'The ConfigMap of global settings does not exist, so the defaults hold; create it or correct --configmap.';
    problems.push({ object, reason: 'ConfigMapNotFound', message, effect: 'degraded' });
  }
  const refusal = object && lookup.refusal(object);
  if (object && refusal !== undefined) {
    const message = `The proxy refused the configuration (${refusal}). Snippets, log settings and ciphers are left out until it changes.`;
    problems.push({ object, reason: 'Rejected', message, effect: 'degraded' });
  }
  return problems;
}

function otherReplicas(lookup: Lookup, { service, localName }: NonNullable<PlanOptions['peers']>) {
  const pods = lookup.slices(service).flatMap((slice) => slice.endpoints ?? []);
  const addresses = new Map<string, string>();
  for (const {
    targetRef,
    addresses: [address = ''],
  } of pods) {
    const name = targetRef?.name ?? localName;
    if (name !== localName && isIP(address) && !addresses.has(name)) addresses.set(name, address);
  }
  return [...addresses.keys()].sort().map((name) => ({ name, address: addresses.get(name) ?? '' }));
}
