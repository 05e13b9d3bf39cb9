import { clock } from '../io/clock.ts';
import { IpAddress } from '../io/ip.ts';
import { NO_RECEIVER, type Receiver } from '../io/transport.ts';
import { type NetScalerFault, parseNetScalerHeader } from '../protocols/proxy-protocol/netscaler.ts';
import { parseProxyHeader, type ProxyHeaderFault } from '../protocols/proxy-protocol/parse.ts';
import type { ConnectionFault } from './connection-errors.ts';
import { NoClient } from './detached.ts';
import { closeStream } from './pipeline/ending.ts';
import { CONNECTION_STEPS, SESSION_STEPS } from './pipeline/steps.ts';
import { PipelineStream } from './pipeline/stream.ts';
import { startProtocol } from './protocols.ts';
import type { Cancel } from './runtime.ts';
import type { Session, SessionHandler } from './session.ts';
import { reduceSegments, startProbes } from './socket-tuning.ts';
import { Stage } from './stage.ts';

/** The codes and texts of `fc_err` and `fc_err_str`. */
const ERRORS: Record<
  ProxyHeaderFault | NetScalerFault | 'empty' | 'broken' | 'timeout' | 'tls-timeout',
  ConnectionFault
> = {
  empty: { code: 11, message: 'Connection closed while waiting for PROXY protocol header' },
  broken: { code: 12, message: 'Connection error while waiting for PROXY protocol header' },
  timeout: { code: 13, message: 'Timeout while waiting for PROXY protocol header' },
  incomplete: { code: 14, message: 'Truncated PROXY protocol header received' },
  'not-a-header': { code: 15, message: 'Received something which does not look like a PROXY protocol header' },
  invalid: { code: 16, message: 'Received an invalid PROXY protocol header' },
  'unhandled-protocol': { code: 17, message: 'Received an unhandled protocol in the PROXY protocol header' },
  'bad-magic': { code: 22, message: 'Received an invalid NetScaler Client IP magic number' },
  'tls-timeout': { code: 26, message: 'Timeout during SSL handshake' },
};
const NETSCALER_ERRORS: Partial<typeof ERRORS> = {
  empty: { code: 18, message: 'Connection closed while waiting for NetScaler Client IP header' },
  broken: { code: 19, message: 'Connection error while waiting for NetScaler Client IP header' },
  timeout: { code: 20, message: 'Timeout while waiting for a NetScaler Client IP header' },
  incomplete: { code: 21, message: 'Truncated NetScaler Client IP header received' },
  'unhandled-protocol': { code: 23, message: 'Received an unhandled protocol in the NetScaler Client IP header' },
};

/** Takes an admitted connection through its connection rules, PROXY header, TLS handshake and session rules. */
export function establish(session: Session): void {
  const { frontend, bind } = session.listener;
  if (session.closed) return;
  if (frontend.forward.clientProbes.enabled) startProbes(session.transport!, frontend.forward.clientProbes);
  if (bind.mssReduction > 0) reduceSegments(session.transport!, bind.mssReduction);
  const hasRules = frontend.frontSteps & (CONNECTION_STEPS | SESSION_STEPS);
  if (hasRules || bind.acceptProxy || bind.netScalerMagic !== 0 || bind.tls) new Handshake(session).start();
  else startProtocol(session, null);
}

class Handshake extends NoClient implements Receiver, SessionHandler {
  private readonly session: Session;
  private readonly deadline: number;
  /** The context of the connection or session rules that are running. */
  private stream: PipelineStream | null = null;
  private rules: 'tcpConnection' | 'tcpSession' = 'tcpConnection';
  private received: Buffer | null = null;
  private cancelTls: Cancel | null = null;

  constructor(session: Session) {
    super();
    const { clientHandshake, client } = session.listener.frontend.timeouts;
    this.session = session;
    this.deadline = clock.now + (clientHandshake || client || Infinity);
    session.handler = this;
  }

  start(): void {
    this.timer.ensure(this.deadline);
    this.runRules('tcpConnection');
  }

