import { clock } from '../../io/clock.ts';
import { connectDatagrams } from '../../io/datagrams.ts';
import type { Destination } from '../../io/driver.ts';
import { connectVia } from '../../io/socks4.ts';
import type { TlsDetails, Transport } from '../../io/transport.ts';
import { Backlog } from '../../protocols/http/backlog.ts';
import { isGrpc } from '../../protocols/http/message.ts';
import { Lease, Pool, type ServerConnection } from '../pool.ts';
import type { Preamble } from '../runtime.ts';
import type { Server } from '../server.ts';
import type { ServerFailure, ServerSide } from '../sides.ts';
import { socketKey, startProbes, streamSocket } from '../socket-tuning.ts';
import { type Cause, Stage } from '../stage.ts';
import { closeStream, leaveServer } from './ending.ts';
import { keepsRequest, sendRequest } from './relay.ts';
import { beginResponseSteps } from './steps.ts';
import type { PipelineStream } from './stream.ts';
import { TcpBackendConnection } from './tcp.ts';
import { armDeadlines } from './timeouts.ts';

/** The pause before a server that has just refused is tried again. */
const TURNAROUND = 1000;
/** Sending again what a server has refused unread is always safe, so it has this many tries beyond `retries`. */
const REFUSAL_RETRIES = 2;
const OUT_OF_RESOURCES = new Set(['EMFILE', 'ENFILE', 'ENOBUFS', 'ENOMEM', 'EADDRNOTAVAIL', 'EADDRINUSE']);

/** Gets a connection to `stream.server`, from its pool if `http-reuse` allows, and sends the request on it. */
export function connect(stream: PipelineStream): void {
  if (stream.closed) return;
  const server = stream.server!;
  stream.stage = Stage.Connecting;
  stream.alarm = null;
  if (stream.assignedAt < 0) stream.assignedAt = clock.now;
  if (server.config.connection.reversed) return useAttached(stream, server);
  const destination = stream.runtime.dispatcher.destination(stream);
  if (!destination) return giveUp(stream, 'S');
  const preamble = stream.runtime.preambleFor(server.config, stream);
  if (!stream.isHttp)
    return stream.client.attach ? dialUdp(stream, destination) : dial(stream, destination, preamble, null);

  const pool = (server.pool ??= new Pool(server, destination));
  const key = poolKey(stream, pool, destination, preamble);
  const connection = takeIdle(stream, pool, key);
  if (!connection) {
    const isPrivate = stream.backend.forward.reuse === 'never';
    return dial(stream, destination, preamble, new Lease(pool, key, isPrivate ? stream.session : null));
  }
  stream.runtime.counters.serverTried(stream, true);
  use(stream, connection);
}

/** A server of reverse HTTP cannot be called. It has only the connections that it has opened to us, by their names. */
function useAttached(stream: PipelineStream, server: Server): void {
  const { poolName } = server.config.connection;
  const name = poolName ? poolName(stream) : stream.runtime.preambleFor(server.config, stream)?.sni;
  const connection = stream.isHttp ? server.pool?.take(name ?? '', false) : null;
  stream.runtime.counters.serverTried(stream, Boolean(connection));
  if (connection) use(stream, connection);
  else giveUp(stream, 'S');
}

function poolKey(stream: PipelineStream, pool: Pool, destination: Destination, preamble: Preamble | null): string {
  const { poolName } = pool.server.config.connection;
  let key = preamble === null ? '' : preamble.key;
  key += socketKey(stream, pool.server.config);
  if (stream.overrides?.speaker) key += `\n${stream.overrides.speaker.key}`;
  if (poolName) key += `\n${poolName(stream)}`;
  if (destination !== pool.destination && describe(destination) !== describe(pool.destination))
    key += `\n${describe(destination)}`;
  return stream.request!.upgrade ? `${key}\nupgrade` : key;
}

function describe(destination: Destination | null): string {
  if (destination === null) return '';
  return 'path' in destination ? destination.path : `${destination.host} ${destination.port}`;
}

