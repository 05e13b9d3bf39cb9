import { hostname } from 'node:os';
import type { BindConfig } from '../../config/bind.ts';
import type { Capability } from '../../io/kernel/privileges.ts';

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
  /** From `setcap`. */
  capabilities: Capability[];
  /** `chroot`: an absolute path. */
  root: string | null;
  allowsSetuid: boolean;
  dumpable: boolean;
  /** `ulimit-n` and `fd-hard-limit`; 0 for none. */
  descriptors: number;
  mostDescriptors: number;
  /** `tune.renice.runtime` */
  priority: number | null;
  /** How many reloads a worker that is finishing may outlive. */
  maxReloads: number;
  /** The time over which a graceful stop closes idle connections. */
  closeSpread: number;
  /** Milliseconds, or 0 for none. */
  grace: number;
  hardStopAfter: number;
  watchdogTimeout: number;
  /** A limit that cannot be set is an error. */
  strictLimits: boolean;
  quiet: boolean;
  /** `-dr` */
  ignoresUnresolved: boolean;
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
    capabilities: [],
    root: null,
    allowsSetuid: false,
    dumpable: false,
    descriptors: 0,
    mostDescriptors: 0,
    priority: null,
    maxReloads: Infinity,
    closeSpread: 0,
    grace: 0,
    hardStopAfter: 0,
    watchdogTimeout: 20_000,
    strictLimits: false,
    quiet: false,
    ignoresUnresolved: false,
    zeroWarning: false,
    experimental: false,
    node: hostname(),
    description: '',
    localPeer: null,
    unixBind: {},
  };
}

/** This proxy's name in `peers` sections: from `-L`, else `localpeer`, else the host name. */
export function localPeerOf(settings: ProcessGlobals): string {
  return settings.localPeer ?? hostname();
}

const SET_AT_START = [
  'workers',
  'user',
  'group',
  'capabilities',
  'root',
  'allowsSetuid',
  'dumpable',
  'descriptors',
  'mostDescriptors',
  'priority',
] as const;

/** True if the running workers can take the new settings, and false if they must be replaced. */
export function sameWorkers(a: ProcessGlobals, b: ProcessGlobals): boolean {
  return a === b || SET_AT_START.every((name) => String(a[name]) === String(b[name]));
}
