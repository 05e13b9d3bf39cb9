import type { UdpListener } from '../../model/listeners.ts';
import { safeName } from '../../model/names.ts';
import type { Problem } from '../../plan.ts';
import { quoted } from '../../settings/values.ts';
import { type ObjectRef, refKey } from '../../source/store.ts';
import { offersHttp3 } from '../actions/http3.ts';
import { tcpLogLine } from '../actions/logs.ts';
import type { BuildResult, Input, Update } from '../input.ts';
import { Dependencies } from '../objects/dependencies.ts';
import { type Finder, type ServicePort, noEndpoints, servicePool } from '../objects/endpoints.ts';
import type { Environment } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import { Unusable, attempt } from '../objects/unusable.ts';
import {
  StreamBudget,
  type StreamClaim,
  type StreamSnippets,
  checkPermitted,
  streamEndpoints,
} from '../snippets/stream.ts';

const STEP = ':udp';

type Ports = Required<Pick<BuildResult, 'udpListeners' | 'portClaims' | 'problems' | 'notices'>>;

/** Turns the ConfigMap of UDP ports, and stream snippets, into listeners. */
export class UdpInput implements Input {
  private readonly reads = new Dependencies();
  private streamsSeen = 0;

  constructor(private readonly streams: StreamSnippets) {}

  update(update: Update): void {
    const changed = this.streamsSeen !== this.streams.version;
    this.streamsSeen = this.streams.version;
    if (!update.everything && !changed && update.stale(this.reads).size === 0) return;
    const { environment } = update;
    const name = environment.options.udpServicesConfigMap;
    const lookup = update.lookup();
    const result: Ports = { udpListeners: [], portClaims: [], problems: [], notices: [] };
    if (name) Object.assign(result, resolveUdp({ kind: 'ConfigMap', ...name }, lookup, environment));
    const budget = new StreamBudget(environment);
    for (const claim of this.streams.claims(environment, 'UDP'))
      attempt(result.problems, claim.object, 'degraded', () =>
        addStream(claim, result, { ...environment, lookup }, budget),
      );
    update.publish(this.reads, STEP, lookup, result);
  }

  readsOf(object: ObjectRef): string[] {
    const keys = this.reads.of(STEP);
    return object.kind === 'ConfigMap' && keys.includes(refKey(object)) ? [...keys] : [];
  }
}

function resolveUdp(object: ObjectRef, lookup: Lookup, environment: Environment): Ports {
  const problems: Problem[] = [];
  const notices: Problem[] = [];
  const { settings } = environment.base;
  const found = lookup.get('ConfigMap', object);
  if (!found) {
    const message = 'The ConfigMap of UDP ports does not exist; create it or correct --udp-services-configmap.';
    problems.push({ object, reason: 'ConfigMapNotFound', message, effect: 'degraded' });
  }
  const listenerFor = (key: string, text: string): UdpListener => {
    const refusal = lookup.refusal(object);
    if (refusal !== undefined) throw new Unusable('Rejected', `The proxy refused it (${refusal}); correct it`);
    const { port, namespace, service } = parseEntry(key, text);
    if (port === environment.options.httpsPort && offersHttp3(environment))
      throw new Unusable('PortConflict', `Port ${port} is used for HTTP/3; choose another`);
    const pool = attempt(problems, object, 'lost', () => servicePool({ ...environment, lookup }, namespace, service));
    if (pool?.endpoints.length === 0) notices.push(noEndpoints(object, namespace, service));
    return {
      name: `udp:${safeName(port, namespace, service.name)}`,
      owner: object,
      port,
      groups: [{ weight: 1, endpoints: pool?.endpoints ?? [] }],
      idleTimeout: settings.tunnelTimeout,
      replies: settings.udpReplies,
      logFormat: settings.tcpLogFormat,
      unlogged: !settings.tcpAccessLog,
      logLine: tcpLogLine(settings, `udp-${namespace}-${service.name}-${service.port}`, 'UDP'),
    };
  };
  const data = found?.data ?? {};
  const udpListeners = Object.keys(data)
    .sort()
    .flatMap((key) => attempt(problems, object, 'lost', () => listenerFor(key, String(data[key]).trim())) ?? []);
  const portClaims = udpListeners.map(({ port }) => ({ protocol: 'UDP' as const, port, age: '' }));
  return { udpListeners, portClaims, problems, notices };
}

function addStream(
  claim: StreamClaim,
  { udpListeners, portClaims }: Ports,
  finder: Finder & Environment,
  budget: StreamBudget,
): void {
  const { object, age, server } = claim;
  const { port, idleTimeout, replies } = server;
  const { settings } = finder.base;
  checkPermitted(claim, finder);
  const refusal = finder.lookup.refusal(object);
  if (refusal !== undefined) throw new Unusable('Rejected', `The proxy refused it (${refusal}); correct it`);
  portClaims.push({ protocol: 'UDP', port, age });
  const gateways = finder.lookup
    .list('GatewayPlacement')
    .flatMap(({ ports }) => Object.entries(ports).flatMap(([key, own]) => (key.startsWith('UDP/') ? own : [])));
  if (gateways.includes(port) || udpListeners.some((each) => each.port === port))
    throw new Unusable('PortConflict', `UDP port ${port} is in use; choose another`);
  const name = safeName(port, object.namespace, object.name);
  udpListeners.push({
    name: `udp:${name}`,
    owner: object,
    port,
    groups: server.pools.map((pool) => ({ weight: 1, endpoints: streamEndpoints(claim, pool, finder, budget) })),
    idleTimeout: idleTimeout ?? settings.tunnelTimeout,
    replies,
    logFormat: settings.tcpLogFormat,
    unlogged: !settings.tcpAccessLog,
    logLine: tcpLogLine(settings, `udp-${name}`, 'UDP'),
  });
}

/** ingress-nginx lets `:PROXY` follow as for TCP, and ignores it. */
function parseEntry(key: string, text: string): { port: number; namespace: string; service: ServicePort } {
  const [, namespace, name = '', port = ''] =
    /^([a-z0-9-]+)\/([a-z0-9-]+):([\w-]+)(?::(?:PROXY)?){0,2}$/.exec(text) ?? [];
  if (!namespace || !/^[1-9]\d*$/.test(key) || +key > 65535) {
    throw new Unusable(
      'InvalidSpec',
      `${quoted(`${key}: ${text}`)} is not understood; write PORT: namespace/service:port`,
    );
  }
  return { port: +key, namespace, service: { name, port: /^\d+$/.test(port) ? +port : port, protocol: 'UDP' } };
}
