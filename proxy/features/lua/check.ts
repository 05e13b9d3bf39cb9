// The master runs the scripts once, without output or tasks, to learn what they register and whether they load.

import { statSync } from 'node:fs';
import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { FileEntry, FileSource } from '../../config/files.ts';
import type { GlobalConfig } from '../../config/global.ts';
import type { Scope } from '../../config/scope.ts';
import { addCommands } from './hooks/command.ts';
import { configureFilter, filterLinesOf } from './hooks/filter.ts';
import { loadStates } from './load.ts';
import type { Kind } from './registrations.ts';
import type { LuaState } from './state.ts';

const LARGEST_SHARED_FILE = 16 * 1024 * 1024;
const NOT_SHARED: FileEntry = { kind: 'missing', reason: 'it is not a plain file' };

/** A device, a pipe or a file of /proc is for each process to read itself. */
function isShareable(path: string): boolean {
  try {
    const stats = statSync(path);
    return stats.isFile() && stats.size > 0 && stats.size <= LARGEST_SHARED_FILE;
  } catch {
    return true;
  }
}

/** What scripts read while they load becomes part of the config: workers get those bytes, and a change is noticed. */
function recordingSource({ record, sources: { files } }: Scope): FileSource {
  return (path) => {
    if (!record.files.has(path) && isShareable(path)) record.files.set(path, files(path));
    return record.files.get(path) ?? NOT_SHARED;
  };
}

function refuseTwins([shared, own]: readonly LuaState[]): void {
  if (!shared || !own) return;
  for (const kind of Object.keys(shared.registered) as Kind[]) {
    const twin = [...own.registered[kind].keys()].find((name) => shared.registered[kind].has(name));
    if (twin !== undefined)
      throw new ConfigError(`the ${kind} '${twin}' is registered both by 'lua-load' and by 'lua-load-per-thread'`);
  }
}

function runInits(states: readonly LuaState[], config: Config): void {
  try {
    for (const state of states) {
      state.config = config;
      for (const line of filterLinesOf(config))
        if (state.registered.filter.has(line.name)) configureFilter(state, line);
      state.runInits();
    }
  } finally {
    for (const { vm } of states) vm.close();
  }
}

function keepOneWorker({ lua, process }: GlobalConfig, { record }: Scope): void {
  const shared = lua.scripts.find(({ perWorker }) => !perWorker);
  if (!shared || process.workers === 1) return;
  const message =
    `'lua-load' keeps one Lua state for the whole proxy, so there is one worker and not ${process.workers}; ` +
    "use 'lua-load-per-thread' for scripts that share nothing between requests";
  record.diagnostics.push({ level: 'notice', place: shared.place, message });
  process.workers = 1;
}

export function finishGlobal(global: GlobalConfig, scope: Scope): void {
  const { lua } = global;
  if (lua.scripts.length === 0) return;
  keepOneWorker(global, scope);
  const isChecked = scope.checks && lua.declared !== null;
  lua.declared = null;
  lua.files = scope.checks ? recordingSource(scope) : scope.sources.files;
  if (!isChecked) return;
  let unused = loadStates(scope.sources.config, null, (message, place) => scope.alert(message, place));
  if (!unused) return;
  refuseTwins(unused);
  const declared = unused.map(({ registered }) => registered);
  if (!unused.some(({ isInconclusive }) => isInconclusive)) lua.declared = declared;
  addCommands(global, declared, scope.language);
  // Init functions and filters look at the proxies, so they are checked again whenever those may have changed.
  if (unused.some(({ inits, registered }) => inits.length + registered.filter.size > 0)) {
    scope.link((config) => {
      const states = unused ?? loadStates(config, null, refuse)!;
      unused = null;
      runInits(states, config);
    }, lua.scripts[0]!.place);
  } else {
    for (const { vm } of unused) vm.close();
  }
}

function refuse(message: string): never {
  throw new ConfigError(message);
}
