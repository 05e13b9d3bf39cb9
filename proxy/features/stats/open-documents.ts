import { inPieces } from '../../core/commands/pieces.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import type { WorkerLink } from '../../core/process/channel.ts';
import { writeDocument } from './documents.ts';
import { CLOSE_DOCUMENT, type DocumentRequest, OPEN_DOCUMENT, READ_DOCUMENT } from './topics.ts';

/** An open document holds the figures of its proxies. Together they may hold this many; further readers wait. */
const MAX_PROXIES_HELD = 30_000;
const PAGE_WEIGHT = 100;

interface OpenDocument {
  reader: WorkerLink;
  weight: number;
  pieces: Iterator<string, void> | null;
}

/** The documents that workers are passing on to their clients. */
export class OpenDocuments {
  private readonly runtime: MasterRuntime;
  private readonly documents = new Map<number, OpenDocument>();
  private readonly waiting: (() => void)[] = [];
  private held = 0;
  private nextId = 1;

  constructor(runtime: MasterRuntime) {
    this.runtime = runtime;
  }

  serve(): void {
    const { workers } = this.runtime;
    workers.on(OPEN_DOCUMENT, (request, reader) => this.open(request, reader));
    workers.on(READ_DOCUMENT, (id) => {
      const piece = this.documents.get(id)?.pieces?.next().value;
      return piece ? Buffer.from(piece, 'latin1') : null;
    });
    workers.on(CLOSE_DOCUMENT, (id) => this.close(id));
    workers.onLeave((worker) => {
      for (const [id, { reader }] of this.documents) if (reader === worker) this.close(id);
    });
  }

  private async open(request: DocumentRequest, reader: WorkerLink): Promise<number> {
    const { runtime } = this;
    const weight = request.page ? PAGE_WEIGHT : runtime.config.proxies.length;
    // Pages are light, and an operator must not have to wait behind scrapers.
    const limit = request.page ? 2 * MAX_PROXIES_HELD : MAX_PROXIES_HELD;
    while (this.held > 0 && this.held + weight > limit) await new Promise<void>((wake) => this.waiting.push(wake));
    const id = this.nextId++;
    if (!runtime.workers.all.includes(reader)) return id;
    const document: OpenDocument = { reader, weight, pieces: null };
    this.documents.set(id, document);
    this.held += weight;
    try {
      document.pieces = inPieces(await writeDocument(runtime, request));
    } catch (error) {
      this.close(id);
      throw error;
    }
    return id;
  }

  private close(id: number): void {
    this.held -= this.documents.get(id)?.weight ?? 0;
    this.documents.delete(id);
    for (const wake of this.waiting.splice(0)) wake();
  }
}
