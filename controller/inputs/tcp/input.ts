import type { Problem } from '../../plan.ts';
import { type TcpServiceSpec, tcpServiceSpec } from '../../settings/resources.ts';
import { BadValue, NOWHERE, addressRange, quoted } from '../../settings/values.ts';
import { type ObjectRef, refKey } from '../../source/store.ts';
import type { StreamListener, TcpListener } from '../../model/listeners.ts';
import type { TcpBackend } from '../../model/routes.ts';
import { nameOf, safeName } from '../../model/names.ts';
import { allowListActions } from '../actions/access.ts';
import { tcpLogLine } from '../actions/logs.ts';
import { tcpRetriesOf } from '../actions/tuning.ts';
import type { BuildResult, Input, Update } from '../input.ts';
import { ageOf, byAge } from '../objects/age.ts';
import { tlsCertificate } from '../objects/certificates.ts';
import { Dependencies } from '../objects/dependencies.ts';
import { noEndpoints, servicePool } from '../objects/endpoints.ts';
import { type Environment, defaultCertificate } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import { Unusable, attempt } from '../objects/unusable.ts';
import { extraPorts } from '../snippets/standalone.ts';
import { StreamBudget, type StreamClaim, type StreamSnippets, checkPermitted } from '../snippets/stream.ts';
import { namedStreamPort, plainStreamPort } from './stream-ports.ts';

interface Claim {
  object: ObjectRef;
  namespace: string;
  spec: TcpServiceSpec;
  defaultTls?: boolean;
  /** The ConfigMap's have none, and go before all others. */
  age?: string;
}

const STEP = ':tcp';

/** Turns TCPServices, the ConfigMap of TCP ports and stream snippets into listeners. They compete for ports, so all are one step. */
export class TcpInput implements Input {
  private readonly reads = new Dependencies();
  private streamsSeen = 0;

  constructor(private readonly streams: StreamSnippets) {}

  update(update: Update): void {
    const changed = update.changed('TCPService').length > 0 || this.streamsSeen !== this.streams.version;
    this.streamsSeen = this.streams.version;
    if (!update.everything && !changed && update.stale(this.reads).size === 0) return;
    const lookup = update.lookup();
    const streams = this.streams.claims(update.environment, 'TCP');
    update.publish(this.reads, STEP, lookup, resolveTcp(lookup, update.environment, streams));
  }

  readsOf(object: ObjectRef): string[] {
    const keys = this.reads.of(STEP);
    // A TCPService names only objects of its own namespace, and the ConfigMap those of any.
    if (object.kind === 'TCPService') return keys.filter((key) => key.includes(`${object.namespace}/`));
    return object.kind === 'ConfigMap' && keys.includes(refKey(object)) ? [...keys] : [];
  }
}

