// A map of routes gets a new name or new content with every route. The frontends that use it outlive that: each config
// has its own version of the map, and their rules ask the stream's config for it.
import type { Config } from './config.ts';
import { ConfigError } from './diagnostics.ts';
import type { CompileRecord } from './record.ts';
import type { Scope } from './scope.ts';
import type { SectionSource } from './source.ts';

/** A name that stands in a line just as it is, whatever quotes are around it. */
export const PLAIN_NAME = /^[\w./-]+$/;

/** What a line makes of a file. See `Scope.swappable`. */
export class Swappable<T> {
  readonly read: (name: string, scope: Scope) => T;
  /** For a config that does not have this line. */
  latest!: T;

  constructor(read: (name: string, scope: Scope) => T) {
    this.read = read;
  }

  in(config: Config): T {
    return (config.swapped.get(this) as T | undefined) ?? this.latest;
  }
}

export interface SwapPlace {
  readonly slot: Swappable<unknown>;
  /** The line that names the file, from the start of its section. */
  readonly offset: number;
  readonly name: string;
}

/** One version of a Swappable. */
export interface Swap extends SwapPlace {
  readonly value: unknown;
  readonly record: CompileRecord;
}

/** The name that `after` has where `before` has `name`, if the lines differ in nothing else. */
function nameInstead(name: string, before: string, after: string): string | undefined {
  const [start = '', end = '', ...more] = before.split(name);
  if (more.length > 0 || !start.endsWith('(') || !after.startsWith(start) || !after.endsWith(end)) return undefined;
  const found = after.slice(start.length, after.length - end.length);
  return PLAIN_NAME.test(found) ? found : undefined;
}

/** Reads the files again for a section's new text. Null if more than their names has changed, or one is faulty. */
export function swapsFor(swaps: readonly SwapPlace[], before: SectionSource, scope: Scope): Swap[] | null {
  const { source } = scope;
  const [oldLines, lines] = [before.text.split('\n'), source.text.split('\n')];
  if (oldLines.length !== lines.length || before.file !== source.file) return null;
  const names = new Map<SwapPlace, string>();
  for (const [offset, line] of lines.entries()) {
    if (line === oldLines[offset]) continue;
    const [swap, another] = swaps.filter((each) => each.offset === offset);
    const name = swap && !another ? nameInstead(swap.name, oldLines[offset]!, line) : undefined;
    if (!swap || !name) return null;
    names.set(swap, name);
  }
  try {
    return swaps.map((swap) => {
      scope.moveTo(source, swap.offset);
      return scope.swap(swap.slot, names.get(swap) ?? swap.name);
    });
  } catch (error) {
    if (error instanceof ConfigError) return null;
    throw error;
  }
}
