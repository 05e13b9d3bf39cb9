import { formatEndpoint } from '../../../core/commands/text.ts';
import type { TrafficCounters, WorkerRuntime } from '../../../core/runtime.ts';
import type { Session } from '../../../core/session.ts';
import type { Stream } from '../../../core/stream.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { Moment, SourceName } from './sources.ts';
import { TRACE_STATE, type TraceKeys, Tracer, TRACES } from './tracer.ts';

const BY_PROTOCOL: Readonly<Record<string, readonly SourceName[]>> = {
  tcp: ['pt'],
  h1: ['h1'],
  h2: ['h2'],
  h3: ['h3', 'qcm', 'quic'],
  fcgi: ['fcgi'],
  spop: ['spop'],
};

function sessionKeys(session: Session): TraceKeys {
  return { session, connection: session, listener: session.listener.key, frontend: session.listener.frontend.name };
}

function streamKeys({ session, hasBackend, backend, server }: Stream): TraceKeys {
  return { ...sessionKeys(session), backend: hasBackend ? backend.name : undefined, server: server ?? undefined };
}

function describeHeaders(headers: Headers | undefined): string {
  return headers?.list.map((text, index) => (index % 2 === 0 ? `${text}=` : `${JSON.stringify(text)} `)).join('') ?? '';
}

/** The sources for the layers that a client's connection has. */
function layersOf({ protocol, tls }: Session): SourceName[] {
  return [...(BY_PROTOCOL[protocol] ?? []), ...(tls ? (['ssl'] as const) : [])];
}

/** Turns what the statistics hear of into events. */
function trafficEvents(tracer: Tracer): Partial<TrafficCounters> {
  const ofSession = (sources: readonly SourceName[], moment: Moment, session: Session, text: string): void => {
    const describe = (): string[] => [`${formatEndpoint(session.source)} ${session.listener.frontend.name} ${text}`];
    for (const source of sources) tracer.report(source, moment, sessionKeys(session), describe);
  };
  const ofStream = (sources: readonly SourceName[], moment: Moment, stream: Stream, text: string): void => {
    const { request, response } = stream;
    const describe = (): string[] => [
      `${formatEndpoint(stream.source)} ${stream.frontend.name} stream ${stream.id} ${text}`,
      request ? `${request.method} ${request.target}${response ? ` -> ${response.status}` : ''}` : '',
      describeHeaders((response ?? request)?.headers),
    ];
    for (const source of new Set(sources)) tracer.report(source, moment, streamKeys(stream), describe);
  };
  return {
    connectionOpened: (session) => ofSession(['session'], 'opened', session, 'connected'),
    sessionDenied: (session) => ofSession(['session'], 'error', session, 'was rejected by a rule'),
    connectionClosed(session) {
      if (session.error) ofSession(['session', ...layersOf(session)], 'error', session, session.error.message);
      ofSession([...(session.streamCount > 0 ? layersOf(session) : []), 'session'], 'closed', session, 'closed');
    },
    streamStarted(stream) {
      const { session } = stream;
      if (stream.isFirst) ofSession(layersOf(session), 'opened', session, `speaks ${session.protocol}`);
      ofStream([...layersOf(session), 'stream'], 'request', stream, 'began');
    },
    backendChosen: (stream) => ofStream(['stream'], 'step', stream, `goes to backend ${stream.backend.name}`),
    serverTried: (stream, reused) =>
      ofStream(
        ['stream'],
        'step',
        stream,
        `tries ${stream.server?.name} on ${reused ? 'an idle' : 'a new'} connection`,
      ),
    retried: (stream) => ofStream(['stream'], 'error', stream, `failed on ${stream.server?.name}, and is tried again`),
    invalidMessage: (stream, side, _bytes, offset, reason) =>
      ofStream(['h1'], 'error', stream, `has an invalid ${side} at byte ${offset}: ${reason}`),
    streamClosed(stream) {
      const { session, server, serviceName, cause, causeStage } = stream;
      const serverSide =
        serviceName !== null ? ['applet' as const] : BY_PROTOCOL[server?.config.connection.protocol ?? ''];
      const sources: SourceName[] = ['stream', ...(BY_PROTOCOL[session.protocol] ?? []), ...(serverSide ?? [])];
      if (cause === '-' || cause === 'L') ofStream(sources, 'response', stream, 'ended');
      else ofStream(sources, 'error', stream, `ended with ${cause}${causeStage}`);
    },
  };
}

type Method = (...values: unknown[]) => unknown;

/** An object that acts as `target`, and makes each call on `listener` too. */
function tap<Target extends object>(target: Target, listener: Partial<Target>): Target {
  return new Proxy(target, {
    get(_, name) {
      const method = Reflect.get(target, name) as Method;
      const extra = Reflect.get(listener, name) as Method | undefined;
      return (...values: unknown[]) => (extra?.(...values), method.apply(target, values));
    },
  });
}

/**
 * Traces a worker's traffic. While a trace is on, `use` gets a stand-in for the counters that also reports the events;
 * otherwise it gets the counters themselves, so that traces cost a request nothing.
 */
export function traceTraffic(
  runtime: WorkerRuntime,
  counters: TrafficCounters,
  use: (counters: TrafficCounters) => void,
): void {
  const tracer = new Tracer({
    get config() {
      return runtime.config;
    },
    number: runtime.number,
    write: (target, text) => runtime.logs.note(target, text),
    stateChanged: (source, state) => runtime.master.send(TRACE_STATE, { source, state }),
  });
  runtime.master.on(TRACES, (settings) => {
    tracer.configure(settings);
    use(tracer.isIdle ? counters : tap(counters, trafficEvents(tracer)));
  });
}