/** The administrator's ConfigMap gets its ports first, then the others from the oldest on. */
function resolveTcp(lookup: Lookup, environment: Environment, streams: StreamClaim[]): BuildResult {
  const { httpPort, httpsPort, statsPort, healthPort, admissionPort, peers, tcpServicesConfigMap } =
    environment.options;
  const problems: Problem[] = [];
  const notices: Problem[] = [];
  const claims: Claim[] = [];
  if (tcpServicesConfigMap) {
    const object: ObjectRef = { kind: 'ConfigMap', ...tcpServicesConfigMap };
    const found = lookup.get('ConfigMap', object);
    if (!found) {
      const message = 'The ConfigMap of TCP ports does not exist; create it or correct --tcp-services-configmap.';
      problems.push({ object, reason: 'ConfigMapNotFound', message, effect: 'degraded' });
    }
    const data = found?.data ?? {};
    for (const key of Object.keys(data).sort()) {
      attempt(problems, object, 'lost', () => claims.push(configMapClaim(object, key, String(data[key]).trim())));
    }
  }
  const resources = lookup.list('TCPService').map(({ metadata, spec }) => ({
    object: { kind: 'TCPService' as const, namespace: metadata.namespace, name: metadata.name },
    age: ageOf(metadata),
    spec,
  }));
  for (const { object, spec, age } of resources.sort(byAge)) {
    attempt(problems, object, 'lost', () =>
      claims.push({ object, namespace: object.namespace, spec: checkedSpec(spec), age }),
    );
  }
  const taken = new Map(
    [
      httpPort,
      httpsPort,
      statsPort,
      healthPort,
      admissionPort,
      peers?.port,
      ...extraPorts(environment, []).map(({ port }) => port),
    ].map((port) => [port, 'Fairlead itself']),
  );
  for (const { metadata, ports } of lookup.list('GatewayPlacement')) {
    for (const [key, port] of Object.entries(ports))
      if (key.startsWith('TCP/')) taken.set(port, `Gateway ${nameOf(metadata)}`);
  }
  const permitted = streams.filter((claim) =>
    attempt(problems, claim.object, 'degraded', () => checkPermitted(claim, environment)),
  );
  const wishes = [
    ...claims.map((claim) => ({ claim, port: claim.spec.port, age: claim.age ?? '' })),
    ...permitted.map((claim) => ({ claim, port: claim.server.port, age: claim.age })),
  ].sort(byAge);
  const portClaims = wishes.map(({ port, age }) => ({ protocol: 'TCP' as const, port, age }));
  const budget = new StreamBudget(environment);
  const streamListeners: StreamListener[] = [];
  const backends: TcpBackend[] = [];
  const tcpListeners = wishes.flatMap(({ claim, port }) => {
    const { object } = claim;
    const listener = attempt(problems, object, 'lost', (): TcpListener | undefined => {
      const refusal = lookup.refusal(object);
      if (refusal !== undefined) throw new Unusable('Rejected', `The proxy refused it (${refusal}); correct it`);
      if (taken.has(port))
        throw new Unusable('PortConflict', `Port ${port} is used by ${taken.get(port)}; choose another`);
      taken.set(port, `${object.kind} ${nameOf(object)}`);
      if ('server' in claim) {
        const finder = { ...environment, lookup };
        if (!claim.server.byServerName) return plainStreamPort(claim, finder, budget);
        const named = namedStreamPort(claim, finder, budget, problems);
        streamListeners.push(named.listener);
        backends.push(...named.backends);
        return undefined;
      }
      const { namespace, spec, defaultTls } = claim;
      const certificate = spec.tls && tlsCertificate(lookup, { namespace, name: spec.tls.secretName });
      const pool = attempt(problems, object, 'lost', () =>
        servicePool({ ...environment, lookup }, namespace, spec.service),
      );
      if (pool?.endpoints.length === 0) notices.push(noEndpoints(object, namespace, spec.service));
      const { settings } = environment.base;
      return {
        port: spec.port,
        proxyProtocol: spec.acceptProxyProtocol ?? false,
        certificate: defaultTls ? defaultCertificate(lookup, environment, []) : certificate,
        logFormat: settings.tcpLogFormat,
        unlogged: !settings.tcpAccessLog,
        logLine: tcpLogLine(settings, `tcp-${namespace}-${spec.service.name}-${spec.service.port}`),
        backend: {
          name: `tcp:${safeName(spec.port, namespace, spec.service.name)}`,
          owner: object,
          actions: allowListActions({ allowList: spec.allowList }),
          servers: {
            endpoints: pool?.endpoints ?? [],
            tls: spec.backendTls ? {} : undefined,
            proxyProtocol: spec.sendProxyProtocol,
          },
          idleTimeout: settings.tunnelTimeout,
          ...tcpRetriesOf(settings),
        },
      };
    });
    return listener ?? [];
  });
  return {
    tcpListeners,
    streamListeners,
    backends,
    portClaims,
    served: resources.map(({ object }) => object),
    problems,
    notices,
  };
}

function checkedSpec(input: unknown): TcpServiceSpec {
  const { data, error } = tcpServiceSpec.safeParse(input);
  if (error) {
    const faults = error.issues.map(({ path, message }) => `${['spec', ...path].join('.')}: ${message}`);
    throw new Unusable('InvalidSpec', `${faults.join('; ')}; correct it`);
  }
  try {
    return {
      ...data,
      allowList: data.allowList?.map((range) => addressRange.parse(range, NOWHERE)),
    };
  } catch (fault) {
    throw fault instanceof BadValue ? new Unusable('InvalidSpec', `spec.allowList: ${fault.message}`) : fault;
  }
}

/** `namespace/name:port[:PROXY][:PROXY]` from ingress-nginx, or `namespace/name:port:ssl` from HAProxy's controller. */
function configMapClaim(object: ObjectRef, key: string, text: string): Claim {
  const [, namespace, name = '', port = '', first = '', second] =
    /^([a-z0-9-]+)\/([a-z0-9-]+):([\w-]+)(?::(PROXY|ssl|)(?::(PROXY|))?)?$/.exec(text) ?? [];
  if (!namespace || !/^[1-9]\d*$/.test(key) || +key > 65535) {
    throw new Unusable(
      'InvalidSpec',
      `${quoted(`${key}: ${text}`)} is not understood; write PORT: namespace/service:port[:PROXY][:PROXY]`,
    );
  }
  const service = { name, port: /^\d+$/.test(port) ? +port : port };
  const spec = {
    port: +key,
    service,
    acceptProxyProtocol: first === 'PROXY',
    sendProxyProtocol: second ? ('v1' as const) : undefined,
  };
  return { object, namespace, spec, defaultTls: first === 'ssl' };
}
