import { nameOf } from '../../model/names.ts';
import type { Certificate } from '../../model/servers.ts';
import { GATEWAY_CONTROLLER, type GatewayNeeds, type PlanOptions } from '../../plan.ts';
import type { CustomObject, GatewayPlacement, ObjectRef } from '../../source/store.ts';
import { offersHttp3 } from '../actions/http3.ts';
import { ageOf, byAge } from '../objects/age.ts';
import type { Environment } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import type { Fault, Observed } from './conditions.ts';
import { type Listener, isValid, markConflicts, portKey, readListener } from './listener.ts';
import { admits } from './permissions.ts';
import { type GatewaySpec, classSpec, gatewaySpec, listenerSetSpec, parsed } from './specs.ts';
import { certificateOf, isFault } from './trust.ts';

/** A Gateway or a ListenerSet: what a route can name as its parent. */
export interface Parent extends Observed {
  listeners: Listener[];
  /** Why it is not accepted, whatever its listeners are like. */
  unaccepted?: Fault;
}

/** A Gateway of one of our classes. */
export interface Gateway extends Parent {
  spec: GatewaySpec;
  sets: Parent[];
  /** The listeners for which the proxy listens, those of its ListenerSets included. */
  serving: Listener[];
  /** What it shows to the backends that it reaches over TLS. */
  clientCertificate: Certificate | Fault | undefined;
  placement: GatewayPlacement | undefined;
  needs: GatewayNeeds | undefined;
  /** Whether its annotation asks us to obtain its certificates. */
  ordersCertificates: boolean;
}

export const controllerName = (options: PlanOptions) => options.gatewayController ?? GATEWAY_CONTROLLER;

export function observed(kind: ObjectRef['kind'], { metadata }: CustomObject): Observed {
  return { ref: { kind, namespace: metadata.namespace, name: metadata.name }, generation: metadata.generation };
}

/** Undefined for a class that is not ours. */
export function readClass(
  name: string,
  lookup: Lookup,
  options: PlanOptions,
): (Observed & { fault?: Fault }) | undefined {
  const object = lookup.get('GatewayClass', { namespace: '', name });
  const spec = classSpec.safeParse(object?.spec).data;
  if (!object || spec?.controllerName !== controllerName(options)) return undefined;
  const message =
    "This controller takes no parameters; remove parametersRef, and use the controller's ConfigMap or a RoutePolicy.";
  return { ...observed('GatewayClass', object), fault: spec.parametersRef && { reason: 'InvalidParameters', message } };
}

/** Undefined for a Gateway that is not ours. `sets` are the ListenerSets that name it. */
export function readGateway(
  ref: ObjectRef,
  sets: ObjectRef[],
  lookup: Lookup,
  environment: Environment,
): Gateway | undefined {
  const { options } = environment;
  const object = lookup.get('Gateway', ref);
  const className = gatewaySpec.pick({ gatewayClassName: true }).safeParse(object?.spec).data?.gatewayClassName;
  const gatewayClass = className && readClass(className, lookup, options);
  if (!object || !gatewayClass) return undefined;
  const result = parsed(gatewaySpec, object.spec, 'spec');
  const spec = 'value' in result ? result.value : gatewaySpec.parse({ gatewayClassName: className });
  const self = observed('Gateway', object);
  const wanted = spec.tls?.backend?.clientCertificateRef;
  const gateway: Gateway = {
    ...self,
    spec,
    listeners: spec.listeners.map((each) => readListener(each, self, { ref, spec }, lookup)),
    unaccepted: 'fault' in result ? { reason: 'Invalid', message: `${result.fault}.` } : gatewayClass.fault,
    sets: [],
    serving: [],
    clientCertificate: wanted && certificateOf(ref, wanted, 'InvalidClientCertificateRef', lookup),
    placement: lookup.get('GatewayPlacement', ref),
    needs: undefined,
    ordersCertificates: Boolean(options.acme) && object.metadata.annotations?.['kubernetes.io/tls-acme'] === 'true',
  };
  if (spec.infrastructure.parametersRef) {
    const message = 'This controller takes no parameters; remove infrastructure.parametersRef.';
    gateway.unaccepted ??= { reason: 'InvalidParameters', message };
  }
  gateway.sets = sets
    .flatMap((each) => lookup.get('ListenerSet', each) ?? [])
    .map((set) => ({ set, age: ageOf(set.metadata) }))
    .sort(byAge)
    .map(({ set }) => readListenerSet(set, gateway, lookup));
  const groups = [gateway, ...gateway.sets].map(({ listeners }) => listeners);
  markConflicts(groups);
  if (!gateway.unaccepted) place(gateway, object, groups.flat(), lookup, environment);
  return gateway;
}

