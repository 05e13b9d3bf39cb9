import { mkdir, open, rm, stat, symlink } from 'node:fs/promises';
import { dirname } from 'node:path';
import { type ExportResult, ExportResultCode } from '@opentelemetry/core';
import type { FileConfig } from './pipeline-config.ts';

/** Where each field stands in an ISO date. */
const DATE_FIELDS: Record<string, readonly [number, number]> = {
  Y: [0, 4],
  y: [2, 4],
  m: [5, 7],
  d: [8, 10],
  F: [0, 10],
  H: [11, 13],
  M: [14, 16],
  S: [17, 19],
  T: [11, 19],
  R: [11, 16],
};

function expand(pattern: string, rotation: number): string {
  const date = new Date().toISOString();
  return pattern.replace(/%([YymdFHMSTRNn%])/g, (_, letter: string) => {
    if (letter === 'N' || letter === 'n') return `${letter === 'N' ? rotation : rotation + 1}`;
    return letter === '%' ? '%' : date.slice(...DATE_FIELDS[letter]!);
  });
}

/** Appends each export as one line of OTLP/JSON. One write makes a line, so several workers can share a file. */
export class FileExporter<Payload> {
  private readonly config: FileConfig;
  private readonly serialize: (payload: Payload) => Uint8Array | undefined;
  private rotation = 0;
  private path = '';
  private writing: Promise<void> = Promise.resolve();

  constructor(config: FileConfig, serialize: (payload: Payload) => Uint8Array | undefined) {
    this.config = config;
    this.serialize = serialize;
  }

  export(payload: Payload, done: (result: ExportResult) => void): void {
    const line = Buffer.concat([this.serialize(payload) ?? Buffer.alloc(0), Buffer.from('\n')]);
    this.writing = this.writing
      .then(() => this.append(line))
      .then(
        () => done({ code: ExportResultCode.SUCCESS }),
        (error: Error) => done({ code: ExportResultCode.FAILED, error }),
      );
  }

  shutdown(): Promise<void> {
    return this.writing;
  }

  private async append(line: Buffer): Promise<void> {
    const { pattern, alias, maxSize, rotations } = this.config;
    let path = expand(pattern, this.rotation);
    if (path === '/dev/stdout') return new Promise((resolve) => process.stdout.write(line, () => resolve()));
    const isFull = async (): Promise<boolean> => ((await stat(path).catch(() => null))?.size ?? 0) >= maxSize;
    let flags = 'a';
    if (maxSize > 0 && (await isFull())) {
      this.rotation = (this.rotation + 1) % rotations;
      path = expand(pattern, this.rotation);
      // If the file is not full, another worker has just rotated it.
      if (await isFull()) flags = 'w';
    }
    if (path !== this.path) {
      await mkdir(dirname(path), { recursive: true });
      if (alias) await relink(expand(alias, this.rotation), path);
      this.path = path;
    }
    const file = await open(path, flags);
    await file.write(line).finally(() => file.close());
  }
}

async function relink(link: string, target: string): Promise<void> {
  await rm(link, { force: true });
  await symlink(target, link).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'EEXIST') throw error;
  });
}