function takeIdle(stream: PipelineStream, pool: Pool, key: string): ServerConnection | null {
  const own = stream.session.privateConnections?.take(pool, key);
  if (own) return own;
  const { reuse } = stream.backend.forward;
  // A server may close an idle connection just as a request leaves. A client expects that of a connection it has used
  // before and sends the request again, but not of a new one. We resend a request of our own if that is harmless.
  const risky = stream.parent === null ? stream.isFirst : stream.request!.length === 0 && !isIdempotent(stream);
  if (reuse === 'never' || (reuse === 'safe' && risky) || stream.retries > 0) return null;
  return pool.take(key, reuse === 'aggressive' && risky);
}

/** The protocol that the config fixes for this request, if it does. */
function fixedProtocol(stream: PipelineStream, server: Server): 'h1' | 'h2' | null {
  const { protocol, webSocket } = server.config.connection;
  if (protocol === 'fcgi' || protocol === 'spop') return null;
  if (!stream.request?.upgrade) return protocol;
  return webSocket === 'auto' ? (protocol ?? 'h1') : webSocket;
}

function dial(stream: PipelineStream, destination: Destination, preamble: Preamble | null, lease: Lease | null): void {
  const server = stream.server!;
  const { forward, timeouts } = stream.backend;
  const protocol = fixedProtocol(stream, server);
  stream.runtime.counters.serverTried(stream, false);
  const timeout = stream.overrides?.connectTimeout ?? timeouts.connect;
  if (timeout > 0) stream.setAlarm(timeout, () => onConnectFailure(stream, 's'));

  const established = (transport: Transport): void => {
    stream.cancelAttempt = stream.alarm = null;
    stream.runtime.dispatcher.observe(stream, 'connected');
    if (stream.client.adopt) return stream.client.adopt(transport);
    if (!lease) return useTunnel(stream, new TcpBackendConnection(transport, stream));
    const { serverTls: tls, config } = stream;
    const speaker =
      stream.overrides?.speaker ??
      server.config.connection.otherProtocol ??
      stream.runtime.serverProtocols[protocol ?? (tls?.alpn === 'h2' ? 'h2' : 'h1')];
    use(stream, speaker.start(transport, tls, lease, config));
  };
  const onSecured = (transport: Transport | null, tls: TlsDetails, error?: NodeJS.ErrnoException | null): void =>
    stream.guard(() => {
      stream.serverTls = tls;
      stream.runtime.counters.serverSecured(stream, transport !== null);
      stream.cancelAttempt = null;
      if (transport) established(transport);
      else onConnectFailure(stream, OUT_OF_RESOURCES.has(error?.code ?? '') ? 'R' : 'S');
    });
  const secure = (plain: Transport): void => {
    const alpn = stream.request?.upgrade ? [protocol === 'h2' ? 'h2' : 'http/1.1'] : undefined;
    stream.cancelAttempt = stream.runtime.encryption.connect(
      plain,
      server.config,
      { sni: preamble?.sni, alpn },
      onSecured,
    );
  };
  const options = streamSocket(stream, server.config, destination);
  stream.serverTls = null;
  const { dialer } = server.config.connection;
  if (dialer) {
    stream.cancelAttempt = dialer(stream, server.config, { destination, options, sni: preamble?.sni }, onSecured);
    return;
  }
  stream.cancelAttempt = connectVia(server.config.connection.socks4, destination, options, (transport, error) =>
    stream.guard(() => {
      stream.connectError = transport ? null : (error?.code ?? null);
      if (!transport) return onConnectFailure(stream, OUT_OF_RESOURCES.has(error?.code ?? '') ? 'R' : 'S');
      stream.cancelAttempt = () => transport.destroy();
      if (forward.serverProbes.enabled) startProbes(transport, forward.serverProbes);
      if (preamble?.proxyHeader) transport.write(preamble.proxyHeader, 0, preamble.proxyHeader.length);
      if (stream.runtime.encryption.isUsedFor(server.config)) secure(transport);
      else established(transport);
    }),
  );
}

