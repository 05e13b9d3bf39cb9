import type { RequestAction, ResponseAction } from '../../model/actions.ts';
import { type Condition, all, any, equals, matches, present } from '../../model/conditions.ts';
import { nameOf } from '../../model/names.ts';
import { escapePattern } from '../../model/path.ts';
import { type Text, header, request, variable } from '../../model/values.ts';
import { makeRewritable } from '../actions/rewrites.ts';
import type { Scope } from './attachment.ts';
import { problemOf } from './conditions.ts';
import { type Destinations, serviceOf } from './destinations.ts';
import type { GatewayRoute } from './route.ts';
import type { BackendReference, Cors, ExternalAuth, Filter, HeaderEdits, PathEdit } from './specs.ts';

export interface FilterActions {
  request: RequestAction[];
  response: ResponseAction[];
}

const USUAL_PORTS = { http: 80, https: 443 };

/** The answer where the specification asks for a 500. A gRPC client must see UNAVAILABLE, which is a 503. */
export function failure({ route }: Destinations, why: string): RequestAction {
  const status = route.kind === 'GRPCRoute' ? 503 : 500;
  return { do: 'respond', status, body: [`${status}: ${why}. The route's status says more.\n`], why };
}

function headerActions({ set, add, remove }: HeaderEdits): (RequestAction & ResponseAction)[] {
  const first = (headers: HeaderEdits['set']) =>
    headers.filter(
      ({ name }, index) => headers.findIndex((each) => each.name.toLowerCase() === name.toLowerCase()) === index,
    );
  return [
    ...first(set).map(({ name, value }) => ({ do: 'set-header', name, value: [value] }) as const),
    ...first(add).map(({ name, value }) => ({ do: 'add-header', name, value: [value] }) as const),
    ...remove.map((name) => ({ do: 'remove-header', name }) as const),
  ];
}

const encoded = (path: string) => path.replace(/[^!-~]+|\\/g, encodeURIComponent);

function pathActions(edit: PathEdit | undefined, prefix: string): RequestAction[] {
  if (!edit) return [];
  if (edit.type === 'ReplaceFullPath') return [{ do: 'set-path', value: [encoded(edit.replaceFullPath) || '/'] }];
  const [from = '', to = ''] = [prefix, edit.replacePrefixMatch].map((path) => path.replace(/\/+$/, ''));
  const start = `^${escapePattern(from)}`;
  return [
    ...makeRewritable(`${start}(?:/|$)`),
    to === ''
      ? { do: 'replace-path', pattern: { trusted: `${start}/?(.*)` }, by: ['/', 1] }
      : { do: 'replace-path', pattern: { trusted: `${start}(.*)` }, by: [encoded(to), 1] },
  ];
}

function redirectActions(filter: Filter & { type: 'RequestRedirect' }, prefix: string): RequestAction[] {
  const { scheme, hostname, port, path, statusCode: status } = filter.requestRedirect;
  const [ownScheme, ownPort] = [request('scheme', 'routed'), request('port', 'routed')];
  const redirect = (portText: Text, when?: Condition): RequestAction => ({
    do: 'redirect',
    status,
    location: [scheme ?? ownScheme, '://', hostname ?? request('host'), ...portText, request('target')],
    why: 'the route redirects',
    when,
  });
  const actions = pathActions(path, prefix);
  if (scheme) return [...actions, redirect(port && port !== USUAL_PORTS[scheme] ? [`:${port}`] : [])];
  // A scheme's usual port is left out, and the scheme is known only with the request.
  const usual = Object.entries(USUAL_PORTS).flatMap(([name, number]) =>
    (port ?? number) === number ? all(equals(ownScheme, name), !port && equals(ownPort, `${number}`)) : [],
  );
  return [
    ...actions,
    ...(usual.length > 0 ? [redirect([], any(...usual))] : []),
    redirect([':', port ? `${port}` : ownPort]),
  ];
}

function originPattern(origins: string[]): string {
  const patterns = origins.map((origin) => {
    if (origin === '*') return '.+';
    const [, start = '', port] = /^(.*?)(:\d+)?$/.exec(origin) ?? [];
    const usual = `:${start.startsWith('https') ? USUAL_PORTS.https : USUAL_PORTS.http}`;
    return escapePattern(start).replaceAll('\\*', '[a-z0-9.-]+') + (port && port !== usual ? port : `(?:${usual})?`);
  });
  return `(?i)^(?:${patterns.join('|')})$`;
}

