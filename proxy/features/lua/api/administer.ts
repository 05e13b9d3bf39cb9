import type { Call } from '../engine/call.ts';
import type { Result } from '../engine/values.ts';
import { ADMINISTER } from '../topics.ts';

/**
 * Has the master run commands of the runtime API. A script that can wait sees their effect and their answer. For any
 * other, such as a fetch, they take effect a moment later.
 */
export function administer(
  call: Call,
  commands: { words: string[]; payload?: string }[],
  then: (answer: { ok: boolean; text: string }) => Result = () => {},
): Result {
  const { runtime } = call.context.state;
  if (!runtime) return;
  runtime.lua.statistics.invalidate();
  if (call.mayWaitUnseen) return call.after(runtime.master.call(ADMINISTER, commands), then);
  runtime.master.send(ADMINISTER, commands);
}
