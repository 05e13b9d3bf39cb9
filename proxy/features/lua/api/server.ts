import type { ServerConfig } from '../../../config/server.ts';
import { stateOf } from '../../backends/report.ts';
import { type Server, WEIGHT_SCALE } from '../../backends/server.ts';
import { Admin, configuredStatus, type ServerStatus } from '../../backends/status.ts';
import { COLUMNS } from '../../stats/columns.ts';
import type { Call } from '../engine/call.ts';
import type { HostFunction, Result } from '../engine/values.ts';
import type { LuaState } from '../state.ts';
import { type Figures, statisticsKey } from '../topics.ts';
import { administer } from './administer.ts';

/** A server is known by its names, so an object that outlives it holds nothing, and its methods return nil. */
export class ServerHandle {
  readonly backend: string;
  readonly name: string;

  constructor(backend: string, name: string) {
    this.backend = backend;
    this.name = name;
  }

  get path(): string {
    return `${this.backend}/${this.name}`;
  }
}

/** In the master's check of the scripts there is only the server's line. */
interface ServerView {
  readonly config: ServerConfig;
  readonly status: ServerStatus;
  readonly live: Server | null;
}

export function serversOf({ runtime, config }: LuaState, backend: string): readonly ServerConfig[] {
  const live = runtime?.backends.registry.find(backend)?.servers.map((server) => server.config);
  return live ?? config.backends.get(backend)?.servers ?? [];
}

export function viewOf(state: LuaState, backend: string, name: string): ServerView | undefined {
  const live = state.runtime?.backends.registry.findServer(backend, name);
  if (state.runtime) return live && { config: live.config, status: live.status, live };
  const config = serversOf(state, backend).find((each) => each.name === name);
  return config && { config, status: configuredStatus(config), live: null };
}

export function serverMethod(use: (view: ServerView, self: ServerHandle, call: Call) => Result): HostFunction {
  return (call) => {
    const self = call.self(ServerHandle);
    const view = viewOf(call.context.state, self.backend, self.name);
    return view ? use(view, self, call) : null;
  };
}

/** `$` in the command stands for the server. */
function command(text: string): HostFunction {
  return serverMethod((_view, { path }, call) =>
    administer(call, [{ words: text.split(' ').map((word) => (word === '$' ? path : word)) }]),
  );
}

/** Gives nil, or why it could not be done. */
function setter(wordsOf: (path: string, call: Call) => string[]): HostFunction {
  return serverMethod(
    (_view, { path }, call) =>
      administer(call, [{ words: wordsOf(path, call) }], ({ ok, text }) => (ok ? null : text)) ?? null,
  );
}

function addressOf({ config, status: { host, port } }: ServerView): string {
  if (config.address.kind === 'unix') return config.address.path;
  return host === null ? '(unknown)' : `${host}:${port}`;
}

/** The statistics write it in another way. */
function statisticsAddressOf(view: ServerView): string {
  return view.config.address.kind === 'unix' ? 'unix' : addressOf(view).replace(/^.*:.*(?=:\d+$)/, '[$&]');
}

/** Every figure of this kind of line, at 0, for a fetch that asks before the first copy has come. */
export function blankFigures(kind: 'frontend' | 'backend' | 'server' | 'listener'): Figures {
  const columns = COLUMNS.filter(({ kinds, type, tags }) => kinds.has(kind) && type !== 'str' && tags[0] === 'M');
  return Object.fromEntries(columns.map(({ name }) => [name, 0]));
}

/** What this worker knows better than a copy that is up to a second old. */
function withLiveFigures(line: Figures | undefined, server: Server, isOnlyWorker: boolean): Figures {
  const state = stateOf(server);
  const isUnchecked = state === 'UP' && !server.supervised;
  const copied = line?.status;
  const stillHolds = typeof copied === 'string' && (copied === 'no check' ? state === 'UP' : copied.startsWith(state));
  return {
    ...(line ?? blankFigures('server')),
    ...(isOnlyWorker || !line ? { scur: server.active, qcur: server.queued, lbtot: server.selections } : {}),
    pxname: server.backend.name,
    svname: server.name,
    sid: server.id,
    status: stillHolds ? copied : isUnchecked ? 'no check' : state,
    weight: Math.ceil(server.weight / WEIGHT_SCALE),
    uweight: server.status.weight,
    act: Number(!server.config.options.backup),
    bck: Number(server.config.options.backup),
  };
}

function getStatistics(view: ServerView, { backend, name }: ServerHandle, call: Call): Result {
  const { worker } = call.context.state;
  return worker.lua.statistics.read(call, backend, statisticsKey('server', backend, name), (line, isFresh) =>
    isFresh ? line : { ...withLiveFigures(line, view.live!, worker.count === 1), addr: statisticsAddressOf(view) },
  );
}

/** Those that lead to other objects are in `proxy.ts`. */
export const SERVER_METHODS: Record<string, HostFunction> = {
  get_name: serverMethod((_view, { name }) => name),
  get_puid: serverMethod(({ config }) => `${config.id}`),
  get_rid: serverMethod(() => '0'),
  get_addr: serverMethod(addressOf),
  get_weight: serverMethod(({ status }) => status.weight),
  get_maxconn: serverMethod(({ status }) => status.maxconn),
  get_cur_sess: serverMethod(({ live }) => live?.active ?? 0),
  get_pend_conn: serverMethod(({ live }) => live?.queued ?? 0),
  get_stats: serverMethod(getStatistics),
  is_backup: serverMethod(({ config }) => config.options.backup),
  is_draining: serverMethod(({ status }) => status.weight === 0 || (status.admin & Admin.Drain) !== 0),
  is_dynamic: serverMethod(({ live }) => live !== null && !live.backend.config.servers.includes(live.declared)),
  set_weight: setter((path, call) => ['set', 'server', path, 'weight', call.string(2)]),
  set_maxconn: setter((path, call) => ['set', 'maxconn', 'server', path, call.string(2)]),
  set_addr: serverMethod((_view, { path }, call) => {
    const words = ['set', 'server', path, 'addr', call.string(2), ...(call.has(3) ? ['port', call.string(3)] : [])];
    return administer(call, [{ words }], ({ text }) => text.replace("'stats socket command'", "'Lua script'"));
  }),
  shut_sess: command('shutdown sessions server $'),
  set_drain: command('set server $ state drain'),
  set_maint: command('set server $ state maint'),
  set_ready: command('set server $ state ready'),
  check_enable: command('enable health $'),
  check_disable: command('disable health $'),
  check_force_up: command('set server $ health up'),
  check_force_nolb: command('set server $ health stopping'),
  check_force_down: command('set server $ health down'),
  agent_enable: command('enable agent $'),
  agent_disable: command('disable agent $'),
  agent_force_up: command('set server $ agent up'),
  agent_force_down: command('set server $ agent down'),
};
