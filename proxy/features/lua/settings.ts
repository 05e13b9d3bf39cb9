import type { Place } from '../../config/diagnostics.ts';
import type { FileSource } from '../../config/files.ts';
import type { Registrations } from './registrations.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    lua: LuaGlobals;
  }
}

export const LIBRARIES = ['table', 'io', 'os', 'string', 'math', 'utf8', 'package', 'debug'] as const;

export interface SearchPath {
  readonly variable: 'path' | 'cpath';
  readonly pattern: string;
}

/** A `lua-load` or `lua-load-per-thread` line. */
export interface Script {
  readonly name: string;
  readonly args: readonly string[];
  readonly perWorker: boolean;
  /** Where relative names are looked for while its body runs. */
  readonly folder: string;
  /** The `lua-prepend-path` lines above it. */
  readonly pathCount: number;
  readonly place: Place;
}

export interface LuaGlobals {
  readonly scripts: Script[];
  readonly paths: SearchPath[];
  /** The files that the master read while it checked the scripts. */
  files: FileSource | null;
  /** In the master: what each state registered. Null where names are not to be checked, as after a script has failed. */
  declared: readonly Registrations[] | null;
  libraries: readonly string[];
  /** Whether a boolean sample reaches Lua as 0 or 1. */
  booleansAsIntegers: boolean;
  sessionTimeout: number;
  serviceTimeout: number;
  taskTimeout: number;
  burstTimeout: number;
  forcedYield: number;
  /** Bytes; 0 if the config does not say. */
  maxMemory: number;
  logsToLoggers: boolean;
  logsToStderr: 'on' | 'auto' | 'off';
  runsPrograms: boolean;
}

export function defaultLuaGlobals(): LuaGlobals {
  return {
    scripts: [],
    paths: [],
    files: null,
    declared: [],
    libraries: LIBRARIES,
    booleansAsIntegers: true,
    sessionTimeout: 4000,
    serviceTimeout: 4000,
    taskTimeout: 0,
    burstTimeout: 1000,
    forcedYield: 10_000,
    maxMemory: 0,
    logsToLoggers: true,
    logsToStderr: 'auto',
    runsPrograms: false,
  };
}
