import type { Config } from '../../../config/config.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { GlobalLimits } from '../settings.ts';

/** What `set maxconn` and `set rate-limit` have changed. */
export interface LimitOverrides {
  global: Partial<GlobalLimits>;
  /** `maxconn` by frontend, where 0 admits nobody. */
  frontends: Map<string, number>;
}

/** The limits on client connections that are in force. */
export class Limits {
  private config!: Config;
  private changed: LimitOverrides = { global: {}, frontends: new Map() };
  private merged!: GlobalLimits;

  get overrides(): LimitOverrides {
    return this.changed;
  }

  /** An override lasts until the value in the config changes. */
  apply(config: Config): void {
    const { global, frontends } = this.changed;
    for (const name of Object.keys(global) as (keyof GlobalLimits)[]) {
      if (this.config.global.backends.limits[name] !== config.global.backends.limits[name]) delete global[name];
    }
    for (const name of frontends.keys()) {
      const [before, after] = [this.config, config].map((each) => each.frontends.get(name)?.backend.maxconn);
      if (before !== after) frontends.delete(name);
    }
    this.config = config;
    this.override(this.changed);
  }

  override(overrides: LimitOverrides): void {
    this.changed = overrides;
    this.merged = { ...this.config.global.backends.limits, ...overrides.global };
  }

  global(): Readonly<GlobalLimits> {
    return this.merged;
  }

  /** For the statistics, where 0 is no limit. */
  of({ name, backend }: ProxyConfig): { maxconn: number; sessionRate: number } {
    const maxconn = this.changed.frontends.get(name) ?? (backend.maxconn || this.merged.maxconn);
    return { maxconn, sessionRate: backend.sessionRate };
  }

  frontendMaxconn(name: string): number {
    return this.changed.frontends.get(name) ?? (this.config.frontends.get(name)?.backend.maxconn || Infinity);
  }

  frontendRate(name: string): number {
    return this.config.frontends.get(name)?.backend.sessionRate ?? 0;
  }
}
