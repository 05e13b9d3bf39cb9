// Puts the API into a new state. What is simpler to write in Lua is in `library.lua`.

import { spawnSync } from 'node:child_process';
import { constants } from 'node:os';
import { fromConfigText } from '../../../config/diagnostics.ts';
import { reasonFor } from '../../../protocols/http/message.ts';
import { type Call, textOf } from '../engine/call.ts';
import { systemErrorNumbers } from '../engine/files.ts';
import type { Task } from '../engine/task.ts';
import { type Fields, Instance, type LuaClass, LuaError, Many, type Result } from '../engine/values.ts';
import { findBuiltInModule } from '../modules/built-in.ts';
import { LIBRARIES } from '../settings.ts';
import type { LibraryName, LuaState } from '../state.ts';
import { administer } from './administer.ts';
import { Act, FilterAnswer } from './constants.ts';
import { CORE } from './core.ts';
import source from './library.lua?raw';
import { MAP_LIBRARY } from './lists.ts';
import { laneOf } from './message.ts';
import { REGEX_LIBRARY } from './regex.ts';

/** It may be called with a colon or without. */
function setWakeTime(call: Call): void {
  call.context.wakeTime = Math.max(0, call.integer(Math.max(call.count, 1)));
}

const ACT: Fields = {
  CONTINUE: Act.Continue,
  STOP: Act.Stop,
  YIELD: Act.Yield,
  ERROR: Act.Error,
  DONE: Act.Done,
  DENY: Act.Deny,
  ABORT: Act.Abort,
  INVALID: Act.Invalid,
  wake_time: setWakeTime,
};

const FILTER: Fields = {
  CONTINUE: FilterAnswer.Continue,
  WAIT: FilterAnswer.Wait,
  ERROR: FilterAnswer.Error,
  FLT_CFG_FL_HTX: 1,
  wake_time: setWakeTime,
  register_data_filter: (call) => void (laneOf(call, call.count).isWatched = true),
  unregister_data_filter: (call) => void (laneOf(call, call.count).isWatched = false),
};

const CERTIFICATE_PARTS = { crt: '', key: '.key', ocsp: '.ocsp', issuer: '.issuer', sctl: '.sctl' };

function setCertificate(call: Call): Result {
  const fields = call.table(1);
  const file = textOf(fields.get('filename'));
  if (file === undefined) throw new LuaError("'CertCache.set' needs a 'filename'");
  const commands = Object.entries(CERTIFICATE_PARTS).flatMap(([field, ending]) => {
    const payload = textOf(fields.get(field));
    return payload === undefined ? [] : { words: ['set', 'ssl', 'cert', file + ending], payload };
  });
  return administer(call, [...commands, { words: ['commit', 'ssl', 'cert', file] }], ({ ok, text }) => {
    if (ok) return;
    // An open transaction would stand in the way of the next.
    administer(call, [{ words: ['abort', 'ssl', 'cert', file] }]);
    throw new LuaError(text);
  });
}

/** The tasks that wait for something to be put into a queue. */
class Watchers {
  readonly tasks = new Set<Task>();
}

const WATCHERS: LuaClass = {
  name: 'Watchers',
  members: {
    add(call) {
      const { tasks } = call.self(Watchers);
      for (const task of tasks) if (task.isOver) tasks.delete(task);
      tasks.add(call.task);
    },
    wake(call) {
      const { tasks } = call.self(Watchers);
      for (const task of tasks) task.wake();
      tasks.clear();
    },
  },
};

/** Gives the output, and then what `os.execute` does. As in HAProxy, all else waits meanwhile. */
function runProgram(call: Call): Result {
  const { state } = call.context;
  if (!state.isLoading && !state.settings.runsPrograms)
    return new Many(null, "running programs needs 'insecure-fork-wanted'");
  const { stdout, status, signal, error } = spawnSync('/bin/sh', ['-c', fromConfigText(call.string(1))], {
    input: call.has(2) ? call.bytes(2) : '',
    stdio: ['pipe', 'pipe', state.prints ? 'inherit' : 'ignore'],
    env: Object.fromEntries([...state.config.environment].map(([name, value]) => [name, fromConfigText(value)])),
    maxBuffer: state.memoryLimit,
  });
  if (error && status === null) return new Many(null, error.message);
  return signal
    ? new Many(stdout, null, 'signal', constants.signals[signal])
    : new Many(stdout, status === 0 || null, 'exit', status);
}

export function installLibrary(state: LuaState): void {
  const host: Fields = {
    globals: {
      core: CORE,
      act: ACT,
      filter: FILTER,
      Map: MAP_LIBRARY,
      Regex: REGEX_LIBRARY,
      CertCache: { set: setCertificate },
    },
    thread: state.number,
    omitted: LIBRARIES.filter((name) => !state.settings.libraries.includes(name)),
    error_numbers: systemErrorNumbers(),
    getenv: (call) => state.config.environment.get(call.string(1)) ?? null,
    reason_for: (call) => reasonFor(call.integer(1)),
    find_module: findBuiltInModule,
    run_program: runProgram,
    watchers: () => new Instance(WATCHERS, new Watchers()),
    export: (call) => void (state.library[call.string(1) as LibraryName] = call.keepFunction(2)),
  };
  state.runAtLoad("Lua's library", state.vm.compile(source, 'library'), [host]);
}
