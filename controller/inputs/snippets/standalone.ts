/** Snippets where there is no Ingress: for requests that match no rule, and in the servers of `http-snippet`. */
import type { RequestAction } from '../../model/actions.ts';
import { matches } from '../../model/conditions.ts';
import type { Diversion } from '../../model/listeners.ts';
import type { Backend } from '../../model/routes.ts';
import { request } from '../../model/values.ts';
import type { Problem } from '../../plan.ts';
import { overlay } from '../../settings/resolve.ts';
import type { Server, Snippet } from '../../settings/snippets/snippet.ts';
import { DEFAULTS } from '../../settings/table/index.ts';
import { CLOSED } from '../actions/closed.ts';
import { routeActions } from '../actions/route-actions.ts';
import type { Finder } from '../objects/endpoints.ts';
import { configMapOf } from '../objects/environment.ts';
import { attempt } from '../objects/unusable.ts';
import { errorAnswer } from './answers.ts';
import { assemble } from './assemble.ts';
import { Findings } from './findings.ts';

export const NO_ROUTE = { namespace: '', ingress_name: '', service_name: '', service_port: '' };

type Actions = Pick<Backend, 'request' | 'serverResponse' | 'response'>;

/** `otherwise` is for the requests that the snippets leave alone. */
export function serverActions(
  server: readonly Snippet[],
  otherwise: RequestAction[],
  finder: Finder,
  problems: Problem[],
): Actions {
  const owner = configMapOf(finder.options);
  const settings = overlay(DEFAULTS, { nginxHabits: finder.base.settings.nginxHabits });
  const route = { settings, constants: NO_ROUTE, path: { kind: 'prefix', text: '/' }, writtenPath: '' } as const;
  const snippets = owner && attempt(problems, owner, 'closed', () => assemble({ ...route, server }, finder, problems));
  if (!snippets || !('contexts' in snippets)) return { request: [CLOSED] };
  const access = { users: undefined, tokenKeys: undefined, clients: undefined, auth: undefined };
  const nothing = {
    httpsPort: undefined,
    mirror: undefined,
    errorPages: undefined,
    requestHeaders: [],
    responseHeaders: [],
  };
  return routeActions({
    ...route,
    ...nothing,
    settings: snippets.route.settings,
    access,
    limitsName: '',
    snippets,
    ending: otherwise,
  });
}

interface NamedServer extends Server {
  name: string;
  snippet: Snippet;
}

function serversOf({ base }: Pick<Finder, 'base'>): NamedServer[] {
  return (base.settings.httpDirectives ?? [])
    .flatMap((snippet) => snippet.servers.map((server) => ({ ...server, snippet: { ...snippet, body: server.body } })))
    .map((server, index) => ({ ...server, name: `server:${index + 1}` }));
}

export function serverBackends(finder: Finder, problems: Problem[]): Backend[] {
  const owner = configMapOf(finder.options);
  const notFound = errorAnswer(404, "the server of the ConfigMap's http-snippet has nothing for that path");
  return serversOf(finder).map(({ name, snippet }) => ({
    name,
    owner,
    ...serverActions([snippet], [notFound], finder, problems),
  }));
}

/** In ingress-nginx's pod the two listeners have the standard ports. */
function listenerPort(port: number, { httpPort, httpsPort }: Finder['options']): number {
  return port === 80 ? httpPort : port === 443 ? httpsPort : port;
}

/** The requests on this port that a server takes by their host. On a port of their own, the first server gets the rest. */
export function diversionsOn(port: number, finder: Pick<Finder, 'base' | 'options'>): Diversion[] {
  const servers = serversOf(finder).filter(({ ports }) =>
    ports.some((each) => listenerPort(each.port, finder.options) === port),
  );
  const named = servers.flatMap(({ name, names }) =>
    names.map(({ source }) => ({ backend: name, when: matches(request('host'), `(?i)${source}`) })),
  );
  const shared = port === finder.options.httpPort || port === finder.options.httpsPort;
  return shared || !servers[0] ? named : [...named, { backend: servers[0].name }];
}

/** The ports on which only these servers listen. */
export function extraPorts(finder: Pick<Finder, 'base' | 'options'>, problems: Problem[]): Server['ports'] {
  const { httpPort, httpsPort, statsPort, healthPort, admissionPort, peers } = finder.options;
  const findings = new Findings(problems);
  const found = new Map<number, Server['ports'][number]>();
  for (const { ports, names, place } of serversOf(finder)) {
    for (const each of ports) {
      const port = listenerPort(each.port, finder.options);
      if (port === httpPort || port === httpsPort) {
        if (names.length === 0) findings.leaveOut(place, `a server on port ${each.port} needs a server_name`);
      } else if ([statsPort, healthPort, admissionPort, peers?.port].includes(port))
        findings.leaveOut(place, `port ${port} is taken`);
      else found.set(port, each);
    }
  }
  return [...found.values()];
}
