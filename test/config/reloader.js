import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ConfigLoader } from '../../proxy/config/loader.ts';
import { ConfigReplica, updateBetween } from '../../proxy/config/replica.ts';
import { runAtOnce } from '../../proxy/io/slices.ts';
import { language } from '../../proxy/language.ts';
import { tempDir } from '../support/index.js';

/** A master and one worker, without the processes. Unless `dormant` is set, the worker compiles every backend at once. */
export function reloader({ dormant = false } = {}) {
  const dir = tempDir();
  const path = join(dir, 'a.cfg');
  const [loader, replica] = [new ConfigLoader(language), new ConfigReplica(language)];
  let current = null;
  /** `meanwhile` runs after each of the worker's steps. */
  const reload = (text, meanwhile) => {
    writeFileSync(path, text);
    const loaded = loader.load([path], current?.change.config ?? null);
    if (!loaded.change) return { loaded };
    const update = updateBetween(current?.snapshot ?? null, loaded.snapshot, dormant ? loaded.change.added : []);
    const steps = replica.apply(structuredClone(update));
    current = loaded;
    if (!meanwhile) return { loaded, update, copy: runAtOnce(steps) };
    for (let step = steps.next(); ; step = steps.next()) {
      if (step.done) return { loaded, update, copy: step.value };
      meanwhile();
    }
  };
  return { dir, path, reload };
}

export const names = (proxies) => proxies.map(({ name }) => name);
