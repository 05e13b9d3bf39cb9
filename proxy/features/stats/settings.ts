import type { ProxyConfig } from '../../config/proxy.ts';
import type { Condition } from '../../core/rule.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    stats: StatsGlobals;
  }
  interface ProxySlots {
    stats: Readonly<StatsSettings>;
  }
  interface BindSlots {
    guidPrefix: string | null;
  }
}

export interface StatsGlobals {
  statsFile: string | null;
}

export function defaultStatsGlobals(): StatsGlobals {
  return { statsFile: null };
}

export interface PageRule {
  action: 'allow' | 'deny' | 'auth';
  realm: string | null;
  condition: Condition | null;
}

/** What the stats page shows. */
export interface PageDisplay {
  uri: string;
  /** Seconds, or 0. */
  refresh: number;
  showsVersion: boolean;
  showsLegends: boolean;
  showsModules: boolean;
  /** Null to show none, and empty for that of the `global` section. */
  node: string | null;
  description: string | null;
}

/** The `stats` lines of a proxy. */
export interface PageSettings extends PageDisplay {
  /** The section that they are in. One that has any of its own inherits none. */
  owner: ProxyConfig;
  realm: string;
  /** `name:password` */
  accounts: string[];
  rules: PageRule[];
  adminIf: Condition[];
  scope: string[] | null;
}

export interface StatsSettings {
  page: PageSettings | null;
  socketStats: boolean;
  /** `option contstats` */
  continuous: boolean;
}

export const DEFAULT_STATS_SETTINGS: Readonly<StatsSettings> = {
  page: null,
  socketStats: false,
  continuous: false,
};
