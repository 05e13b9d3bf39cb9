import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import type { Stream } from '../../core/stream.ts';
import { converterWith } from '../../expressions/rows.ts';
import type { ConverterKeyword, FetchKeyword, Sample } from '../../expressions/sample.ts';
import { requireProxies, requireWorker } from '../../expressions/worker-only.ts';
import type { Backend } from './backend.ts';
import type { Gauge } from './gauges.ts';
import { lingersIn, lingersOn, processConnections } from './log-values.ts';
import { noteNamedServer } from './rows.ts';
import { type Server, WEIGHT_SCALE } from './server.ts';
import { backendOf } from './stream-claim.ts';

/** They read no counts of streams, so the master can evaluate them. */
const STATE_ONLY = /^(nbsrv|srv_is_up|srv_[iu]?weight)$/;

function requireState(name: string, scope: Scope): void {
  if (STATE_ONLY.test(name)) requireProxies(name, scope);
  else requireWorker(name, scope);
}

const findBackend = (stream: Stream, name: string): Backend | undefined => stream.runtime.backends.registry.find(name);

/** By `backend/server`, or by `server` in the stream's backend. */
function findServer(stream: Stream, path: string): Server | undefined {
  const slash = path.indexOf('/');
  const backend = slash < 0 ? backendOf(stream) : findBackend(stream, path.slice(0, slash));
  return backend?.find(path.slice(slash + 1));
}

function backendFetch(name: string, doc: string, read: (backend: Backend, stream: Stream) => number): FetchKeyword {
  return {
    name,
    args: '[<backend>]',
    doc,
    type: 'sint',
    needs: 'nothing',
    arity: [0, 1],
    compile([given], scope) {
      requireState(name, scope);
      const wanted = given || (scope.proxy?.isBackend ? scope.proxy.name : null);
      if (wanted === null) return (stream) => (stream.hasBackend ? read(backendOf(stream), stream) : undefined);
      scope.link((config) => {
        if (!config.backends.has(wanted)) throw new ConfigError(`'${name}' names the unknown backend '${wanted}'`);
      });
      return (stream) => {
        const backend = findBackend(stream, wanted);
        return backend && read(backend, stream);
      };
    },
  };
}

function serverFetch(name: string, doc: string, read: (server: Server, stream: Stream) => Sample): FetchKeyword {
  return {
    name,
    args: '[<backend>/]<server>',
    doc,
    type: name === 'srv_is_up' ? 'bool' : 'sint',
    needs: 'nothing',
    arity: [1, 1],
    compile([given = ''], scope) {
      requireState(name, scope);
      const path = given.includes('/') || !scope.proxy?.name ? given : `${scope.proxy.name}/${given}`;
      const [backend = '', server] = path.split('/');
      noteNamedServer(scope, path);
      scope.link((config) => {
        if (server === undefined || config.backends.get(backend)?.servers.some((each) => each.name === server)) return;
        throw new ConfigError(`'${name}' names the unknown server '${path}'`);
      });
      return (stream) => {
        const found = findServer(stream, path);
        return found && read(found, stream);
      };
    },
  };
}

function frontendFetch(name: string, gauge: Gauge, doc: string): FetchKeyword {
  return {
    name,
    args: '[<frontend>]',
    doc,
    type: 'sint',
    needs: 'nothing',
    arity: [0, 1],
    compile([given], scope) {
      requireWorker(name, scope);
      scope.link((config) => {
        if (given && !config.frontends.has(given))
          throw new ConfigError(`'${name}' names the unknown frontend '${given}'`);
      });
      return (stream) => stream.runtime.backends.gauges.read(gauge, given || stream.frontend.name);
    },
  };
}

function streamFetch(name: string, doc: string, read: (stream: Stream) => Sample | undefined): FetchKeyword {
  const type = name === 'srv_name' ? 'str' : 'sint';
  const needs = name.startsWith('srv_') ? 'server' : 'nothing';
  return {
    name,
    args: '',
    doc,
    type,
    needs,
    arity: [0, 0],
    compile(_args, scope) {
      if (name.endsWith('_conn')) requireWorker(name, scope);
      return read;
    },
  };
}

const ofBackend = (gauge: Gauge) => (backend: Backend, stream: Stream) =>
  stream.runtime.backends.gauges.read(gauge, backend.name);
const ofServer = (gauge: Gauge) => (server: Server, stream: Stream) =>
  stream.runtime.backends.gauges.read(gauge, server.backend.name, server.name);
const backendQueue = ofBackend('backendQueue');
const [allBackendStreams, allServerStreams] = [ofBackend('backendStreams'), ofServer('serverStreams')];
const backendStreams = (backend: Backend, stream: Stream): number =>
  allBackendStreams(backend, stream) - lingersIn(backend, stream);
const serverStreams = (server: Server, stream: Stream): number =>
  allServerStreams(server, stream) - lingersOn(server, stream);
const serverQueue = ofServer('serverQueue');
const usableCount = (backend: Backend): number => (backend.config.disabled ? 0 : backend.farm.servers.length);

