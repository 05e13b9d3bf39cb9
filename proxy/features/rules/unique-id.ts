import type { Stream } from '../../core/stream.ts';
import { ruleState } from './settings.ts';

/** Made when first asked for. Undefined without a `unique-id-format`. */
export function uniqueId(stream: Stream): string | undefined {
  const { uniqueIdFormat: format, uniqueIdNeeds } = stream.frontend.ruleSettings;
  if (!format) return undefined;
  // A health check runs in the master, where counts of traffic are not at hand.
  if (uniqueIdNeeds !== undefined && !('sessions' in stream.runtime)) return undefined;
  const state = ruleState(stream);
  if (state.uniqueId === undefined) {
    // The format may itself ask for the id.
    state.uniqueId = '';
    state.uniqueId = format(stream);
  }
  return state.uniqueId;
}
