import type { ConfigChange } from '../../config/config.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import type { TrafficCounters, UdpEvent, WorkerRuntime } from '../../core/runtime.ts';
import type { Listener, Session } from '../../core/session.ts';
import type { Stream } from '../../core/stream.ts';
import type { Direction } from '../../protocols/http/message.ts';
import { Counters } from './counters.ts';
import { reportInvalid } from './inspect/errors.ts';
import { answerStreamQueries } from './inspect/streams.ts';
import { countOutcome } from './outcomes.ts';
import { Reporter } from './reporter.ts';
import { RouteCounter } from './routes/counter.ts';
import { Slot } from './slots.ts';
import { COLLECT } from './topics.ts';
import { USAGE, workerUsage } from './usage.ts';

declare module '../../config/slots.ts' {
  interface ProxySlots {
    /** Attached when first needed, and carried across reloads by name. */
    counters: CountersOfProxy | null;
  }
}

declare module '../backends/server.ts' {
  interface ServerCounters extends Counters {}
}

declare module '../../core/slots.ts' {
  interface WorkerSlots {
    readonly statistics: Statistics;
  }
}

const UDP_SLOTS: Record<UdpEvent, Slot> = {
  received: Slot.DatagramsReceived,
  sent: Slot.DatagramsSent,
  dropped: Slot.DatagramsDropped,
  evicted: Slot.FlowsEvicted,
};

/** The counters of the frontend and the backend of one name, each made when first needed. */
export interface CountersOfProxy {
  frontend: Counters | null;
  backend: Counters | null;
  listeners: Map<string, Counters> | null;
  servers: Map<string, Counters> | null;
}

