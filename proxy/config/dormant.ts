import type { Config } from './config.ts';
import { formatDiagnostic, hasAlert } from './diagnostics.ts';
import type { FileSource } from './files.ts';
import type { ProxyConfig } from './proxy.ts';
import { Scope } from './scope.ts';
import { compileProxy } from './section.ts';
import type { SectionSource } from './source.ts';

/** A longer section would hold up the requests that arrive beside its first one. */
const LONGEST_DORMANT = 8192;

const NO_FILES: FileSource = () => ({ kind: 'missing', reason: 'the master found that this section reads no file' });

/** In a worker, a backend that the master has checked and that no request has needed yet. It costs only its text. */
export class DormantBackend {
  readonly name: string;
  readonly defaults: ProxyConfig | null;
  /** Null until `wake`. */
  awake: ProxyConfig | null = null;
  private readonly source: SectionSource;
  private readonly blank: Config;

  /** `blank` has the global section and nothing else, so that this keeps no old config alive. */
  constructor(source: SectionSource, name: string, defaults: ProxyConfig | null, blank: Config) {
    this.source = source;
    this.name = name;
    this.defaults = defaults;
    this.blank = blank;
  }

  get isBackend(): true {
    return true;
  }

  get id(): number {
    return 0;
  }

  wake(): ProxyConfig {
    if (this.awake) return this.awake;
    const scope = new Scope(this.blank.language, this.blank, NO_FILES, this.source, false);
    const proxy = compileProxy(this.source, this.name, this.defaults, scope);
    const { diagnostics } = scope.record;
    if (hasAlert(diagnostics))
      throw new Error(`a worker refused a checked backend:\n${diagnostics.map(formatDiagnostic).join('\n')}`);
    return (this.awake = proxy);
  }
}

/** A proxy as a config holds it. */
export type ProxyEntry = ProxyConfig | DormantBackend;

export const compiled = (entry: ProxyEntry): ProxyConfig => (entry instanceof DormantBackend ? entry.wake() : entry);

/** Null for a backend that is still dormant. */
export const ifCompiled = (entry: ProxyEntry): ProxyConfig | null =>
  entry instanceof DormantBackend ? entry.awake : entry;

/** For the master, of a section that depends on no file and no other section but its defaults. */
export function mayLieDormant(proxy: ProxyConfig, { source, language }: Scope): boolean {
  if (proxy.kind !== 'backend' || proxy.id !== 0 || source.text.length > LONGEST_DORMANT) return false;
  return !language.modules.some((module) => module.needsAtLoad?.(proxy));
}
