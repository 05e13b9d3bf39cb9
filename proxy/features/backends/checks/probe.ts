import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { getSystemErrorMap } from 'node:util';
import type { Config } from '../../../config/config.ts';
import { detachedStream, type DetachedStream } from '../../../core/detached.ts';
import type { WorkerRuntime } from '../../../core/runtime.ts';
import { serverSocket } from '../../../core/socket-tuning.ts';
import type { ProcessVariables } from '../../../expressions/variables/process.ts';
import { clock } from '../../../io/clock.ts';
import type { ConnectOptions, Destination } from '../../../io/driver.ts';
import { connectVia, Socks4Error } from '../../../io/socks4.ts';
import { Timer } from '../../../io/timer.ts';
import type { Receiver, Transport } from '../../../io/transport.ts';
import { Backlog } from '../../../protocols/http/backlog.ts';
import { buildV1, buildV2 } from '../../../protocols/proxy-protocol/build.ts';
import { addressesOf } from '../../../protocols/proxy-protocol/header.ts';
import { dialQuic } from '../../quic/dial.ts';
import { connectTls } from '../../tls/connect.ts';
import type { CertificateStore } from '../../tls/store.ts';
import type { Registry } from '../registry.ts';
import type { Server } from '../server.ts';
import type { CheckPlan } from '../settings.ts';
import type { CheckResult } from './result.ts';

/** How one connection of a check is made. */
export interface CheckConnection {
  destination: Destination;
  socks4: Destination | null;
  proxyVersion: 0 | 1 | 2;
  tls: { sni: string | undefined; alpn: readonly string[] | undefined } | null;
  protocol: 'h1' | 'h2' | 'h3' | 'fcgi' | 'spop' | null;
  /** It ends with an orderly close, not a reset. */
  linger: boolean;
}

/** What a check is aimed at, after `set server`. */
export interface CheckTarget {
  host: string | null;
  port: number;
}

/** What a check needs of the master. */
interface ProbeOwner {
  readonly config: Config;
  readonly certificates: CertificateStore;
  readonly processVariables: ProcessVariables;
  readonly registry: Registry;
}

/** So that a master which is never idle still finds a server that does not answer. */
const MOST_GIVEN_BACK = 1000;

/** One run of a check: its connection, what has come in, and its deadline. Steps wait on it with `change`. */
export class Probe implements Receiver {
  readonly server: Server;
  readonly config: Config;
  readonly target: CheckTarget;
  /** Gives the value of the `send-state` header. */
  describeState: (() => Promise<string>) | null = null;
  transport: Transport | null = null;
  dialing: CheckConnection | null = null;
  /** What the server has sent since the last `send`. For HTTP it is only the body. */
  input = new Backlog();
  /** Nothing more will be added to `input`. */
  ended = false;
  error: string | null = null;
  expired = false;
  /** Reads the connection in place of `input`: null stands for its end. */
  decode: ((bytes: Buffer | null) => void) | null = null;
  private knownStream: DetachedStream | null = null;
  private readonly owner: ProbeOwner;
  private readonly interval: number;
  private readonly timer = new Timer(this);
  private wake: (() => void) | null = null;
  private cancel: (() => void) | null = null;
  private hasUnanswered = false;
  /** The deadline in the event loop's idle time, and the latest that this may come to on the clock. */
  private idleDeadline = 0;
  private lastDeadline = 0;
  /** What a failure to connect counts as. */
  private connectStatus: 'L4CON' | 'SOCKERR' = 'L4CON';

  constructor(server: Server, owner: ProbeOwner, target: CheckTarget, interval: number) {
    this.server = server;
    this.config = owner.config;
    this.owner = owner;
    this.target = target;
    this.interval = interval;
    this.allow(interval);
  }

  /** The context for expressions. */
  get stream(): DetachedStream {
    const { processVariables, registry } = this.owner;
    const runtime = { processVariables, backends: { registry } } as Partial<WorkerRuntime>;
    const stream = (this.knownStream ??= detachedStream(runtime, this.config, this.server.backend.config));
    stream.server = this.server;
    stream.responseBody = this.input;
    return stream;
  }

  get plan(): CheckPlan {
    return this.server.declared.check.plan ?? this.server.backend.config.backend;
  }

  get numbersSteps(): boolean {
    const { checkType, tcpCheckRules } = this.plan;
    return checkType?.kind === 'tcp' && tcpCheckRules.length > 0;
  }

  get text(): string {
    return this.input.bytes.toString('latin1');
  }

  get isComplete(): boolean {
    return this.ended || this.input.size >= this.config.global.http.bufferSize;
  }

  /** Resolves when something has come in, the connection has ended or the time is up. */
  change(): Promise<void> {
    return this.expired ? Promise.resolve() : new Promise((resolve) => (this.wake = resolve));
  }

  notify(): void {
    this.wake?.();
  }

  async connect(dialing: CheckConnection): Promise<CheckResult> {
    const { timeouts } = this.server.backend.config;
    this.hangUp();
    this.dialing = dialing;
    if (timeouts.check > 0) this.allow(Math.min(timeouts.connect || Infinity, this.interval));
    const result = await this.open(dialing);
    if (timeouts.check > 0 && !this.expired) this.allow(timeouts.check);
    if (this.transport) this.transport.receiver = this;
    this.transport?.resume();
    return result;
  }

  send(text: string): void {
    this.input = new Backlog();
    this.hasUnanswered = true;
    this.transport?.writeText(text);
  }

