import type { GlobalSlots, SlotFactory } from './slots.ts';

/** The `global` sections, merged. */
export interface GlobalConfig extends GlobalSlots {
  /** The folder for relative paths; `config` and `parent` are taken from the file being read. */
  defaultPath: string;
}

export function createGlobal(slots: SlotFactory): GlobalConfig {
  return Object.assign(slots.global(), { defaultPath: '.' });
}
