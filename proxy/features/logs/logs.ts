import type { ConfigChange } from '../../config/config.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import { listenerId } from '../../core/listener-id.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import type { AccessLog, WorkerRuntime } from '../../core/runtime.ts';
import type { Session } from '../../core/session.ts';
import type { Stream } from '../../core/stream.ts';
import { STREAM_ALIASES } from '../../expressions/format/aliases.ts';
import type { Template } from '../../expressions/format/format.ts';
import type { Format } from '../../expressions/sample.ts';
import { noteFailedAttempt } from './attempts.ts';
import type { Origin } from './header.ts';
import { type LineTemplate, LONGEST_LINE, writeTemplate, writeText } from './line.ts';
import { type Batch, LOG_BATCH, LOG_DROPS, Outbox } from './outbox.ts';
import { overrideFor } from './profile.ts';
import { LEVELS, type LineRouter, type Step, type Target } from './settings.ts';

declare module '../../core/slots.ts' {
  interface WorkerSlots {
    readonly logs: Logs;
  }
}

const [ERROR, INFO] = [LEVELS.indexOf('err'), LEVELS.indexOf('info')];
/** The values of `fc_err` for a client that closed or timed out before it sent a byte. */
const SILENT_ERRORS: ReadonlySet<number> = new Set([11, 12, 13, 24, 25, 26]);
/** The bytes that may be on their way to a master that is not reading. */
const MOST_IN_FLIGHT = 4 * 1024 * 1024;
const WORTH_SPOOLING = 16 * 1024;

/** What `dontlog-normal` keeps and `log-separate-errors` raises. */
export function isAbnormal({ cause, retries, redispatched, response }: Stream): boolean {
  return (cause === '-' ? retries > 0 : cause !== 'L') || redispatched || (response !== null && response.status >= 500);
}

/** One worker's access logs. It writes the lines; the master owns the destinations. */
export class Logs implements AccessLog, Subsystem {
  /** The step for which a line is being written, for `%OG`. */
  step: Step | null = null;
  private readonly runtime: WorkerRuntime;
  private readonly routeLine: LineRouter;
  private readonly outbox = new Outbox(
    (batch) => this.send(batch),
    (backend, text) => {
      const server = this.routeLine(backend, text);
      if (!server) this.runtime.master.send(LOG_DROPS, 1);
      return server;
    },
  );
  private readonly origin: Origin = { tag: '', hostName: null, pid: process.ppid };
  private readonly line = Buffer.allocUnsafeSlow(LONGEST_LINE);
  private readonly counts = new Map<string, { lines: number }>();
  private readonly serials = new WeakMap<Session, number>();
  private sessionsSeen = 0;
  private inFlight = 0;
  private dropped = 0;

  constructor(runtime: WorkerRuntime, routeLine: LineRouter) {
    this.routeLine = routeLine;
    this.runtime = runtime;
  }

  apply({ config, previous }: ConfigChange): void {
    if (config.global !== previous?.global) this.outbox.reset();
    for (const name of this.counts.keys()) if (!config.frontends.has(name)) this.counts.delete(name);
  }

  stop(): void {
    this.outbox.flush();
    this.reportDrops();
  }

  linesOf(frontend: ProxyConfig): number {
    return this.counts.get(frontend.name)?.lines ?? 0;
  }

  /** A connection gets its number when a line first asks for it. No two workers give the same. */
  serialOf(session: Session): number {
    const serial = this.serials.get(session) ?? this.sessionsSeen++ * this.runtime.count + this.runtime.number;
    this.serials.set(session, serial);
    return serial;
  }

  writesEarly(stream: Stream): boolean {
    return stream.frontend.log.early;
  }

  attemptFailed(stream: Stream, timedOut: boolean): void {
    noteFailedAttempt(stream, timedOut);
  }

  /** This is the moment of `option logasap`. */
  responseStarted(stream: Stream): void {
    if (!stream.frontend.log.early) return;
    this.streamClosed(stream, stream.isHttp ? 'response' : 'connect');
    stream.logState = 'silent';
  }

  streamClosed(stream: Stream, step: Step = 'close'): void {
    const { log } = stream.frontend;
    if (log.targets.length === 0 || stream.logState === 'silent' || stream.overrides?.unlogged) return;
    const unreadable = stream.isHttp && stream.request === null;
    if (log.steps !== null && !unreadable && !log.steps.includes('close')) return;
    if (log.skipsEmpty && stream.bytesIn === 0 && stream.request === null) return;
    const abnormal = (log.skipsNormal || log.raisesErrors) && isAbnormal(stream);
    if (log.skipsNormal && !abnormal) return;
    const level = stream.logState ?? (abnormal && log.raisesErrors ? ERROR : INFO);
    if (unreadable) this.write(stream, level, 'error', log.errorFormat ?? log.format);
    else this.write(stream, level, step, log.format);
  }