  /** Ends the run, whether it has finished or is being interrupted. */
  close(): void {
    this.timer.cancel();
    this.expire();
    this.hangUp();
  }

  /** The time in which the master was too busy to go on with the check is not the server's fault, and is given back. */
  onTimer(): void {
    const owed = Math.min(this.idleDeadline - performance.nodeTiming.idleTime, this.lastDeadline - clock.now);
    if (owed >= 1) this.timer.ensure(clock.now + Math.ceil(owed));
    else this.expire();
  }

  private expire(): void {
    this.expired = true;
    this.notify();
  }

  onData(buffer: Buffer, start: number, end: number): void {
    this.hasUnanswered = false;
    if (this.decode) this.decode(buffer.subarray(start, end));
    else this.keep(buffer, start, end);
    if (this.isComplete) this.transport?.pause();
    this.notify();
  }

  keep(buffer: Buffer, start: number, end: number): void {
    const room = this.config.global.http.bufferSize - this.input.size;
    this.input.data(buffer, start, Math.min(end, start + room));
  }

  onEnd(): void {
    this.decode?.(null);
    this.ended = true;
    this.notify();
  }

  onError(error: Error): void {
    this.error = describeError(error);
    this.onEnd();
  }

  onCongestion(): void {}

  private allow(time: number): void {
    this.timer.cancel();
    this.timer.ensure(clock.now + time);
    this.idleDeadline = performance.nodeTiming.idleTime + time;
    this.lastDeadline = clock.now + time + MOST_GIVEN_BACK;
  }

  private hangUp(): void {
    this.cancel?.();
    // A reset leaves no port in TIME_WAIT, but could overtake what was last written.
    if (this.dialing?.linger || this.hasUnanswered) this.transport?.close();
    else this.transport?.destroy(true);
    this.cancel = this.transport = this.decode = this.error = null;
    this.input = new Backlog();
    this.ended = this.hasUnanswered = false;
  }

  private async open({ destination, socks4, proxyVersion, tls, protocol }: CheckConnection): Promise<CheckResult> {
    const { config, backend } = this.server;
    const options = serverSocket(config, backend.config, this.config.global);
    const place = 'host' in destination && !isIP(destination.host) ? await resolve(destination) : destination;
    if (!place) return { status: 'SOCKERR', info: 'Could not resolve the address' };
    if (protocol === 'h3') return this.openQuic(place, options, tls?.sni);
    const plain = await this.attempt((done) => connectVia(socks4, place, options, done));
    if (!plain) return this.expired ? { status: 'L4TOUT' } : { status: this.connectStatus, info: this.error ?? '' };
    if (proxyVersion !== 0) {
      const own = addressesOf(plain.local(), plain.remote());
      const header =
        proxyVersion === 1 ? buildV1(own) : buildV2(this.config.global.sockets.neverLocal ? own : undefined);
      plain.write(header, 0, header.length);
      this.hasUnanswered = true;
    }
    if (!tls) return { status: 'L4OK' };
    const secure = await this.attempt((done) =>
      connectTls(this.owner.certificates, plain, config, tls, (transport, session, error) => {
        this.stream.serverTls = session;
        done(transport, error);
      }),
    );
    if (secure) return { status: 'L6OK' };
    return this.expired ? { status: 'L6TOUT' } : { status: 'L6RSP', info: 'SSL handshake failure' };
  }

  private async openQuic(
    destination: Destination,
    options: ConnectOptions,
    sni: string | undefined,
  ): Promise<CheckResult> {
    const { certificates: store, config } = this.owner;
    const target = { store, global: config.global, server: this.server.config, destination, options, sni };
    const connection = await this.attempt((done) =>
      dialQuic(target, (transport, session, error) => {
        this.stream.serverTls = session;
        done(transport, error);
      }),
    );
    if (connection) return { status: 'L6OK' };
    if (this.expired) return { status: 'L4TOUT' };
    return this.error ? { status: 'L4CON', info: this.error } : { status: 'L6RSP', info: 'SSL handshake failure' };
  }

  private async attempt(
    start: (done: (transport: Transport | null, error: NodeJS.ErrnoException | null) => void) => () => void,
  ): Promise<Transport | null> {
    if (this.expired) return null;
    this.transport = null;
    this.cancel = start((transport, error) => {
      this.cancel = null;
      this.transport = transport;
      if (error) this.error = describeError(error);
      if (error instanceof Socks4Error || error?.code === 'ENOENT') this.connectStatus = 'SOCKERR';
      this.notify();
    });
    await this.change();
    return this.transport;
  }
}

async function resolve({ host, port }: { host: string; port: number }): Promise<Destination | null> {
  const found = await lookup(host).catch(() => null);
  return found && { host: found.address, port };
}

let systemErrors: Map<string, string> | null = null;

/** The errors that the kernel gives before it has sent anything. */
const IMMEDIATE_ERRORS = ['ENETUNREACH', 'ENOENT', 'EACCES', 'EPERM', 'EINVAL', 'EAFNOSUPPORT'];

/** In HAProxy's words: "ECONNREFUSED returned by OS (Connection refused)". */
function describeError({ code = '', message }: NodeJS.ErrnoException): string {
  const text = (systemErrors ??= new Map(getSystemErrorMap().values())).get(code);
  const sentence = (text ?? message).replace(/^./, (letter) => letter.toUpperCase());
  if (text === undefined) return sentence;
  return `${IMMEDIATE_ERRORS.includes(code) ? 'General socket error' : `${code} returned by OS`} (${sentence})`;
}
