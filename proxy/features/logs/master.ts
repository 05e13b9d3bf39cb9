import { connect, Socket } from 'node:net';
import type { Config, ConfigChange } from '../../config/config.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import { asBuffer } from '../../io/bytes.ts';
import { tick } from '../../io/clock.ts';
import type { Spool, Spooled } from '../../io/spool.ts';
import { say } from '../../io/console.ts';
import { dial } from '../tls/master-sockets.ts';
import { Forwarder, type Relay } from './forward/forwarder.ts';
import { forwardSection } from './forward/section.ts';
import type { Origin } from './header.ts';
import { writeText } from './line.ts';
import { type Batch, BATCH_SIZE, LOG_BATCH, LOG_DROPS, Outbox } from './outbox.ts';
import { descriptorOutput } from './outputs/descriptor.ts';
import type { Dropped, Output } from './outputs/output.ts';
import { RingOutput } from './outputs/ring.ts';
import { type Open, StreamOutput } from './outputs/stream.ts';
import { UdpOutput } from './outputs/udp.ts';
import { unixDatagramOutput } from './outputs/unix-datagram.ts';
import { findRing, ringSection } from './ring.ts';
import { type Destination, type Level, LEVELS, type LineRouter, type Target } from './settings.ts';

declare module '../../core/slots.ts' {
  interface MasterSlots {
    readonly logs: LogMaster;
  }
}

/** How long an output stays open after its last `log` line went, for requests that began before. */
const LINGER = 30_000;

function openOutput(destination: Destination, runtime: MasterRuntime, dropped: Dropped): Output {
  if (destination.kind === 'fd') return descriptorOutput(destination.fd, dropped);
  if (destination.kind === 'ring') return new RingOutput(runtime, dropped);
  const { address, octetCount = false, server } = destination;
  if (destination.kind === 'stream') {
    const open: Open = (connected) => {
      const line =
        server && runtime.config.backends.get(server.backend)?.servers.find(({ name }) => name === server.name);
      if (line) return dial(line, runtime, connected, address);
      // Lines that are meant for TLS must not go in the clear because their server has left the config.
      return server ? new Socket().destroy() : connect(address, connected);
    };
    return new StreamOutput(open, { octetCount }, dropped);
  }
  return 'path' in address
    ? unixDatagramOutput(address.path, dropped)
    : new UdpOutput(address.host, address.port, dropped);
}

/** The one writer of every destination, so that lines never interleave and a slow reader holds up no worker. */
export class LogMaster implements Subsystem {
  /** The lines that were lost since the start, in all processes: `DroppedLogs`. */
  dropped = 0;
  /** The lines that `log-forward` sections have taken in. */
  received = 0;
  private readonly runtime: MasterRuntime;
  private readonly routeLine: LineRouter;
  private readonly outputs = new Map<string, Output>();
  private readonly outbox = new Outbox(
    (batch) => this.write({ ...batch, bytes: new Uint8Array(batch.bytes) }),
    (backend, text) => {
      const server = this.routeLine(backend, text);
      if (!server) this.dropped++;
      return server;
    },
  );
  private readonly forwarders = new Map<string, Forwarder>();
  private sweepIsDue = false;
  private spare: Buffer | null = null;

  constructor(runtime: MasterRuntime, routeLine: LineRouter) {
    this.routeLine = routeLine;
    this.runtime = runtime;
    runtime.workers.on(LOG_BATCH, ({ bytes, ...batch }, { spool }) => {
      if (!('position' in bytes)) this.write({ ...batch, bytes });
      else if (spool) this.writeSpooled(batch, bytes, spool);
      else this.dropped += batch.lines;
    });
    runtime.workers.on(LOG_DROPS, (lines) => void (this.dropped += lines));
  }

  apply({ config, previous, added }: ConfigChange): void {
    // Outputs are opened now and not at the first line, so that a broken one is reported at once.
    const open = (targets: readonly Target[]): void =>
      targets.forEach(({ key, destination }) => destination.kind === 'backend' || this.outputFor(key, destination));
    open(config.global.log.targets);
    for (const proxy of added) if (proxy.log.targets !== config.global.log.targets) open(proxy.log.targets);
    for (const name of config.sections(ringSection).keys()) this.ring(name);
    this.applyForwarders(config);
    if (!previous || this.outputs.size === 0 || this.sweepIsDue) return;
    this.sweepIsDue = true;
    setTimeout(() => this.sweep(), LINGER).unref();
  }

