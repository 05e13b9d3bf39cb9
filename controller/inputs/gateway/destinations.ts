import { nameOf } from '../../model/names.ts';
import type { Servers } from '../../model/servers.ts';
import type { Problem } from '../../plan.ts';
import type { Reference } from '../../settings/values.ts';
import { expectsTls, noEndpoints, servicePool } from '../objects/endpoints.ts';
import type { Environment } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import type { Scope } from './attachment.ts';
import { backendTlsOf } from './backend-tls.ts';
import { type Fault, problemOf } from './conditions.ts';
import { whyNotPermitted } from './permissions.ts';
import type { GatewayRoute } from './route.ts';
import type { BackendReference } from './specs.ts';
import { isFault, orFault } from './trust.ts';

/** Looks up what one route's `backendRefs` and mirrors name, and keeps what there is to say about them. */
export class Destinations {
  /** For the condition `ResolvedRefs`. */
  readonly unresolved: Fault[] = [];
  readonly problems: Problem[] = [];
  readonly notices: Problem[] = [];
  private readonly found = new Set<BackendReference>();

  constructor(
    readonly route: GatewayRoute,
    readonly lookup: Lookup,
    readonly environment: Environment,
  ) {}

  refuse(fault: Fault): undefined {
    this.unresolved.push(fault);
    this.problems.push(problemOf(this.route.ref, fault, 'lost'));
  }

  close(fault: Fault): undefined {
    this.problems.push(problemOf(this.route.ref, fault, 'closed'));
  }

  /** Notes what there is to say about a reference, unless it has been followed to some servers already. */
  check(to: BackendReference): void {
    if (!this.found.has(to)) this.servers(to, undefined);
  }

  /** Undefined for a reference that is not valid. Without a scope, the bytes go on as they are, in no TLS of ours. */
  servers(to: BackendReference, scope: Scope | undefined, viaClusterIp = false): Servers | undefined {
    const { route, lookup, environment } = this;
    if (to.group !== '' || to.kind !== 'Service') {
      return this.refuse({
        reason: 'InvalidKind',
        message: `Only a Service can be a backend, not the ${to.kind} ${to.name}.`,
      });
    }
    const service = serviceOf(route, to);
    const finder = { ...environment, lookup };
    const target = { name: to.name, port: to.port, protocol: route.kind === 'UDPRoute' ? ('UDP' as const) : undefined };
    const pool =
      whyNotPermitted(route.ref, to, lookup) ??
      (to.port
        ? orFault('BackendNotFound', () => servicePool(finder, service.namespace, target, viaClusterIp))
        : { reason: 'BackendNotFound', message: `The reference to Service ${nameOf(service)} has no port; add one.` });
    if (isFault(pool)) return this.refuse(pool);
    if (pool.endpoints.length === 0) this.notices.push(noEndpoints(route.ref, service.namespace, target));
    else if (!viaClusterIp) this.found.add(to);
    const servers = { endpoints: pool.endpoints };
    if (!scope) return servers;
    const http = route.kind === 'HTTPRoute' || route.kind === 'GRPCRoute';
    const http2 = route.kind === 'GRPCRoute' || (http && pool.cleartextHttp2);
    const portName = lookup.get('Service', service)?.spec?.ports?.find(({ port }) => port === to.port)?.name;
    const implied = http && expectsTls(finder, service.namespace, target) ? {} : undefined;
    const tls = backendTlsOf(service, portName, lookup, environment) ?? implied;
    if (!tls) return { ...servers, http2 };
    const { clientCertificate: certificate } = scope;
    if (isFault(tls)) return this.close(tls);
    if (certificate && isFault(certificate)) return this.close(certificate);
    return { ...servers, http2, tls: { ...tls, certificate } };
  }
}

export function serviceOf({ ref }: GatewayRoute, { namespace = ref.namespace, name }: BackendReference): Reference {
  return { namespace, name };
}
