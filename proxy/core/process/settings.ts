import { hostname } from 'node:os';
import type { BindConfig } from '../../config/bind.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    process: ProcessGlobals;
  }
}

export interface ProcessGlobals {
  /** `nbthread`. */
  workers: number;
  daemon: boolean;
  masterWorker: boolean;
  pidFile: string | null;
  /** Whom the workers run as: a name or a number. */
  user: string | null;
  group: string | null;
  /** Milliseconds, or 0 for none. */
  grace: number;
  hardStopAfter: number;
  watchdogTimeout: number;
  quiet: boolean;
  zeroWarning: boolean;
  experimental: boolean;
  node: string;
  description: string;
  /** From `localpeer`. `localPeerOf` gives the name in force. */
  localPeer: string | null;
  unixBind: BindConfig['permissions'] & { prefix?: string };
}

export function defaultProcessGlobals(): ProcessGlobals {
  return {
    workers: 1,
    daemon: false,
    masterWorker: false,
    pidFile: null,
    user: null,
    group: null,
    grace: 0,
    hardStopAfter: 0,
    watchdogTimeout: 20_000,
    quiet: false,
    zeroWarning: false,
    experimental: false,
    node: hostname(),
    description: '',
    localPeer: null,
    unixBind: {},
  };
}

/** The variable that carries the flags which stand for `global` lines to every process that compiles the config. */
export const FORCED_LINES = 'FAIRLEAD_FORCED_LINES';

/** This proxy's name in `peers` sections: from `-L`, else `localpeer`, else the host name. */
export function localPeerOf(settings: ProcessGlobals): string {
  return settings.localPeer ?? hostname();
}

/** True if the running workers can take the new settings, and false if they must be replaced. */
export function sameWorkers(a: ProcessGlobals, b: ProcessGlobals): boolean {
  return a.workers === b.workers && a.user === b.user && a.group === b.group;
}
