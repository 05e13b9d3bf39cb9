import type { Problem } from '../plan.ts';
import { type TcpServiceSpec, tcpServiceSpec } from '../settings/resources.ts';
import { BadValue, NOWHERE, addressRange, quoted } from '../settings/values.ts';
import type { ObjectRef } from '../source/store.ts';
import { type Certificate, tlsCertificate } from './certificates.ts';
import { type Endpoint, servicePool } from './endpoints.ts';
import type { Environment } from './environment.ts';
import { defaultCertificate } from './listeners.ts';
import type { Lookup } from './lookup.ts';
import { nameOf, safeName } from './names.ts';
import { ageOf, byAge } from './route.ts';
import { Unusable, attempt } from './unusable.ts';

export interface TcpRoute {
  object: ObjectRef;
  name: string;
  spec: TcpServiceSpec;
  /** Set when the proxy ends TLS. */
  certificate: Certificate | undefined;
  endpoints: Endpoint[];
}

export interface TcpRoutes {
  routes: TcpRoute[];
  served: ObjectRef[];
  problems: Problem[];
}

interface Claim {
  object: ObjectRef;
  namespace: string;
  spec: TcpServiceSpec;
  defaultTls?: boolean;
}

/** The administrator's ConfigMap gets its ports first, then TCPServices from the oldest on. */
export function resolveTcp(lookup: Lookup, environment: Environment): TcpRoutes {
  const { httpPort, httpsPort, statsPort, healthPort, peers, tcpServicesConfigMap } = environment.options;
  const problems: Problem[] = [];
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
  for (const { object, spec } of resources.sort(byAge)) {
    attempt(problems, object, 'lost', () =>
      claims.push({ object, namespace: object.namespace, spec: checkedSpec(spec) }),
    );
  }
  const taken = new Map(
    [httpPort, httpsPort, statsPort, healthPort, peers?.port].map((port) => [port, 'Fairlead itself']),
  );
  const routes = claims.flatMap(({ object, namespace, spec, defaultTls }) => {
    const route = attempt(problems, object, 'lost', (): TcpRoute => {
      const refusal = lookup.refusal(object);
      if (refusal !== undefined) throw new Unusable('Rejected', `The proxy refused it (${refusal}); correct it`);
      if (taken.has(spec.port))
        throw new Unusable('PortConflict', `Port ${spec.port} is used by ${taken.get(spec.port)}; choose another`);
      taken.set(spec.port, `${object.kind} ${nameOf(object)}`);
      const certificate = spec.tls && tlsCertificate(lookup, { namespace, name: spec.tls.secretName });
      const pool = attempt(problems, object, 'lost', () =>
        servicePool({ ...environment, lookup }, namespace, spec.service),
      );
      const name = `tcp:${safeName(spec.port, namespace, spec.service.name)}`;
      return {
        object,
        name,
        spec,
        certificate: defaultTls ? defaultCertificate(lookup, environment, []) : certificate,
        endpoints: pool?.endpoints ?? [],
      };
    });
    return route ?? [];
  });
  return { routes, served: resources.map(({ object }) => object), problems };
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