/** Counts one worker's traffic. These run for every request, so they only add to plain numbers. */
export class Statistics implements TrafficCounters, Subsystem {
  readonly routes: RouteCounter;
  private readonly runtime: WorkerRuntime;
  private readonly reporter: Reporter;
  private readonly byName = new Map<string, CountersOfProxy>();
  private readonly process = new Counters('process');
  /** Under `option contstats`, the bytes of a stream that are counted already. */
  private readonly counted = new WeakMap<Stream, [bytesIn: number, bytesOut: number]>();

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
    this.reporter = new Reporter(runtime.master);
    this.routes = new RouteCounter(runtime.master);
    runtime.master.on(USAGE, () => workerUsage(runtime));
    runtime.master.on(COLLECT, () => this.reportAll());
    answerStreamQueries(runtime);
  }

  /** It must run after the listeners have been pointed at the new config. */
  apply(change: ConfigChange): void {
    const { config, removed } = change;
    this.routes.apply(change);
    for (const { name } of removed) {
      const [frontend, backend] = [config.frontends.get(name), config.backends.get(name)];
      const servers = this.byName.get(name)?.servers;
      const kept = servers && new Set(backend?.servers.map((server) => server.name));
      for (const server of servers?.keys() ?? []) if (!kept?.has(server)) servers?.delete(server);
      if (!frontend && !backend) this.byName.delete(name);
    }
    if (removed.some(({ isFrontend }) => isFrontend)) this.recountConnections(removed);
  }

  stop(): void {
    this.routes.report();
    this.reporter.report();
  }

  requestRate(frontend: string): number {
    const own = this.byName.get(frontend)?.frontend?.requestRate?.value ?? 0;
    return this.runtime.count === 1 ? own : Math.max(own, this.reporter.requestRates.get(frontend) ?? 0);
  }

  connectionOpened({ listener }: Session): void {
    this.reporter.touch(this.process).countConnection();
    this.ofFrontend(listener.frontend).countConnection();
    this.ofListener(listener)?.countConnection();
  }

  sessionStarted({ listener, tls }: Session): void {
    for (const counters of [
      this.reporter.touch(this.process),
      this.ofFrontend(listener.frontend),
      this.ofListener(listener),
    ]) {
      counters?.countSession();
      if (tls) counters?.add(tls.resumed ? Slot.TlsResumed : Slot.TlsSessions);
    }
  }

  sessionDenied({ listener }: Session, by: 'tcpConnection' | 'tcpSession'): void {
    const slot = by === 'tcpConnection' ? Slot.DeniedConnections : Slot.DeniedSessions;
    this.ofFrontend(listener.frontend).add(slot);
    this.ofListener(listener)?.add(slot);
  }

  connectionClosed({ listener, error, streamCount }: Session): void {
    const frontend = this.ofFrontend(listener.frontend);
    const own = this.ofListener(listener);
    this.reporter.touch(this.process).current--;
    frontend.current--;
    if (own) own.current--;
    if (!error || !listener.bind.tls || streamCount > 0) return;
    frontend.add(Slot.TlsFailed);
    own?.add(Slot.TlsFailed);
  }

  streamStarted(stream: Stream): void {
    if (!stream.isHttp) return;
    const frontend = this.ofFrontend(stream.frontend);
    const { protocol } = stream.session;
    frontend.countRequest();
    if (protocol !== 'h1') frontend.add(protocol === 'h2' ? Slot.H2Requests : Slot.H3Requests);
    if (stream.isFirst)
      frontend.add(protocol === 'h1' ? Slot.H1Sessions : protocol === 'h2' ? Slot.H2Sessions : Slot.H3Sessions);
  }

  backendChosen(stream: Stream): void {
    this.ofBackend(stream.backend).countSession();
  }

  serverTried(stream: Stream, reused: boolean): void {
    const slot = reused ? Slot.Reuses : Slot.Connects;
    const server = this.ofServer(stream);
    server?.countSession();
    server?.add(slot);
    this.ofBackend(stream.backend).add(slot);
  }

  serverSecured(stream: Stream, ok: boolean): void {
    const slot = !ok ? Slot.TlsFailed : stream.serverTls?.resumed ? Slot.TlsResumed : Slot.TlsSessions;
    this.ofServer(stream)?.add(slot);
    this.ofBackend(stream.backend).add(slot);
  }

  retried(stream: Stream, redispatch: boolean): void {
    const slot = redispatch ? Slot.Redispatches : Slot.Retries;
    this.ofServer(stream)?.add(slot);
    this.ofBackend(stream.backend).add(slot);
  }

  spliced(stream: Stream, direction: Direction, bytes: number): void {
    if (!stream.isHttp) return;
    const [front, back] =
      direction === 'request' ? [Slot.SplicedIn, Slot.SplicedOut] : [Slot.SplicedOut, Slot.SplicedIn];
    this.ofFrontend(stream.frontend).add(front, bytes);
    this.ofBackend(stream.backend).add(back, bytes);
  }

  udpEvent(frontend: ProxyConfig, event: UdpEvent): void {
    this.ofFrontend(frontend).add(UDP_SLOTS[event]);
  }

  invalidMessage(stream: Stream, side: 'request' | 'response', bytes: Buffer, offset: number, reason: string): void {
    reportInvalid(stream, side, bytes, offset, reason);
  }

  streamClosed(stream: Stream): void {
    const frontend = stream.parent === null ? this.ofFrontend(stream.frontend) : null;
    const backend = stream.hasBackend ? this.ofBackend(stream.backend) : null;
    const listener = frontend && this.ofListener(stream.session.listener);
    const server = this.ofServer(stream);
    // A listen section's bytes count on both of its sides, however early it answered.
    const carrier = backend ?? (stream.backend.isBackend ? this.ofBackend(stream.backend) : null);
    this.countBytes(stream, frontend, listener, carrier, server);
    if (stream.headSent && stream.response !== null) {
      frontend?.countStatus(stream.response.status);
      backend?.countStatus(stream.response.status);
      backend?.add(Slot.Requests);
    }
    if (stream.serverStatus > 0) {
      server?.countStatus(stream.serverStatus);
      server?.add(Slot.Requests);
    }
    if (stream.routeEntry !== null && frontend !== null) this.routes.count(stream);
    if (backend !== null && server !== null) countTimes(stream, backend, server);
    if (stream.cause !== '-' || stream.ruleState !== null || stream.filterState !== null)
      countOutcome(stream, { frontend, listener, backend, server });
  }

  private countBytes(
    stream: Stream,
    frontend: Counters | null,
    listener: Counters | null,
    backend: Counters | null,
    server: Counters | null,
  ): void {
    let { bytesIn, bytesOut } = stream;
    if (stream.frontend.stats.continuous) {
      const [knownIn, knownOut] = this.counted.get(stream) ?? [0, 0];
      if (!stream.closed) this.counted.set(stream, [bytesIn, bytesOut]);
      bytesIn -= knownIn;
      bytesOut -= knownOut;
    }
    frontend?.countBytes(bytesIn, bytesOut);
    listener?.countBytes(bytesIn, bytesOut);
    backend?.countBytes(bytesIn, bytesOut);
    server?.countBytes(bytesIn, bytesOut);
  }

  private reportAll(): void {
    const { config, sessions } = this.runtime;
    const continuous = [...config.frontends.values()].some(({ stats }) => stats.continuous);
    for (const stream of continuous ? sessions.streams() : []) {
      const { frontend, backend, session } = stream;
      const server = frontend.stats.continuous ? this.ofServer(stream) : null;
      if (server)
        this.countBytes(
          stream,
          this.ofFrontend(frontend),
          this.ofListener(session.listener),
          this.ofBackend(backend),
          server,
        );
    }
    this.routes.report();
    this.reporter.report();
  }

  /** A listener may have moved to another frontend, with its connections. */
  private recountConnections(removed: readonly ProxyConfig[]): void {
    for (const proxy of [...removed, ...this.runtime.config.frontends.values()]) {
      const counters = proxy.counters ?? this.byName.get(proxy.name);
      if (counters?.frontend) counters.frontend.current = 0;
      for (const each of counters?.listeners?.values() ?? []) each.current = 0;
    }
    const seen = new Set<Counters>();
    for (const { listener } of this.runtime.sessions.all) {
      for (const counters of [this.ofFrontend(listener.frontend), this.ofListener(listener)]) {
        if (counters) counters.current = seen.has(counters) ? counters.current + 1 : 1;
        if (counters) seen.add(counters);
      }
    }
  }

  private attach(proxy: ProxyConfig): CountersOfProxy {
    const { name } = proxy;
    const { frontends, backends } = this.runtime.config;
    const counters = this.byName.get(name) ?? { frontend: null, backend: null, listeners: null, servers: null };
    if (frontends.has(name) || backends.has(name)) this.byName.set(name, counters);
    return (proxy.counters = counters);
  }

  private ofFrontend(proxy: ProxyConfig): Counters {
    const counters = proxy.counters ?? this.attach(proxy);
    return this.reporter.touch((counters.frontend ??= new Counters('frontend', proxy.name)));
  }

  private ofBackend(proxy: ProxyConfig): Counters {
    const counters = proxy.counters ?? this.attach(proxy);
    return this.reporter.touch((counters.backend ??= new Counters('backend', proxy.name)));
  }

  private ofListener({ frontend, key }: Listener): Counters | null {
    if (!frontend.stats.socketStats) return null;
    const listeners = ((frontend.counters ?? this.attach(frontend)).listeners ??= new Map<string, Counters>());
    let counters = listeners.get(key);
    if (!counters) listeners.set(key, (counters = new Counters('listener', frontend.name, key)));
    return this.reporter.touch(counters);
  }

  private ofServer({ backend, server }: Stream): Counters | null {
    if (server === null) return null;
    if (server.counters !== null) return this.reporter.touch(server.counters);
    const servers = ((backend.counters ?? this.attach(backend)).servers ??= new Map<string, Counters>());
    let counters = servers.get(server.name);
    if (!counters) servers.set(server.name, (counters = new Counters('server', backend.name, server.name)));
    return this.reporter.touch((server.counters = counters));
  }
}

function countTimes(stream: Stream, backend: Counters, server: Counters): void {
  const { startedAt, routedAt, assignedAt, connectedAt, responseAt } = stream;
  const total = stream.closedAt - startedAt;
  backend.observe(Slot.TotalHistogram, total);
  if (connectedAt < 0 || (stream.isHttp && responseAt < 0)) return;
  const response = stream.isHttp ? responseAt - connectedAt : 0;
  if (stream.isHttp) backend.observe(Slot.ResponseHistogram, response);
  backend.countTimes(assignedAt - routedAt, connectedAt - assignedAt, response, total);
  server.countTimes(assignedAt - routedAt, connectedAt - assignedAt, response, total);
}
