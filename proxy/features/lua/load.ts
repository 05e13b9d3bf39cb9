import type { Config } from '../../config/config.ts';
import { ConfigError, type Place } from '../../config/diagnostics.ts';
import type { WorkerRuntime } from '../../core/runtime.ts';
import { installLibrary } from './api/library.ts';
import { LuaState } from './state.ts';

/** Runs the bodies of the scripts, in a state for each of the two keywords that is used. Null if one fails. */
export function loadStates(
  config: Config,
  runtime: WorkerRuntime | null,
  onFailure: (message: string, place: Place) => void,
): LuaState[] | null {
  const states = new Map<boolean, LuaState>();
  for (const script of config.global.lua.scripts) {
    try {
      let state = states.get(script.perWorker);
      if (!state) {
        state = new LuaState(config, runtime, script.perWorker ? (runtime?.number ?? 1) : 0);
        states.set(script.perWorker, state);
        installLibrary(state);
      }
      state.runBody(script);
    } catch (error) {
      for (const { vm } of states.values()) vm.close();
      if (!(error instanceof ConfigError)) throw error;
      onFailure(error.message, script.place);
      return null;
    }
  }
  return [...states.values()];
}