function freeSlots(server: Server, stream: Stream): number {
  return server.limit === Infinity ? -1 : Math.max(0, server.limit - serverStreams(server, stream));
}

function averageQueue(backend: Backend, stream: Stream): number {
  const [queued, servers] = [backendQueue(backend, stream), usableCount(backend)];
  return servers > 0 ? Math.ceil(queued / servers) : queued * 2;
}

function freeConnections({ farm }: Backend, stream: Stream): number {
  const free = farm.servers.map((server) => freeSlots(server, stream));
  return free.includes(-1) ? -1 : free.reduce((sum, slots) => sum + slots, 0);
}

function freeSlotsAndPlaces({ servers }: Backend, stream: Stream): number {
  let total = 0;
  for (const server of servers) {
    if (!server.isUp) continue;
    const { maxqueue } = server.config.options;
    if (server.status.maxconn === 0 || maxqueue === 0) return -1;
    total += server.status.maxconn - serverStreams(server, stream) + maxqueue - serverQueue(server, stream);
  }
  return total;
}

const realServer = ({ server }: Stream): Server | undefined => (server !== null && server.id > 0 ? server : undefined);

export const BACKEND_FETCHES: readonly FetchKeyword[] = [
  backendFetch('nbsrv', 'The number of servers that balancing can choose from.', usableCount),
  backendFetch('be_conn', "The number of the backend's streams.", backendStreams),
  backendFetch('be_conn_free', "The free slots of the backend's servers, or -1 for no limit.", freeConnections),
  backendFetch('be_sess_rate', "The backend's new streams a second.", ofBackend('backendRate')),
  backendFetch('queue', "The number of streams in the backend's queues.", backendQueue),
  backendFetch('avg_queue', 'The number of queued streams for each usable server.', averageQueue),
  backendFetch('connslots', "The free slots and queue places of the backend's servers, or -1.", freeSlotsAndPlaces),
  serverFetch('srv_is_up', 'Whether the server is neither down nor in maintenance.', (server) => server.isUp),
  serverFetch('srv_conn', "The number of the server's streams.", serverStreams),
  serverFetch('srv_conn_free', "The server's free slots, or -1 for no limit.", freeSlots),
  serverFetch('srv_queue', "The number of streams in the server's own queue.", serverQueue),
  serverFetch('srv_sess_rate', "The server's new streams a second.", ofServer('serverRate')),
  serverFetch('srv_iweight', "The server's weight in the config.", (server) => server.config.options.weight),
  serverFetch('srv_uweight', "The server's weight after changes at run time.", (server) => server.status.weight),
  serverFetch('srv_weight', "The server's weight after `slowstart`.", ({ weight }) => Math.ceil(weight / WEIGHT_SCALE)),
  frontendFetch('fe_conn', 'frontendConnections', "The number of the frontend's connections."),
  frontendFetch('fe_sess_rate', 'frontendRate', "The frontend's new connections a second."),
  streamFetch('dst_conn', 'The number of connections on the same listener.', ({ runtime, session }) =>
    runtime.backends.gauges.read('listenerConnections', session.listener.key),
  ),
  streamFetch('act_conn', 'The number of client connections of the whole proxy.', processConnections),
  streamFetch('srv_id', "The id of the stream's server.", (stream) => realServer(stream)?.id),
  streamFetch('srv_name', "The name of the stream's server.", (stream) => realServer(stream)?.name),
  streamFetch('prio_class', 'The value of `set-priority-class`.', (stream) => stream.backendState?.priorityClass ?? 0),
  streamFetch(
    'prio_offset',
    'The value of `set-priority-offset`.',
    (stream) => stream.backendState?.priorityOffset ?? 0,
  ),
];

function lookUp<Found>(
  name: string,
  doc: string,
  find: (stream: Stream, name: string) => Found | undefined,
  read: (found: Found, stream: Stream) => Sample,
): ConverterKeyword {
  return {
    name,
    args: '',
    doc,
    input: 'str',
    type: name === 'srv_is_up' ? 'bool' : 'sint',
    arity: [0, 0],
    compile(_args, scope) {
      requireState(name, scope);
      return (value, stream) => {
        const found = find(stream, value as string);
        return found && read(found, stream);
      };
    },
  };
}

function existence(name: string, kind: 'backends' | 'frontends'): ConverterKeyword {
  const doc = `Whether one of the ${kind} has that name.`;
  return converterWith(name, 'str', 'bool', doc, () => (text, stream) => stream.config[kind].has(text));
}

export const BACKEND_CONVERTERS: readonly ConverterKeyword[] = [
  lookUp('nbsrv', 'The number of usable servers in the backend of that name.', findBackend, usableCount),
  lookUp('srv_queue', 'The length of the queue of the server of that name.', findServer, serverQueue),
  lookUp('srv_is_up', 'Whether the server of that name is up.', findServer, (server) => server.isUp),
  existence('be_exists', 'backends'),
  existence('fe_exists', 'frontends'),
];
