import { NEWLINE } from '../line.ts';
import type { Ring } from '../ring.ts';
import type { Dropped, Output } from './output.ts';
import { StreamOutput } from './stream.ts';

/** Keeps the latest lines, and passes all on to the ring's servers. */
export class RingOutput implements Output {
  private readonly dropped: Dropped;
  private ring: Ring | null = null;
  private servers: Output[] = [];
  private readonly batches: Buffer[] = [];
  private size = 0;

  constructor(dropped: Dropped) {
    this.dropped = dropped;
  }

  configure(ring: Ring): void {
    if (ring === this.ring) return;
    void this.close();
    this.ring = ring;
    this.servers = ring.servers.map(({ address, octetCount }) => new StreamOutput(address, octetCount, this.dropped));
  }

  get text(): string {
    return Buffer.concat(this.batches).toString('latin1');
  }

  write(bytes: Buffer, lines: number): void {
    for (const server of this.servers) server.write(bytes, lines);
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
    await Promise.all(this.servers.map((server) => server.close()));
  }
}
