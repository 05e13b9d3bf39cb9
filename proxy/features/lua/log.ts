import type { Stream } from '../../core/stream.ts';
import { tick } from '../../io/clock.ts';
import { printLines, say } from '../../io/console.ts';
import { dateFormatter } from '../../protocols/strftime.ts';
import { LEVELS, type Target } from '../logs/settings.ts';
import type { LuaState } from './state.ts';

/** A message may hold a client's text, which must not begin a line of its own. */
const printable = (text: string): string => text.replace(/[^ -~]/g, '.');

function targetsOf(state: LuaState, stream: Stream | null): readonly Target[] {
  return stream ? stream.ruleOwner.log.targets : state.config.global.log.targets;
}

/** To the `log` targets of the section whose rule is running, or without a stream to the global ones. */
export function logToTargets(state: LuaState, stream: Stream | null, level: number, text: string): void {
  const targets = targetsOf(state, stream);
  tick();
  if (targets.length > 0) state.runtime?.logs.say(stream ?? state.detached, targets, level, text);
}

/** For `core.log` and `txn:log`. */
export function logMessage(state: LuaState, stream: Stream | null, level: number, message: string): void {
  if (!state.runtime) return;
  const { logsToLoggers, logsToStderr } = state.settings;
  const text = printable(message);
  if (logsToLoggers) logToTargets(state, stream, level, text);
  const isUnheard = !logsToLoggers || targetsOf(state, stream).length === 0;
  if (logsToStderr === 'off' || (logsToStderr === 'auto' && !isUnheard)) return;
  if (LEVELS[level] === 'debug' || state.config.global.process.quiet) return;
  const time = dateFormatter('%j/%H%M%S', 'local')(Math.floor(Date.now() / 1000));
  printLines([`[${LEVELS[level]}] ${time} (${process.ppid}) : ${text}`]);
}

/** `who` is such as `Lua function 'auth'`. */
export function logFailure(state: LuaState, stream: Stream | null, who: string, error: string): void {
  const text = printable(`${who}: ${error}.`);
  logToTargets(state, stream, LEVELS.indexOf('err'), text);
  if (!state.config.global.process.quiet) say('alert', text);
}
