import type { Stream } from '../../core/stream.ts';
import { ruleState } from './settings.ts';

/** Made when first asked for. Undefined without a `unique-id-format`. */
export function uniqueId(stream: Stream): string | undefined {
  const format = stream.frontend.ruleSettings.uniqueIdFormat;
  if (!format) return undefined;
  const state = ruleState(stream);
  if (state.uniqueId === undefined) {
    // The format may itself ask for the id.
    state.uniqueId = '';
    state.uniqueId = format(stream);
  }
  return state.uniqueId;
}