  private runRules(rules: 'tcpConnection' | 'tcpSession'): void {
    this.rules = rules;
    const steps =
      this.session.listener.frontend.frontSteps & (rules === 'tcpConnection' ? CONNECTION_STEPS : SESSION_STEPS);
    if (steps === 0) return this.resume();
    const stream = (this.stream = new PipelineStream(this.session, this, false, null));
    stream.stage = Stage.ConnectionRules;
    stream.steps = steps;
    stream.guard(() => stream.advance());
  }

  /** The rules have let the connection pass. */
  override resume(): void {
    const { session, stream } = this;
    this.stream = null;
    if (stream) {
      if (stream.overrides?.source) session.source = stream.overrides.source;
      if (stream.overrides?.destination) session.destination = stream.overrides.destination;
      closeStream(stream);
    }
    if (this.rules === 'tcpSession') {
      this.timer.cancel();
      startProtocol(session, this.received);
    } else if (session.expectsProxyHeader || session.expectsNetScaler !== null) {
      session.transport!.receiver = this;
      session.transport!.resume();
    } else {
      this.secure();
    }
  }

  /** A rule has rejected the connection. */
  override abort(reset: boolean): void {
    this.session.runtime.counters.sessionDenied(this.session, this.rules);
    this.finish(reset);
  }

  override close(): void {}

  onData(buffer: Buffer, start: number, end: number): void {
    const { session } = this;
    const received = Buffer.concat([this.received ?? Buffer.alloc(0), buffer.subarray(start, end)]);
    const magic = session.expectsNetScaler;
    const header = magic === null ? parseProxyHeader(received) : parseNetScalerHeader(received, magic);
    this.received = received;
    if (header === 'incomplete') return;
    if (typeof header === 'string') return this.fail(this.errorFor(header));
    if (magic === null) session.proxyHeader = header;
    if (header.addresses) {
      const { source, sourcePort, destination, destinationPort } = header.addresses;
      session.source = { ip: IpAddress.parse(source) ?? null, port: sourcePort };
      session.destination = { ip: IpAddress.parse(destination) ?? null, port: destinationPort };
    }
    this.received = header.length < received.length ? received.subarray(header.length) : null;
    session.expectsNetScaler = null;
    if (magic !== null && session.expectsProxyHeader) return this.onData(buffer, 0, 0);
    session.transport!.pause();
    session.transport!.receiver = NO_RECEIVER;
    this.secure();
  }

  onEnd(): void {
    this.fail(this.errorFor(this.received?.length ? 'incomplete' : 'empty'));
  }

  onError(): void {
    this.fail(this.errorFor('broken'));
  }

  onCongestion(): void {}

  private errorFor(fault: keyof typeof ERRORS): ConnectionFault {
    return (this.session.expectsNetScaler === null ? undefined : NETSCALER_ERRORS[fault]) ?? ERRORS[fault];
  }

  private secure(): void {
    const { session, received } = this;
    // QUIC has had its handshake before there was a session.
    if (!session.listener.bind.tls || session.tls) return this.onSecured(!session.error);
    this.received = null;
    this.cancelTls = session.runtime.encryption.accept(session, received, (ok) => this.onSecured(ok));
  }

  private onSecured(ok: boolean): void {
    this.cancelTls = null;
    if (!ok) return this.fail(this.session.error);
    this.session.handshakeTime = clock.now - this.session.acceptedAt;
    this.runRules('tcpSession');
  }

  override onTimer(): void {
    if (clock.now >= this.deadline) return this.fail(this.cancelTls ? ERRORS['tls-timeout'] : this.errorFor('timeout'));
    this.timer.ensure(this.deadline);
    this.stream?.onTimer();
  }

  private fail(error: Session['error']): void {
    const { session } = this;
    if (session.closed) return;
    session.error = error;
    session.runtime.accessLog.connectionFailed(new PipelineStream(session, this, false, null));
    this.finish(false);
  }

  private finish(reset: boolean): void {
    this.timer.cancel();
    this.cancelTls?.();
    if (this.stream) closeStream(this.stream);
    this.session.transport!.destroy(reset);
    this.session.close();
  }

  streams(): Iterable<never> {
    return [];
  }

  drain(): void {}

  destroy(): void {
    this.finish(true);
  }
}
