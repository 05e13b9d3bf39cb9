import type { Config } from '../config/config.ts';
import { ConfigError, type Diagnostic, hasAlert } from '../config/diagnostics.ts';
import { ConfigLoader, type Loaded } from '../config/loader.ts';
import { identityOf } from '../core/process/accounts.ts';
import { language } from '../language.ts';

/** A tuning hint is a warning only here, so it must not make `zero-warning` refuse a config that HAProxy takes. */
function isStrictWarning({ level, message }: Diagnostic): boolean {
  return level === 'warning' && !message.includes('is a tuning hint');
}

/** Loads the config files, and makes the checks that concern the process rather than one section. */
export class ConfigChecker {
  private readonly loader = new ConfigLoader(language, process.env);
  private readonly paths: readonly string[];
  private readonly zeroWarning: boolean;

  constructor(paths: readonly string[], zeroWarning = false) {
    this.paths = paths;
    this.zeroWarning = zeroWarning;
  }

  async reload(previous: Config): Promise<Loaded> {
    await this.loader.catchUp();
    return this.load(previous);
  }

  load(previous: Config | null): Loaded {
    const loaded = this.loader.load(this.paths, previous);
    if (!loaded.change) return loaded;
    const { diagnostics } = loaded;
    const { global } = loaded.change.config;
    const alert = (message: string): number => diagnostics.push({ level: 'alert', place: null, message });
    if ((this.zeroWarning || global.process.zeroWarning) && diagnostics.some(isStrictWarning)) {
      alert("Some warnings were found and 'zero-warning' is set. Aborting.");
    }
    try {
      if (global !== previous?.global) identityOf(global.process);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      alert(error.message);
    }
    return hasAlert(diagnostics) ? { ...loaded, change: null } : loaded;
  }
}