  /** For `log-steps` and `do-log`. `profile` stands in for those of the targets. */
  stepReached(stream: Stream, step: Step, profile: string | null): void {
    const { logState, frontend } = stream;
    if (logState !== 'silent') this.write(stream, logState ?? INFO, step, frontend.log.format, profile);
  }

  connectionFailed(stream: Stream): void {
    const { frontend, session, source } = stream;
    const { log } = frontend;
    if (log.targets.length === 0 || (log.skipsEmpty && SILENT_ERRORS.has(session.error?.code ?? 0))) return;
    const level = log.raisesErrors ? ERROR : INFO;
    if (log.errorFormat || log.hasProfiles) this.write(stream, level, 'error', log.errorFormat);
    if (log.errorFormat) return;
    const unserved = log.targets.filter(({ profile }) => {
      const override = overrideFor(stream, profile, 'error');
      return !override?.drops && !override?.format;
    });
    const client = source.ip ? `${source.ip.text}:${source.port}` : `unix:${listenerId(stream)}`;
    const place = `${frontend.name}/${session.listener.bind.name || listenerId(stream)}`;
    this.say(
      stream,
      unserved,
      level,
      `${client} [${STREAM_ALIASES.t!.read(stream)}] ${place}: ${session.error?.message}`,
    );
  }

  /** The line of a frontend without a log format. */
  streamStarted(stream: Stream): void {
    const { frontend, source, destination } = stream;
    const ends = source.ip
      ? `from ${source.ip.text}:${source.port} to ${destination.ip?.text}:${destination.port}`
      : `to unix:${listenerId(stream)}`;
    this.say(stream, frontend.log.targets, INFO, `Connect ${ends} (${frontend.name}/${frontend.mode.toUpperCase()})`);
  }

  /** It has a buffer of its own, because the `debug` converter calls it while a line is being written. */
  say(stream: Stream, targets: readonly Target[], level: number, text: string): void {
    const bytes = Buffer.allocUnsafe(text.length * 3);
    this.emit(stream, targets, level, '', bytes, writeText(bytes, 0, bytes.length, text));
  }

  /** A line that belongs to no stream, such as one of a trace. */
  note(target: Target, text: string): void {
    const { config } = this.runtime;
    const bytes = Buffer.allocUnsafe(text.length * 3);
    const origin = { ...this.origin, tag: config.global.log.tag, hostName: config.global.log.hostName };
    this.outbox.add(config, [target], INFO, origin, '', bytes, writeText(bytes, 0, bytes.length, text));
  }

  private write(
    stream: Stream,
    level: number,
    step: Step,
    format: Template | null,
    profile: string | null = null,
  ): void {
    const { name, log } = stream.frontend;
    this.step = step;
    if (log.hasProfiles || profile !== null) {
      for (const target of log.targets) {
        const override = overrideFor(stream, profile ?? target.profile, step);
        if (override?.drops) continue;
        const [own, structuredData] = [override?.format ?? format, override?.structuredData ?? log.structuredData];
        this.writeLine(stream, [profile === null ? target : { ...target, profile }], level, own, structuredData);
      }
    } else this.writeLine(stream, log.targets, level, format, log.structuredData);
    this.step = null;
    const count = this.counts.get(name);
    if (count) count.lines++;
    else this.counts.set(name, { lines: 1 });
  }

  private writeLine(
    stream: Stream,
    targets: readonly Target[],
    level: number,
    format: LineTemplate | null,
    structuredData: Format | null,
  ): void {
    for (let line = format ?? undefined; line !== undefined; line = line.next) {
      const data = structuredData?.(stream) ?? '';
      this.emit(stream, targets, level, data, this.line, writeTemplate(this.line, line, stream));
    }
  }

  private emit(
    { config, frontend }: Stream,
    targets: readonly Target[],
    level: number,
    structuredData: string,
    text: Buffer,
    length: number,
  ): void {
    const { origin } = this;
    origin.tag = frontend.log.tag ?? config.global.log.tag;
    origin.hostName = config.global.log.hostName;
    this.outbox.add(config, targets, level, origin, structuredData, text, length);
  }

  private send(batch: Batch): void {
    const { length } = batch.bytes;
    if (this.inFlight + length > MOST_IN_FLIGHT) {
      this.dropped += batch.lines;
      return;
    }
    this.inFlight += length;
    const settle = (): void => {
      this.inFlight -= length;
      this.reportDrops();
    };
    const { master } = this.runtime;
    const spooled = length >= WORTH_SPOOLING ? master.spool?.put(batch.bytes) : null;
    master.call(LOG_BATCH, { ...batch, bytes: spooled ?? new Uint8Array(batch.bytes) }).then(settle, () => {});
  }

  private reportDrops(): void {
    if (this.dropped > 0) this.runtime.master.send(LOG_DROPS, this.dropped);
    this.dropped = 0;
  }
}
