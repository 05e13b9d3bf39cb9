/**
 * Everything that the harness makes (ports, folders, origins, clients, proxies) is undone by itself: at the end
 * of the test that made it, or at the end of the file if it was made in `beforeAll`. Do not use it in concurrent tests.
 */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const vitest = '__vitest_worker__' in globalThis ? await import('vitest') : undefined;
const pending = [];

/** Undoes what is left. Vitest runs it after each file; a plain script calls it itself. */
export async function cleanUp() {
  while (pending.length > 0) await pending.pop()();
}
vitest?.afterAll(cleanUp);

/** Runs `undo` when the current test ends, or else when the file does. The last one registered runs first. */
export function onCleanup(undo) {
  try {
    vitest.onTestFinished(() => undo());
  } catch {
    pending.push(undo);
  }
}

/** A new empty folder, with a path short enough for Unix sockets. */
export function tempDir(parent = tmpdir()) {
  const dir = mkdtempSync(join(parent, 'fl-'));
  onCleanup(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}