function corsActions(cors: Cors): FilterActions {
  const { allowOrigins, allowCredentials, allowMethods, allowHeaders, exposeHeaders, maxAge } = cors;
  const asked = (what: string) => header(`access-control-request-${what}`, 'routed');
  const origin = variable('cors_origin');
  const preflight = all(
    equals(request('method', 'routed'), 'OPTIONS'),
    present(asked('method')),
    present(header('origin', 'routed')),
  );
  const set = (name: string, value: Text, when?: Condition): ResponseAction => ({
    do: 'set-header',
    name: `Access-Control-${name}`,
    value,
    when,
  });
  // Browsers ignore a star in a request with credentials, so what was asked for is sent back instead.
  const allow = (name: string, items: string[], what: string): ResponseAction[] => {
    if (items.includes('*')) return [set(name, [asked(what)], present(asked(what)))];
    return items.length > 0 ? [set(name, [items.join(', ')])] : [];
  };
  const exposed = exposeHeaders.filter((name) => name !== '*' || !allowCredentials);
  const allowed: ResponseAction[] = [
    set('Allow-Origin', [origin]),
    ...(allowCredentials ? [set('Allow-Credentials', ['true'])] : []),
    ...(exposed.length > 0 ? [set('Expose-Headers', [exposed.join(', ')])] : []),
    {
      do: 'block',
      when: preflight,
      actions: [
        ...allow('Allow-Methods', allowMethods, 'method'),
        ...allow('Allow-Headers', allowHeaders, 'headers'),
        set('Max-Age', [`${maxAge}`]),
      ],
    },
  ];
  const listed = allowOrigins.length > 0 ? matches(header('origin'), originPattern(allowOrigins)) : any();
  return {
    request: [
      { do: 'keep', name: 'cors_origin', value: header('origin'), when: listed },
      { do: 'respond', status: 204, why: 'the proxy answers CORS preflight requests', when: preflight },
    ],
    response: [
      { do: 'add-header', name: 'Vary', value: ['Origin'] },
      { do: 'block', when: present(origin), actions: allowed },
    ],
  };
}

function upstreamId(route: GatewayRoute, to: BackendReference, scope: Scope): string {
  return `${route.kind} ${nameOf(serviceOf(route, to))} ${to.port} ${scope.id}`;
}

function authAction(auth: ExternalAuth, scope: Scope, destinations: Destinations): RequestAction {
  const { protocol, backendRef, http, grpc, forwardBody } = auth;
  const { route, environment } = destinations;
  const servers = destinations.servers(backendRef, scope);
  if (!servers) return failure(destinations, 'its auth service is not valid');
  if (environment.options.engine === 'haproxy') {
    destinations.close({
      reason: 'UnsupportedValue',
      message: "An ExternalAuth filter needs Fairlead's own proxy, not stock HAProxy, so its rule is closed.",
    });
    return failure(destinations, 'its auth service cannot be asked');
  }
  const service = serviceOf(route, backendRef);
  const id = upstreamId(route, backendRef, scope);
  const common = {
    do: 'authorize',
    bodyLimit: forwardBody.maxSize,
    needs: `the consent of ${nameOf(service)}`,
  } as const;
  if (protocol === 'HTTP') {
    const over = { protocol: 'http', prefix: http.path, take: http.allowedResponseHeaders } as const;
    return { ...common, to: { ...servers, id }, send: http.allowedHeaders, over };
  }
  const authority = servers.tls?.sni ?? `${service.name}.${service.namespace}`;
  const to = { ...servers, http2: true, id: `${id} grpc` };
  return { ...common, to, send: grpc.allowedHeaders, over: { protocol: 'grpc', authority } };
}

function mirrorActions(
  filter: Filter & { type: 'RequestMirror' },
  scope: Scope,
  destinations: Destinations,
): RequestAction[] {
  const { backendRef, percent = 100, fraction } = filter.requestMirror;
  const { route, environment } = destinations;
  const servers = destinations.servers(backendRef, scope);
  const share = fraction ? fraction.numerator / fraction.denominator : percent / 100;
  if (!servers || share === 0) return [];
  if (environment.options.engine === 'haproxy') {
    const message = "Requests are not mirrored, because that needs Fairlead's own proxy, not stock HAProxy.";
    destinations.problems.push(problemOf(route.ref, { reason: 'UnsupportedValue', message }, 'degraded'));
    return [];
  }
  const to = { ...servers, id: upstreamId(route, backendRef, scope) };
  const when: Condition | undefined = share < 1 ? { test: 'chance', share } : undefined;
  return [{ do: 'mirror', to, target: [request('target')], headers: [], body: true, when }];
}

function actionsOf(filter: Filter, prefix: string, scope: Scope, destinations: Destinations): Partial<FilterActions> {
  switch (filter.type) {
    case 'RequestHeaderModifier':
      return { request: headerActions(filter.requestHeaderModifier) };
    case 'ResponseHeaderModifier':
      return { response: headerActions(filter.responseHeaderModifier) };
    case 'RequestMirror':
      return { request: mirrorActions(filter, scope, destinations) };
    case 'RequestRedirect':
      return { request: redirectActions(filter, prefix) };
    case 'URLRewrite': {
      const { hostname, path } = filter.urlRewrite;
      const host = hostname ? headerActions({ set: [{ name: 'Host', value: hostname }], add: [], remove: [] }) : [];
      return { request: [...host, ...pathActions(path, prefix)] };
    }
    case 'CORS':
      return corsActions(filter.cors);
    case 'ExternalAuth':
      return { request: [authAction(filter.externalAuth, scope, destinations)] };
    case 'ExtensionRef': {
      const message = `There is no filter of the kind ${filter.extensionRef.kind}; attach a RoutePolicy by its targetRefs.`;
      destinations.refuse({ reason: 'InvalidKind', message });
      return { request: [failure(destinations, 'a filter of the route is not known')] };
    }
  }
}

/** The filters' actions, in their order. `prefix` is the path of the match that chose the rule. */
export function filterActions(
  filters: Filter[],
  prefix: string,
  scope: Scope,
  destinations: Destinations,
): FilterActions {
  const each = filters.map((filter) => actionsOf(filter, prefix, scope, destinations));
  return { request: each.flatMap((one) => one.request ?? []), response: each.flatMap((one) => one.response ?? []) };
}
