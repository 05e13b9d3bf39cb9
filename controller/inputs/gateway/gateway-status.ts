import type { Problem, StatusChange } from '../../plan.ts';
import type { GatewayApiBundle } from '../../source/store.ts';
import { type Fault, type Observed, type StatusCondition, condition, problemOf, unless } from './conditions.ts';
import { type Gateway, type Parent, clientCertificateFault } from './gateway.ts';
import { covers } from './hostnames.ts';
import { type Listener, endsTls, isValid, portKey } from './listener.ts';
import { GROUP } from './specs.ts';

const FEATURES = [
  'BackendTLSPolicy',
  'BackendTLSPolicySANValidation',
  'GRPCRoute',
  'GRPCRouteNamedRouteRule',
  'Gateway',
  'GatewayAddressEmpty',
  'GatewayBackendClientCertificate',
  'GatewayFrontendClientCertificateValidation',
  'GatewayFrontendClientCertificateValidationInsecureFallback',
  'GatewayHTTPListenerIsolation',
  'GatewayHTTPSListenerDetectMisdirectedRequests',
  'GatewayInfrastructurePropagation',
  'GatewayPort8080',
  'GatewayStaticAddresses',
  'HTTPRoute',
  'HTTPRoute303RedirectStatusCode',
  'HTTPRoute307RedirectStatusCode',
  'HTTPRoute308RedirectStatusCode',
  'HTTPRouteBackendProtocolH2C',
  'HTTPRouteBackendProtocolWebSocket',
  'HTTPRouteBackendRequestHeaderModification',
  'HTTPRouteBackendTimeout',
  'HTTPRouteCORS',
  'HTTPRouteDestinationPortMatching',
  'HTTPRouteHostRewrite',
  'HTTPRouteMethodMatching',
  'HTTPRouteNamedRouteRule',
  'HTTPRouteParentRefPort',
  'HTTPRoutePathRedirect',
  'HTTPRoutePathRewrite',
  'HTTPRoutePortRedirect',
  'HTTPRouteQueryParamMatching',
  'HTTPRouteRequestMirror',
  'HTTPRouteRequestMultipleMirrors',
  'HTTPRouteRequestPercentageMirror',
  'HTTPRouteRequestTimeout',
  'HTTPRouteResponseHeaderModification',
  'HTTPRouteRetry',
  'HTTPRouteRetryBackendTimeout',
  'HTTPRouteRetryConnectionError',
  'HTTPRouteSchemeRedirect',
  'ListenerSet',
  'ReferenceGrant',
  'TCPRoute',
  'TLSRoute',
  'TLSRouteModeMixed',
  'TLSRouteModeTerminate',
  'UDPRoute',
];
const NEEDS_OUR_PROXY = /^UDPRoute$|Mirror|SANValidation|RetryBackendTimeout/;

const SUPPORTED_RELEASE = /^v1\.6\.\d+$/;

/** CRDs of another release are served as far as their fields are known. */
export function versionFault({ releases = {} }: GatewayApiBundle): Fault | undefined {
  const others = new Map<string, string[]>();
  for (const [kind, release] of Object.entries(releases))
    if (!SUPPORTED_RELEASE.test(release)) others.set(release, [...(others.get(release) ?? []), kind]);
  if (others.size === 0) return undefined;
  const found = [...others].map(([release, kinds]) => `${release || 'no named release'} (${kinds.join(', ')})`);
  const message = `Fairlead supports Gateway API v1.6, and the cluster has CRDs of ${found.join(' and of ')}. The fields that v1.6 has too are served.`;
  return { reason: 'UnsupportedVersion', message };
}

function versionCondition(own: Observed, bundle: GatewayApiBundle): StatusCondition {
  const known = unless(own, 'SupportedVersion', versionFault(bundle), "The cluster's CRDs are those of v1.6.");
  if (bundle.releases) return known;
  const message = "The controller has no right to get Gateway API's CustomResourceDefinitions.";
  return { ...known, status: 'Unknown', reason: 'Pending', message };
}

export function classStatus(
  own: Observed & { fault?: Fault },
  stock: boolean,
  bundle: GatewayApiBundle | undefined,
): StatusChange {
  const features = FEATURES.filter((name) => !stock || !NEEDS_OUR_PROXY.test(name));
  const conditions = [unless(own, 'Accepted', own.fault, 'Fairlead serves the Gateways of this class.')];
  if (bundle) conditions.push(versionCondition(own, bundle));
  return { object: own.ref, status: { conditions, supportedFeatures: features.map((name) => ({ name })) } };
}

const PENDING: Fault = { reason: 'AddressNotAssigned', message: 'It has no address yet.' };

/** Where the Gateway has been given other ports but not this one, someone else has it. */
function whyUnaccepted(listener: Listener, { placement, unaccepted }: Gateway): Fault | undefined {
  if (listener.unaccepted || unaccepted || !isValid(listener) || listener.boundPort) return listener.unaccepted;
  if (!placement || placement.fault) return undefined;
  return { reason: 'PortUnavailable', message: `Port ${portKey(listener)} is in use or cannot be had; use another.` };
}

