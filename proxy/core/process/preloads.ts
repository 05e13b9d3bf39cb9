import type { Config } from '../../config/config.ts';

/** By a name that is the same in every config. */
export type Preloads = Record<string, () => unknown>;

declare module '../../config/slots.ts' {
  interface ModuleSlots {
    /**
     * Under `chroot` a process can no longer read its own installation. These load, just before, the code and files
     * that this config would otherwise load on demand. A reload that brings a new name starts new workers.
     */
    preloads?: Partial<Record<'worker' | 'master', (config: Config) => Preloads>>;
  }
}

export function preloadsOf(config: Config, process: 'worker' | 'master'): Preloads {
  return Object.fromEntries(
    config.language.modules.flatMap(({ preloads }) => Object.entries(preloads?.[process]?.(config) ?? {})),
  );
}
