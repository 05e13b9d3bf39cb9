import type { PlacedRule } from '../inputs/ingress/rule.ts';
import { type ServicePort, listedPort, servicePool } from '../inputs/objects/endpoints.ts';
import type { Environment } from '../inputs/objects/environment.ts';
import type { Lookup } from '../inputs/objects/lookup.ts';
import { attempt } from '../inputs/objects/unusable.ts';
import type { Problem } from '../plan.ts';
import type { ObjectRef } from '../source/store.ts';
import type { Differences } from './differences.ts';

/** What every step of a conversion reads, and where it notes what it cannot carry over. */
export interface Source {
  lookup: Lookup;
  environment: Environment;
  differences: Differences;
}

export interface BackendRef {
  namespace: string;
  name: string;
  port: number;
  weight?: number;
}

function poolOf(owner: ObjectRef, service: ServicePort, { lookup, environment }: Source, problems: Problem[] = []) {
  return attempt(problems, owner, 'lost', () => servicePool({ ...environment, lookup }, owner.namespace, service));
}

/** The API takes only a port's number. Undefined where the Service is needed to find it, and cannot tell. */
export function backendRefOf(owner: ObjectRef, service: ServicePort, source: Source): BackendRef | undefined {
  const { namespace } = owner;
  const { name } = service;
  const found = source.lookup.get('Service', { namespace, name });
  const port = typeof service.port === 'number' ? service.port : found && listedPort(found, service)?.port;
  const valid = port !== undefined && Number.isInteger(port) && port > 0 && port < 65536 && /^.{1,253}$/.test(name);
  const problems: Problem[] = [];
  poolOf(owner, service, source, problems);
  const outcome = valid
    ? 'Until then its routes answer 500, and what the Service says of itself is not converted.'
    : "Without the port's number, its routes answer 503.";
  for (const { message } of problems) source.differences.add(owner, 'NoService', `${message} ${outcome}`);
  return valid ? { namespace, name, port } : undefined;
}

export function defaultBackendRef(source: Source): BackendRef | undefined {
  const service = source.environment.base.settings.defaultBackend;
  return service && backendRefOf({ ...service, kind: 'Service' }, { name: service.name, port: undefined }, source);
}

export function hasEndpoints({ rule: { ingress, service } }: PlacedRule, source: Source): boolean {
  return Boolean(service && poolOf(ingress.ref, service, source)?.endpoints.length);
}
