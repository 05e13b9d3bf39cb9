import type { ConfigChange } from '../../config/config.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { DispatchContext, Dispatcher, Outcome } from '../../core/dispatcher.ts';
import type { WorkerRuntime } from '../../core/runtime.ts';
import type { Session } from '../../core/session.ts';
import { Stage } from '../../core/stage.ts';
import type { Stream } from '../../core/stream.ts';
import type { Destination } from '../../io/driver.ts';
import { Headers } from '../../protocols/http/headers.ts';
import { Response } from '../../protocols/http/message.ts';
import { hashOf } from './balance/keys.ts';
import { observe } from './checks/observe.ts';
import { Phase } from './claim.ts';
import { NameCache } from './discovery/do-resolve.ts';
import { dispatch, hold, withdraw } from './dispatch.ts';
import { applyEdit, EDIT } from './dynamic-servers.ts';
import { Gauges } from './gauges.ts';
import { Admission } from './limits/admission.ts';
import { shedsStream } from './limits/shedding.ts';
import { SlotClient } from './limits/slot-client.ts';
import { clearLoad, measureLoad, superviseWith } from './load.ts';
import { Registry } from './registry.ts';
import { isWildcard, type Server } from './server.ts';
import { backendOf, claimOf, StreamClaim } from './stream-claim.ts';
import { CLEAR_COUNTERS, COOKIES, LOAD, PUBLISH, SHUT_STREAMS, STATUS, SUSPECT } from './topics.ts';

declare module '../../core/slots.ts' {
  interface WorkerSlots {
    readonly backends: Backends;
  }
}

/** The backends as one worker sees them. */
export class Backends implements Dispatcher {
  readonly registry = new Registry();
  readonly admission: Admission;
  readonly gauges: Gauges;
  readonly names: NameCache;
  /** Null with one worker, which keeps slots and queues by itself. */
  private readonly slots: SlotClient | null;
  /** For `prefer-last-server`, and for authentication that is tied to a connection. */
  private readonly lastServers = new WeakMap<Session, Server>();
  /** The last address of each server whose address follows the client's connection. */
  private readonly lastDestinations = new WeakMap<Server, { host: string; port: number }>();

  constructor(runtime: WorkerRuntime) {
    const { registry } = this;
    const { master } = runtime;
    this.admission = new Admission(runtime);
    this.gauges = new Gauges(runtime, registry, this.admission.limiter);
    this.names = new NameCache(master);
    this.slots = runtime.count > 1 ? new SlotClient(master) : null;
    master.on(STATUS, ({ backend, server: name, status }) => {
      const server = registry.findServer(backend, name);
      if (!server) return { active: 0, requeued: 0, queued: 0 };
      const hadLimit = server.status.maxconn > 0;
      const impact = superviseWith(server, status);
      if (!hadLimit && status.maxconn > 0) this.slots?.declareHolders(server.backend);
      return impact;
    });
    master.on(SHUT_STREAMS, ({ backend, server, cause }) => {
      for (const claim of registry.findServer(backend, server)?.holders.toArray() ?? []) {
        if (claim instanceof StreamClaim) claim.stream.guard(() => claim.context?.fail(502, cause));
      }
    });
    master.on(SUSPECT, ({ backend, server: name }) => {
      const server = registry.findServer(backend, name);
      if (server) server.suspect = true;
    });
    master.on(COOKIES, ({ backend: name, override }) => {
      const backend = registry.find(name);
      if (backend) backend.cookieOverride = override;
      backend?.invalidate();
    });
    master.on(PUBLISH, ({ backend: name, published }) => {
      const backend = registry.find(name);
      if (backend) backend.published = published;
    });
    master.on(EDIT, (edit) => void applyEdit(registry, runtime.tls.store, edit));
    master.on(LOAD, (names) => measureLoad(registry, names));
    master.on(CLEAR_COUNTERS, ({ all }) => clearLoad(registry, all));
  }

  apply(change: ConfigChange): void {
    this.registry.apply(change);
    this.admission.apply(change.config);
    this.names.apply(change.config);
    if (this.slots) for (const { live } of change.added) if (live) this.slots.declareHolders(live);
  }

  admit(session: Session, start: (session: Session) => void): void {
    this.admission.admit(session, start);
  }

  leave(session: Session): void {
    this.admission.leave(session);
  }

  isOpenTo(stream: Stream, { disabled, live, backend }: ProxyConfig): boolean {
    return !disabled && ((live?.published ?? backend.published) || stream.backendState?.forcesSwitch === true);
  }

  enter(stream: Stream): boolean {
    const claim = claimOf(stream);
    const backend = (claim.backend = backendOf(stream));
    claim.counted = true;
    backend.rate.count();
    if (++backend.streams > backend.peakStreams) backend.peakStreams = backend.streams;
    return !stream.runtime.memoryIsShort || !shedsStream(backend);
  }

  exit(stream: Stream): void {
    const claim = stream.backendState;
    if (claim === null || !claim.counted) return;
    claim.counted = false;
    // A stream that goes on to another backend must not keep its ties to this one's servers.
    claim.target = claim.preferred = claim.avoid = null;
    claim.backend!.streams--;
  }