function dialUdp(stream: PipelineStream, destination: Destination): void {
  if ('path' in destination || !stream.server) return giveUp(stream, 'S');
  stream.runtime.counters.serverTried(stream, false);
  const options = streamSocket(stream, stream.server.config, destination);
  const socket = connectDatagrams(destination, options, (error) =>
    stream.guard(() => {
      const upstream = error ? undefined : stream.client.attach?.(socket, destination);
      if (!upstream) return onConnectFailure(stream, OUT_OF_RESOURCES.has(error?.code ?? '') ? 'R' : 'S');
      // The body is the first datagram, which was there only for the rules to read.
      stream.cancelAttempt = stream.requestBody = null;
      useTunnel(stream, upstream);
    }),
  );
  stream.cancelAttempt = () => socket.close();
}

function use(stream: PipelineStream, connection: ServerConnection): void {
  const request = stream.request!;
  const { serverNameHeader } = stream.backend.forward;
  if (serverNameHeader !== null) request.headers.set(serverNameHeader, stream.server!.name);
  connection.lease.uses++;
  stream.serverTls = connection.tls;
  const upstream = connection.open(stream);
  if (request.length !== 0 && stream.connectedAt < 0 && keepsRequest(stream, upstream))
    stream.requestBody ??= new Backlog();
  begin(stream, upstream);
}

function useTunnel(stream: PipelineStream, upstream: ServerSide): void {
  stream.tunnel = true;
  begin(stream, upstream);
  if (stream.closed) return;
  stream.requestBody = null;
  beginResponseSteps(stream);
  stream.advance();
}

function begin(stream: PipelineStream, upstream: ServerSide): void {
  stream.connectedAt = clock.now;
  stream.upstream = upstream;
  if (stream.backend.timeouts.attempt > 0) armDeadlines(stream);
  stream.emit('connected');
  if (stream.responseHolds !== 0) upstream.pause();
  if (!stream.closed) sendRequest(stream, upstream);
}

function onConnectFailure(stream: PipelineStream, cause: Cause): void {
  if (cause !== 'R') stream.runtime.dispatcher.observe(stream, 'connect-failed');
  if (stream.backend.forward.retryOn.has('conn-failure') && hasRetriesLeft(stream))
    retry(stream, cause !== 's', cause === 's');
  else giveUp(stream, cause);
}

function giveUp(stream: PipelineStream, cause: Cause): void {
  stream.emit('unavailable');
  const blamesServer = stream.backend.http.gatewayStatuses && cause !== 'R';
  stream.fail(blamesServer ? (cause === 's' ? 504 : 502) : 503, cause);
}

function maxRetries(stream: PipelineStream): number {
  const { retryWindow } = stream.backend.forward;
  if (retryWindow > 0 && clock.now - stream.routedAt >= retryWindow) return 0;
  return stream.overrides?.retries ?? stream.backend.forward.retries;
}

function hasRetriesLeft(stream: PipelineStream): boolean {
  return stream.retries < maxRetries(stream);
}

function retry(stream: PipelineStream, pause: boolean, timedOut = false): void {
  const { dispatcher, counters, accessLog } = stream.runtime;
  const { redispatch, retryBackoff } = stream.backend.forward;
  const sent = stream.stage === Stage.Requesting;
  accessLog.attemptFailed(stream, timedOut);
  leaveServer(stream);
  stream.retries++;
  stream.serverStatus = 0;
  stream.responseAt = -1;
  stream.resetCode = null;
  if (sent && stream.filteredBody === null) stream.requestSink = null;
  const interval = redispatch > 0 ? redispatch : Math.max(1, maxRetries(stream) + 1 + redispatch);
  const moves = redispatch !== 0 && (stream.retries % interval === 0 || dispatcher.shouldLeave(stream));
  counters.retried(stream, moves);
  if (moves) {
    const failed = stream.server;
    stream.redispatched = true;
    dispatcher.release(stream);
    stream.stage = Stage.Assigning;
    return after(stream, retryBackoff, () => dispatcher.assign(stream, failed));
  }
  stream.stage = Stage.Connecting;
  const turnaround = pause ? Math.min(stream.backend.timeouts.connect || TURNAROUND, TURNAROUND) : 0;
  after(stream, Math.max(turnaround, retryBackoff), () => connect(stream));
}

