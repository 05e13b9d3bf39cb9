import type { ProxyConfig } from '../../../config/proxy.ts';
import { idOfListener } from '../../../core/listener-id.ts';
import { formatAddress } from '../../../io/address.ts';
import type { Backend } from '../../backends/backend.ts';
import { trackedBy } from '../../backends/checks/plan.ts';
import type { Call } from '../engine/call.ts';
import { type HostFunction, Instance, type LuaClass, type Result, type Value } from '../engine/values.ts';
import type { LuaState } from '../state.ts';
import { statisticsKey } from '../topics.ts';
import { administer } from './administer.ts';
import { collection } from './collection.ts';
import { subscribeToServer } from './events.ts';
import { blankFigures, SERVER_METHODS, ServerHandle, serverMethod, serversOf, viewOf } from './server.ts';
import { tableObject } from './table.ts';

/** A proxy, or with `member` one of its listeners. */
class ProxyHandle {
  readonly proxy: ProxyConfig;
  readonly member: string;

  constructor(proxy: ProxyConfig, member = '') {
    this.proxy = proxy;
    this.member = member;
  }
}

const proxyOf = (call: Call): ProxyConfig => call.self(ProxyHandle).proxy;

function backendOf(call: Call): Backend | undefined {
  const { name, isBackend } = proxyOf(call);
  return isBackend ? call.context.state.worker.backends.registry.find(name) : undefined;
}

function statisticsOf(call: Call, kind: 'frontend' | 'backend' | 'listener', svname: string): Result {
  const { name } = proxyOf(call);
  return call.context.state.worker.lua.statistics.read(
    call,
    name,
    statisticsKey(kind, name, svname),
    (line, isFresh) => {
      const backend = kind === 'backend' && !isFresh ? backendOf(call) : undefined;
      const figures = line ?? { ...blankFigures(kind), pxname: name, svname, status: 'OPEN' };
      if (!backend) return figures;
      return {
        ...figures,
        status: backend.isUp ? 'UP' : 'DOWN',
        act: backend.farm.activeCount,
        bck: backend.farm.backupCount,
      };
    },
  );
}

function mailersOf({ backend: { mail, logsHealthChecks } }: ProxyConfig): Value {
  if (!mail?.mailers) return null;
  const { servers, timeout } = mail.mailers;
  return {
    track_server_health: logsHealthChecks,
    log_level: mail.level,
    mailservers: new Map(servers.map(({ name, host, port }) => [name, `${host}:${port}`])),
    mailservers_timeout: timeout,
    smtp_hostname: mail.hostName,
    smtp_from: mail.from,
    smtp_to: mail.to,
  };
}

const frontendCommand =
  (verb: string): HostFunction =>
  (call) =>
    administer(call, [{ words: [verb, 'frontend', proxyOf(call).name] }]);

const PROXY: LuaClass = {
  name: 'Proxy',
  members: {
    get_name: (call) => proxyOf(call).name,
    get_uuid: (call) => `${call.context.state.config.idOf(proxyOf(call))}`,
    get_cap: (call) => (proxyOf(call).kind === 'listen' ? 'proxy' : proxyOf(call).kind),
    get_mode(call) {
      const mode: string = proxyOf(call).mode;
      return mode === 'log' ? 'syslog' : mode === 'tcp' || mode === 'http' ? mode : 'unknown';
    },
    get_srv_act: (call) => backendOf(call)?.farm.activeCount ?? 0,
    get_srv_bck: (call) => backendOf(call)?.farm.backupCount ?? 0,
    get_stats: (call) =>
      proxyOf(call).isBackend ? statisticsOf(call, 'backend', 'BACKEND') : statisticsOf(call, 'frontend', 'FRONTEND'),
    get_mailers: (call) => mailersOf(proxyOf(call)),
    pause: frontendCommand('disable'),
    resume: frontendCommand('enable'),
    stop: frontendCommand('shutdown'),
    shut_bcksess(call) {
      const { name } = proxyOf(call);
      const backups = serversOf(call.context.state, name).filter(({ options }) => options.backup);
      return administer(
        call,
        backups.map((server) => ({ words: ['shutdown', 'sessions', 'server', `${name}/${server.name}`] })),
      );
    },
  },
};

const LISTENER: LuaClass = {
  name: 'Listener',
  members: { get_stats: (call) => statisticsOf(call, 'listener', call.self(ProxyHandle).member) },
};

export function serverObject(state: LuaState, backend: string, name: string): Instance | null {
  const view = viewOf(state, backend, name);
  return view ? new Instance(SERVER, new ServerHandle(backend, name), { name, puid: `${view.config.id}` }) : null;
}

function trackersOf({ path }: ServerHandle, state: LuaState): (Instance | null)[] {
  return [...state.config.backends.values()].flatMap(({ name: backend }) =>
    serversOf(state, backend)
      .filter((line) => trackedBy(line, backend)?.join('/') === path)
      .map(({ name }) => serverObject(state, backend, name)),
  );
}

const SERVER: LuaClass = {
  name: 'Server',
  members: {
    ...SERVER_METHODS,
    get_proxy: serverMethod((_view, { backend }, { context: { state } }) =>
      proxyObject(state, state.config.backends.get(backend)),
    ),
    tracking: serverMethod(({ config }, { backend }, { context }) => {
      const tracked = trackedBy(config, backend);
      return tracked ? serverObject(context.state, ...tracked) : null;
    }),
    get_trackers: serverMethod((_view, self, { context }) => trackersOf(self, context.state)),
    event_sub: serverMethod((_view, { path }, call) => subscribeToServer(call, path, serverObject)),
  },
};

const serverCollection = collection(
  'Servers',
  (call) => (proxyOf(call).isBackend ? serversOf(call.context.state, proxyOf(call).name).map(({ name }) => name) : []),
  (call, name) => (proxyOf(call).isBackend ? serverObject(call.context.state, proxyOf(call).name, name) : null),
);

function listenersOf(proxy: ProxyConfig): Map<string, Instance> {
  const names = proxy.binds.flatMap((bind) =>
    bind.addresses.map((address) => bind.name || `sock-${idOfListener(proxy, bind, formatAddress(address))}`),
  );
  return new Map(names.map((name) => [name, new Instance(LISTENER, new ProxyHandle(proxy, name))]));
}

export function proxyObject({ config }: LuaState, proxy: ProxyConfig | undefined): Instance | null {
  if (!proxy) return null;
  const handle = new ProxyHandle(proxy);
  return new Instance(PROXY, handle, {
    name: proxy.name,
    uuid: `${config.idOf(proxy)}`,
    servers: serverCollection(handle),
    listeners: listenersOf(proxy),
    stktable: proxy.table && tableObject(proxy.table),
  });
}

/** While the bodies of scripts run, the proxies count as not read yet. */
function proxies(sides: readonly ('backends' | 'frontends')[]): Instance {
  const find = ({ context: { state } }: Call, name: string): ProxyConfig | undefined =>
    state.phase === 'body' ? undefined : sides.map((side) => state.config[side].get(name)).find(Boolean);
  const namesOf = (call: Call): Iterable<string> =>
    new Set(call.context.state.config.proxies.map(({ name }) => name).filter((name) => find(call, name)));
  const early = (call: Call): Iterable<string> => (call.context.state.phase === 'body' ? [] : namesOf(call));
  return collection('Proxies', early, (call, name) => proxyObject(call.context.state, find(call, name)))(null);
}

export const PROXY_COLLECTIONS = {
  proxies: proxies(['backends', 'frontends']),
  backends: proxies(['backends']),
  frontends: proxies(['frontends']),
};