function readListenerSet(object: CustomObject, gateway: Gateway, lookup: Lookup): Parent {
  const self = observed('ListenerSet', object);
  const refused = (reason: string, message: string) => ({ ...self, listeners: [], unaccepted: { reason, message } });
  const title = `Gateway ${nameOf(gateway.ref)}`;
  if (!admits(gateway.spec.allowedListeners.namespaces, gateway.ref.namespace, self.ref.namespace, lookup)) {
    return refused('NotAllowed', `${title} takes no ListenerSets from this namespace; see its allowedListeners.`);
  }
  if (gateway.unaccepted) return refused('ParentNotAccepted', `${title} is not accepted; see its status.`);
  const result = parsed(listenerSetSpec, object.spec, 'spec');
  if ('fault' in result) return refused('Invalid', `${result.fault}.`);
  return { ...self, listeners: result.value.listeners.map((each) => readListener(each, self, gateway, lookup)) };
}

/** Says which ports the Gateway needs, and gives its listeners those that it has got. */
function place(
  gateway: Gateway,
  { metadata }: CustomObject,
  listeners: Listener[],
  lookup: Lookup,
  environment: Environment,
): void {
  const { ref, spec, placement } = gateway;
  const refusal = lookup.refusal(ref);
  for (const listener of listeners) {
    if (listener.transport === 'UDP' && environment.options.engine === 'haproxy') {
      listener.unaccepted ??= {
        reason: 'UnsupportedProtocol',
        message: "UDP needs Fairlead's own proxy, not stock HAProxy.",
      };
    }
  }
  const valid = listeners.filter(isValid);
  const ports = new Map(valid.map((each) => [portKey(each), { protocol: each.transport, port: each.spec.port }]));
  // HTTP/3 takes the UDP port of the same number, unless a listener has that.
  const withHttp3 = offersHttp3(environment)
    ? valid.filter((each) => each.spec.protocol === 'HTTPS' && !ports.has(`UDP/${each.spec.port}`))
    : [];
  for (const listener of withHttp3) {
    const { port } = listener.spec;
    ports.set(`UDP/${port}`, { protocol: 'UDP', port });
    listener.quicPort = placement?.ports[`UDP/${port}`];
  }
  gateway.needs = {
    gateway: ref,
    uid: metadata.uid,
    age: ageOf(metadata),
    ports: [...ports.values()],
    addresses: spec.addresses.map(({ type, value }) => ({ type, value })),
    labels: spec.infrastructure.labels,
    annotations: spec.infrastructure.annotations,
  };
  if (placement?.fault?.reason === 'UnsupportedAddress') gateway.unaccepted = placement.fault;
  for (const listener of gateway.unaccepted ? [] : valid) {
    if (refusal !== undefined) {
      listener.unaccepted = {
        reason: 'PortUnavailable',
        message: `The proxy refused this Gateway's listeners (${refusal}).`,
      };
    } else listener.boundPort = placement?.ports[portKey(listener)];
  }
  gateway.serving = valid.filter(({ boundPort }) => boundPort !== undefined);
}

export function clientCertificateFault({ clientCertificate }: Gateway): Fault | undefined {
  return clientCertificate && isFault(clientCertificate) ? clientCertificate : undefined;
}