function after(stream: PipelineStream, delay: number, work: () => void): void {
  // The clock is rounded down, and the pause must never be shorter than it says.
  if (delay > 0) stream.setAlarm(delay + 1, work);
  else work();
}

/** Whether all that was sent of the request can be sent again. */
function canResend(stream: PipelineStream, extraRetries = 0): boolean {
  const whole =
    stream.request!.length === 0 || (stream.requestSink ? stream.filteredBody : stream.requestBody) !== null;
  return whole && stream.retries < maxRetries(stream) + extraRetries;
}

/** Sends a request that a server may have acted on a second time, if `retry-on` asks for that. */
function replay(stream: PipelineStream, reason: string): boolean {
  if (!stream.backend.forward.retryOn.has(reason) || stream.overrides?.noReplay || !canResend(stream)) return false;
  retry(stream, false, reason === 'response-timeout');
  return true;
}

export function retryOnStatus(stream: PipelineStream, status: number): boolean {
  return status >= 400 && stream.backend.forward.replaysRequests && replay(stream, `${status}`);
}

const REPLAY_REASONS = {
  closed: 'empty-response',
  invalid: 'junk-response',
  timeout: 'response-timeout',
};

const IDEMPOTENT = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE']);

const isIdempotent = ({ request }: PipelineStream): boolean => IDEMPOTENT.has(request!.method);

/** A gRPC client turns a reset's code into the call's status, where any other client is better served by a page. */
function wantsResetCode({ parent, session, request }: PipelineStream): boolean {
  return isGrpc(request) && parent === null && (session.protocol === 'h2' || session.protocol === 'h3');
}

/** The server has not acted on the request, which is sent again or else handed back for the client to send again. */
function onRefusal(stream: PipelineStream): void {
  if (canResend(stream, REFUSAL_RETRIES)) return retry(stream, false);
  if (stream.parent !== null || !stream.client.decline) return stream.fail(503, 'S');
  stream.client.decline();
  stream.drop('S');
}

/**
 * Whether the retry can be left to the client. An HTTP/1 client decides by itself whether that is safe. An HTTP/2
 * client resends every refused request, so only harmless ones are refused.
 */
function clientMayResend({ isFirst, parent, session, request, upstream }: PipelineStream): boolean {
  if (isFirst || parent !== null) return false;
  return session.protocol === 'h1' || (upstream!.protocol === 'h1' && IDEMPOTENT.has(request!.method));
}

export function onServerFailure(stream: PipelineStream, failure: ServerFailure): void {
  if (failure === 'internal') return stream.fail(500, 'I');
  if (stream.responseEnded && !stream.tunnel) {
    // The response is whole; the server only wants no more of the request.
    leaveServer(stream);
    stream.requestSent = true;
    if (stream.responseSent) closeStream(stream);
    return;
  }
  const cause = failure === 'timeout' ? 's' : failure === 'invalid' ? 'P' : 'S';
  if (stream.stage !== Stage.Requesting || !stream.isHttp) return stream.fail(502, cause);
  if (stream.serviceName !== null) return stream.fail(504, cause);

  if (failure === 'refused') return onRefusal(stream);

  const stale = failure === 'closed' && stream.upstream!.reused;
  const wasReset = stream.resetCode !== null;
  if (!stale) stream.runtime.dispatcher.observe(stream, 'response-failed');
  if (replay(stream, REPLAY_REASONS[failure])) return;
  if (wasReset && wantsResetCode(stream)) return stream.drop('S');
  if (stale && clientMayResend(stream)) {
    stream.client.decline?.();
    return stream.drop('S');
  }
  const resends =
    stale && !wasReset && stream.backend.forward.retryOn.has('conn-failure') && !stream.overrides?.noReplay;
  if (resends && isIdempotent(stream) && canResend(stream)) retry(stream, false);
  else stream.fail(failure === 'timeout' ? 504 : 502, cause);
}