  async stop(): Promise<void> {
    for (const forwarder of this.forwarders.values()) forwarder.close();
    this.outbox.flush();
    await Promise.all([...this.outputs.values()].map((output) => output.close()));
  }

  /** Logs an event, such as a server going down, to a proxy's `log` targets; with null, to the global ones. */
  event(proxy: ProxyConfig | null, level: Level, text: string): void {
    const { targets, tag, hostName } = this.runtime.config.global.log;
    const origin = { tag: proxy?.log.tag ?? tag, hostName, pid: process.pid };
    this.add(proxy?.log.targets ?? targets, LEVELS.indexOf(level), origin, text);
  }

  /** Says it on stderr, and to the global targets. */
  notify(level: 'alert' | 'warning' | 'notice', text: string): void {
    say(level, text);
    this.event(null, level, text);
  }

  /** A line for one target, such as one of a trace. */
  note(target: Target, text: string): void {
    const { tag, hostName } = this.runtime.config.global.log;
    this.add([target], LEVELS.indexOf('info'), { tag, hostName, pid: process.pid }, text);
  }

  ring(name: string): RingOutput | undefined {
    const destination = { kind: 'ring', name } as const;
    const output = this.outputFor(JSON.stringify(destination), destination);
    return output instanceof RingOutput ? output : undefined;
  }

  private add(targets: readonly Target[], level: number, origin: Origin, text: string): void {
    const bytes = Buffer.allocUnsafe(text.length * 3);
    tick();
    this.outbox.add(this.runtime.config, targets, level, origin, '', bytes, writeText(bytes, 0, bytes.length, text));
  }

  private applyForwarders(config: Config): void {
    const sections = config.sections(forwardSection);
    const relay: Relay = (targets, line) => {
      this.received++;
      this.add(targets, line.level ?? 0, { tag: '', hostName: null, pid: 0, relayed: line }, line.text);
    };
    for (const [name, forwarder] of this.forwarders)
      if (!sections.has(name) && this.forwarders.delete(name)) forwarder.close();
    for (const [name, section] of sections) {
      const forwarder = this.forwarders.get(name) ?? new Forwarder(section, relay);
      this.forwarders.set(name, forwarder);
      forwarder.configure(section, config.global.tls);
    }
  }

  private write({ key, destination, bytes, lines }: Batch): void {
    tick();
    const output = this.outputFor(key, destination);
    if (output) output.write(asBuffer(bytes), lines);
    else this.dropped += lines;
  }

  /** A new buffer for each batch would bring on a full garbage collection every few seconds. */
  private writeSpooled(batch: Omit<Batch, 'bytes'>, place: Spooled, spool: Spool): void {
    const output = this.outputFor(batch.key, batch.destination);
    const isLent = output?.isEmpty?.() ?? false;
    const room = isLent ? (this.spare ??= Buffer.allocUnsafeSlow(BATCH_SIZE)) : Buffer.allocUnsafeSlow(place.length);
    this.write({ ...batch, bytes: spool.take(place, room) });
    if (isLent && !output?.isEmpty?.()) this.spare = null;
  }

  private outputFor(key: string, destination: Destination): Output | undefined {
    const ring = destination.kind === 'ring' ? findRing(this.runtime.config, destination.name) : null;
    if (ring === undefined) return undefined;
    let output = this.outputs.get(key);
    if (!output)
      this.outputs.set(key, (output = openOutput(destination, this.runtime, (lines) => (this.dropped += lines))));
    if (ring && output instanceof RingOutput) output.configure(ring);
    return output;
  }

  private sweep(): void {
    const { config } = this.runtime;
    const owners = [
      config.global.log,
      ...config.proxies.map(({ log }) => log),
      ...config.sections(forwardSection).values(),
    ];
    const lists = new Set(owners.map(({ targets }) => targets));
    const wanted = new Set([...lists].flat().map(({ key }) => key));
    this.sweepIsDue = false;
    this.outbox.reset();
    for (const [key, output] of this.outputs) {
      const destination = JSON.parse(key) as Destination;
      if (wanted.has(key) || (destination.kind === 'ring' && findRing(config, destination.name))) continue;
      this.outputs.delete(key);
      void output.close();
    }
  }
}
