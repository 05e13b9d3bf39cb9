import type { Config } from '../../config/config.ts';
import { topic } from '../../core/process/channel.ts';
import { clock } from '../../io/clock.ts';
import type { Spooled } from '../../io/spool.ts';
import { ownFormat } from './forward/syslog.ts';
import { formatHeader, type Origin, relayedHeader } from './header.ts';
import { LONGEST_LINE, NEWLINE, writeText } from './line.ts';
import { findProfile } from './profile.ts';
import { findRing } from './ring.ts';
import type { Destination, HeaderFormat, Target } from './settings.ts';
import { takes } from './target.ts';

/** Whole lines for one destination, each ended by the only newline that it holds. */
export interface Batch {
  destination: Destination;
  key: string;
  bytes: Uint8Array;
  lines: number;
}

export const LOG_BATCH = topic<Omit<Batch, 'bytes'> & { bytes: Uint8Array | Spooled }>('log.batch');
export const LOG_DROPS = topic<number>('log.drops');

export const BATCH_SIZE = 256 * 1024;
/** The least time between two batches, in milliseconds. A line that comes after a pause leaves at once. */
const PACE = 50;

/** Chooses the server of a log backend that gets a line. With null, the line is lost. */
export type Route = (backend: string, text: Buffer) => Destination | null;

interface Pending {
  destination: Destination;
  key: string;
  bytes: Buffer;
  size: number;
  lines: number;
}

function headerFor(
  config: Config,
  target: Target,
  format: HeaderFormat | null,
  level: number,
  origin: Origin,
  structuredData: string,
): string {
  const { facility, minLevel } = target;
  if (origin.relayed) return relayedHeader(format ?? ownFormat(origin.relayed), facility, origin.relayed);
  const tag = findProfile(config, target.profile)?.tag;
  const usual = origin.hostName === null ? 'local' : 'rfc3164';
  return formatHeader(
    format ?? usual,
    facility,
    Math.max(level, minLevel),
    tag ? { ...origin, tag } : origin,
    structuredData,
  );
}

/** Gives each target its header, and gathers the lines into batches. */
export class Outbox {
  /** The bytes are only lent. */
  private readonly deliver: (batch: Batch) => void;
  private readonly route: Route;
  private readonly pending = new Map<string, Pending>();
  private isDue = false;
  private flushedAt = -Infinity;

  constructor(deliver: (batch: Batch) => void, route: Route) {
    this.route = route;
    this.deliver = deliver;
  }

  /** `text` holds the line, which has no newline, in its first `length` bytes. */
  add(
    config: Config,
    targets: readonly Target[],
    level: number,
    origin: Origin,
    structuredData: string,
    text: Buffer,
    length: number,
  ): void {
    for (const target of targets) {
      if (!takes(target, level)) continue;
      let { destination, key } = target;
      if (destination.kind === 'backend') {
        const server = this.route(destination.name, text.subarray(0, length));
        if (server === null) continue;
        [destination, key] = [server, JSON.stringify(server)];
      }
      const ring = destination.kind === 'ring' ? findRing(config, destination.name) : undefined;
      const format = ring?.format ?? target.format;
      const pending = this.roomFor(destination, key, target.length);
      const { bytes, size } = pending;
      const limit = size + Math.min(target.length - 1, ring?.maxLength ?? LONGEST_LINE);
      const header = format === 'raw' ? '' : headerFor(config, target, format, level, origin, structuredData);
      const start = writeText(bytes, size, limit, header);
      const count = Math.min(length, limit - start);
      bytes.set(new Uint8Array(text.buffer, text.byteOffset, count), start);
      bytes[start + count] = NEWLINE;
      pending.size = start + count + 1;
      pending.lines++;
    }
  }

  flush(): void {
    this.isDue = false;
    this.flushedAt = clock.now;
    for (const pending of this.pending.values()) this.send(pending);
  }

  /** Also frees the buffers of destinations that the next config may not have. */
  reset(): void {
    for (const pending of this.pending.values()) this.send(pending);
    this.pending.clear();
  }

  private roomFor(destination: Destination, key: string, length: number): Pending {
    let pending = this.pending.get(key);
    if (!pending)
      this.pending.set(
        key,
        (pending = { destination, key, bytes: Buffer.allocUnsafeSlow(BATCH_SIZE), size: 0, lines: 0 }),
      );
    if (pending.size + length > BATCH_SIZE) this.send(pending);
    if (!this.isDue) {
      this.isDue = true;
      if (clock.now - this.flushedAt >= PACE) setImmediate(() => this.flush());
      else setTimeout(() => this.flush(), PACE);
    }
    return pending;
  }

  private send(pending: Pending): void {
    const { destination, key, bytes, size, lines } = pending;
    pending.size = pending.lines = 0;
    if (lines > 0) this.deliver({ destination, key, bytes: bytes.subarray(0, size), lines });
  }
}
