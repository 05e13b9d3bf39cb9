import type { MasterRuntime } from '../../../core/master-runtime.ts';
import { dial } from '../../tls/master-sockets.ts';
import { NEWLINE } from '../line.ts';
import type { Ring } from '../ring.ts';
import type { Dropped, Output } from './output.ts';
import { RingFile } from './ring-file.ts';
import { StreamOutput } from './stream.ts';

/** Keeps the latest lines, and passes all on to the ring's servers. */
export class RingOutput implements Output {
  /** The clients of `show events -w`. */
  readonly readers = new Set<(bytes: Buffer) => void>();
  private readonly runtime: MasterRuntime;
  private file: RingFile | null = null;
  private readonly dropped: Dropped;
  private ring: Ring | null = null;
  private servers: Output[] = [];
  private readonly batches: Buffer[] = [];
  private size = 0;

  constructor(runtime: MasterRuntime, dropped: Dropped) {
    this.runtime = runtime;
    this.dropped = dropped;
  }

  configure(ring: Ring): void {
    if (ring === this.ring) return;
    for (const server of this.servers) void server.close();
    this.ring = ring;
    this.servers = ring.servers.map((server) => {
      const options = {
        octetCount: server.countsOctets,
        connectTimeout: ring.connectTimeout,
        sendTimeout: ring.sendTimeout,
      };
      return new StreamOutput((connected) => dial(server, this.runtime, connected), options, this.dropped);
    });
    if (ring.file === (this.file?.path ?? null)) return;
    this.file?.close();
    this.file = ring.file === null ? null : new RingFile(ring.file, () => this.text);
  }

  get text(): string {
    return Buffer.concat(this.batches).toString('latin1');
  }

  write(bytes: Buffer, lines: number): void {
    for (const server of this.servers) server.write(bytes, lines);
    for (const reader of this.readers) reader(bytes);
    this.file?.changed();
    // A copy, so that a few lines do not keep the whole of what was read from a worker.
    this.batches.push(Buffer.from(new Uint8Array(bytes).buffer));
    for (this.size += bytes.length; this.size > this.ring!.size;) {
      const oldest = this.batches[0]!;
      const cut = oldest.indexOf(NEWLINE, this.size - this.ring!.size - 1) + 1 || oldest.length;
      if (cut < oldest.length) this.batches[0] = oldest.subarray(cut);
      else this.batches.shift();
      this.size -= cut;
    }
  }

  async close(): Promise<void> {
    this.file?.close();
    await Promise.all(this.servers.map((server) => server.close()));
  }
}
