import { type Filter, FilterRank, type StreamEvent } from '../../../core/filter.ts';
import type { Stream } from '../../../core/stream.ts';
import { Backlog } from '../../../protocols/http/backlog.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { BodySink } from '../../../protocols/http/message.ts';
import type { CacheStore, Entry } from './store.ts';

/** Copies a body on its way to the client, and stores the entry if the body comes whole and is small enough. */
export class Recorder implements Filter, BodySink {
  readonly rank = FilterRank.Original;
  private readonly store: CacheStore;
  private readonly entry: Entry;
  private readonly body = new Backlog();
  private next!: BodySink;

  constructor(store: CacheStore, entry: Entry) {
    this.store = store;
    this.entry = entry;
    store.recording.set(entry.key, this);
  }

  private get wanted(): boolean {
    return this.store.recording.get(this.entry.key) === this;
  }

  responseBody(_stream: Stream, next: BodySink): BodySink {
    this.next = next;
    return this;
  }

  data(buffer: Buffer, start: number, end: number): void {
    if (this.entry.size + this.body.size + end - start > this.store.config.maxObjectSize) this.giveUp();
    else if (this.wanted) this.body.data(buffer, start, end);
    this.next.data(buffer, start, end);
  }

  end(trailers: Headers | null): void {
    const { entry, body } = this;
    if (this.wanted && !trailers?.count) {
      // Not from Node's pool, where a small body would keep a whole slab alive.
      entry.body = Buffer.alloc(body.size);
      body.bytes.copy(entry.body);
      entry.size += body.size;
      this.store.add(entry);
    }
    this.giveUp();
    this.next.end(trailers);
  }

  onEvent(_stream: Stream, event: StreamEvent): void {
    if (event === 'close') this.giveUp();
  }

  private giveUp(): void {
    if (this.wanted) this.store.recording.delete(this.entry.key);
  }
}