  assign(stream: DispatchContext, avoid: Server | null): void {
    const claim = claimOf(stream);
    const backend = (claim.backend = backendOf(stream));
    const settings = stream.backend.backend;
    claim.context = stream;
    claim.avoid = avoid;
    if (avoid !== null) {
      claim.preferred = null;
      if (!claim.forced) claim.target = null;
    } else if (settings.prefersLastServer || backend.sawChallenge) {
      claim.preferred = this.takeLastServer(stream);
    }
    if (settings.balance.key !== null && claim.target === null) claim.key = hashOf(stream, settings);
    if (backend.fallback !== null && claim.target === null) hold(claim, backend.fallback);
    else if (this.slots !== null && backend.farm.limited) this.slots.ask(claim);
    else dispatch(claim, backend);
    if (claim.phase === Phase.Holding) return this.proceed(stream, claim);
    if (claim.phase !== Phase.Idle) this.limitWait(stream);
    this.resume(claim);
  }

  /**
   * Goes on with a stream whose claim has changed: connects if it has a server now, and answers 503 if it cannot get
   * one.
   */
  resume(claim: StreamClaim): void {
    const stream = claim.context;
    if (stream?.stage !== Stage.Assigning) return;
    stream.setServer(claim.server);
    if (claim.phase === Phase.Queued || claim.phase === Phase.Asking) return;
    stream.cancelAlarm();
    stream.setQueuePositions(claim.serverPosition, claim.backendPosition);
    if (claim.phase === Phase.Holding) return this.proceed(stream, claim);
    stream.setServer(claim.avoid);
    stream.markEnd('S', 'C');
    stream.fail(503, 'S');
  }

  shouldLeave(stream: Stream): boolean {
    const { server, backendState: claim } = stream;
    if (server === null || claim === null || claim.forced) return false;
    if (server.retired || !server.isUp) return true;
    const { method } = stream.backend.backend.balance;
    const anyWouldDo = method === 'roundrobin' || method === 'static-rr' || method === 'random';
    return anyWouldDo && claim.target === null && server.backend.farm.activeCount > 1;
  }

  hasLostServer({ server, backendState: claim }: Stream): boolean {
    if (server === null) return false;
    const { backend } = server;
    if (server.retired || this.registry.live.get(backend.name) !== backend) return true;
    return !server.isUp && !claim?.forced && !backend.config.backend.persistsWhenDown;
  }

  destination(stream: Stream): Destination | null {
    const { server } = stream;
    if (server === null || server.destination !== null) return server && server.destination;
    const { status } = server;
    const host = status.host !== null && isWildcard(status.host) ? stream.destination.ip?.text : status.host;
    const port = status.relative ? stream.destination.port + status.port : status.port;
    if (!host || port < 1 || port > 65535) return null;
    let last = this.lastDestinations.get(server);
    if (last?.host !== host || last.port !== port) this.lastDestinations.set(server, (last = { host, port }));
    return last;
  }

  observe(stream: Stream, outcome: Outcome): void {
    const { server } = stream;
    if (server === null) return;
    if (server.config.check.observe !== 'none') observe(stream, server, outcome);
    if (outcome === 'responded') this.noteLastServer(stream, server);
  }

  release(stream: DispatchContext): void {
    const claim = stream.backendState;
    if (claim === null || (claim.phase === Phase.Idle && claim.ticket === 0)) return;
    const waited = claim.phase === Phase.Queued;
    if (claim.ticket !== 0) this.slots?.withdraw(claim);
    withdraw(claim);
    claim.server = null;
    if (!waited) return;
    stream.setQueuePositions(claim.serverPosition, claim.backendPosition);
  }

  private proceed(stream: DispatchContext, claim: StreamClaim): void {
    const server = claim.server!;
    stream.setServer(server);
    if (claim.cookieIn === 'V' && claim.target === null) claim.cookieIn = 'D';
    const { redirect } = server.config.options;
    if (redirect === null || !sendRedirect(stream, redirect)) stream.connect();
  }

  private limitWait(stream: DispatchContext): void {
    const { queue, connect } = stream.backend.timeouts;
    const timeout = stream.overrides?.queueTimeout ?? (queue || connect);
    if (timeout === 0) return;
    stream.setAlarm(timeout, () => {
      this.release(stream);
      stream.markEnd('s', 'Q');
      stream.fail(503, 's');
    });
  }

  private noteLastServer(stream: Stream, server: Server): void {
    const settings = stream.backend.backend;
    const challenged = stream.serverStatus === 401 || stream.serverStatus === 407;
    if (settings.balance.method === 'hash' || !(challenged || settings.prefersLastServer)) return;
    if (challenged) server.backend.sawChallenge = true;
    this.lastServers.set(stream.session, server);
  }

  private takeLastServer({ session }: Stream): Server | null {
    const server = this.lastServers.get(session);
    if (server) this.lastServers.delete(session);
    return server ?? null;
  }
}

/** `redir`. False for a request that it does not apply to. */
function sendRedirect(stream: DispatchContext, prefix: string): boolean {
  const { request } = stream;
  if (request === null || (request.method !== 'GET' && request.method !== 'HEAD')) return false;
  const headers = new Headers(['cache-control', 'no-cache', 'content-length', '0']);
  headers.add('location', (prefix === '/' ? '' : prefix) + request.pathAndQuery);
  headers.add('connection', 'close');
  stream.markEnd('L', 'C');
  stream.reply(new Response(302, headers));
  return true;
}