function listenerConditions(listener: Listener, gateway: Gateway): StatusCondition[] {
  const { owner, conflict, unresolved } = listener;
  const unaccepted = whyUnaccepted(listener, gateway);
  const cause = unaccepted ?? gateway.unaccepted ?? (isValid(listener) ? undefined : unresolved);
  const waiting = { reason: 'Pending', message: (gateway.placement?.fault ?? PENDING).message };
  const unprogrammed = conflict ?? (cause && { reason: 'Invalid', message: cause.message }) ?? waiting;
  const overlap =
    endsTls(listener) &&
    listener.hostname !== '*' &&
    gateway.serving.some(
      (other) =>
        other !== listener &&
        endsTls(other) &&
        other.spec.port === listener.spec.port &&
        other.hostname !== '*' &&
        (covers(other.hostname, listener.hostname) || covers(listener.hostname, other.hostname)),
    );
  const overlapping = {
    reason: 'OverlappingHostnames',
    message: 'Its host name overlaps that of another listener, so a client that reuses a connection can get a 421.',
  };
  return [
    unless(owner, 'Accepted', unaccepted, 'The listener is valid.'),
    unless(owner, 'Programmed', listener.boundPort ? undefined : unprogrammed, 'The proxy listens for it.'),
    unless(owner, 'ResolvedRefs', unresolved, 'All that it names was found.'),
    condition(
      owner,
      'Conflicted',
      Boolean(conflict),
      conflict ?? { reason: 'NoConflicts', message: 'It has its port and host name to itself.' },
    ),
    ...(overlap ? [condition(owner, 'OverlappingTLSConfig', true, overlapping)] : []),
  ];
}

/** `usable` says which listeners are enough for their parent to be accepted. */
function acceptance(parent: Parent, usable: Listener[]): StatusCondition {
  if (parent.unaccepted) return condition(parent, 'Accepted', false, parent.unaccepted);
  const bad = parent.listeners.filter((listener) => !isValid(listener)).map(({ spec }) => spec.name);
  if (bad.length === 0) return unless(parent, 'Accepted', undefined, 'Fairlead serves it.');
  const message = `These listeners are not valid: ${bad.join(', ')}. Their own conditions say why.`;
  return condition(parent, 'Accepted', usable.length > 0, { reason: 'ListenersNotValid', message });
}

/** The statuses of a Gateway and its ListenerSets. `routesOn` counts the routes that a listener has accepted. */
export function gatewayStatuses(gateway: Gateway, routesOn: (listener: Listener) => number): StatusChange[] {
  const { placement, spec } = gateway;
  const listenersOf = ({ listeners }: Parent) =>
    listeners.map((listener) => ({
      name: listener.spec.name,
      supportedKinds: listener.kinds.map((kind) => ({ group: GROUP, kind })),
      attachedRoutes: routesOn(listener),
      conditions: listenerConditions(listener, gateway),
    }));
  const unplaced = placement?.fault ?? (placement?.addresses.length ? undefined : PENDING);
  const sets = gateway.sets.map((set) => {
    const accepted = acceptance(set, set.listeners.filter(isValid));
    const waiting = unplaced && { reason: 'Pending', message: unplaced.message };
    const programmed = unless(
      set,
      'Programmed',
      accepted.status === 'False' ? accepted : waiting,
      'The proxy serves it.',
    );
    return { object: set.ref, status: { conditions: [accepted, programmed], listeners: listenersOf(set) } };
  });
  const accepted = acceptance(
    gateway,
    gateway.listeners.filter(({ unaccepted }) => !unaccepted),
  );
  const invalid = accepted.status === 'False' ? { reason: 'Invalid', message: accepted.message } : undefined;
  const { frontend } = spec.tls ?? {};
  const insecure = [frontend?.default, ...(frontend?.perPort ?? []).map(({ tls }) => tls)].some(
    (each) => each?.validation?.mode === 'AllowInsecureFallback',
  );
  const fallback = { reason: 'ConfigurationChanged', message: 'Clients without a valid certificate are let in.' };
  const unresolved = gateway.listeners.some((listener) => listener.unresolved)
    ? {
        reason: 'ListenersNotResolved',
        message: 'Some listeners name what cannot be used. Their own conditions say what.',
      }
    : undefined;
  const status = {
    addresses: invalid ? [] : (placement?.addresses ?? []),
    conditions: [
      accepted,
      unless(gateway, 'Programmed', invalid ?? unplaced, 'The proxy serves it.'),
      unless(gateway, 'ResolvedRefs', clientCertificateFault(gateway) ?? unresolved, 'All that it names was found.'),
      ...(insecure ? [condition(gateway, 'InsecureFrontendValidationMode', true, fallback)] : []),
    ],
    listeners: listenersOf(gateway),
    attachedListenerSets: sets.filter((set) => set.status.conditions[0]?.status === 'True').length,
  };
  return [{ object: gateway.ref, status }, ...sets];
}

export function gatewayProblems(gateway: Gateway): Problem[] {
  const problems = [gateway, ...gateway.sets].flatMap(({ ref, unaccepted, listeners }) => [
    ...(unaccepted ? [problemOf(ref, unaccepted, 'lost')] : []),
    ...listeners.flatMap((listener) => {
      const unaccepted = whyUnaccepted(listener, gateway);
      const fault = unaccepted ?? listener.unresolved;
      const served = isValid(listener) && !unaccepted;
      return fault ? problemOf(ref, fault, served ? 'degraded' : 'lost', `Listener ${listener.spec.name}`) : [];
    }),
  ]);
  const { fault } = gateway.placement ?? {};
  if (fault && fault !== gateway.unaccepted) problems.push(problemOf(gateway.ref, fault, 'lost'));
  const client = clientCertificateFault(gateway);
  return client ? [...problems, problemOf(gateway.ref, client, 'degraded', 'tls.backend')] : problems;
}
