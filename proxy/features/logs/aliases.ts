import { type Alias, counter, text } from '../../expressions/format/alias.ts';
import { STEP_ORIGINS } from './settings.ts';

export const LOG_ALIASES: Readonly<Record<string, Alias>> = {
  lc: counter(
    'How many lines the frontend has logged before, in this worker.',
    ({ runtime, frontend }) => runtime.logs?.linesOf(frontend) ?? 0,
  ),
  OG: text('The step at which the line is written, such as `txn_close`.', ({ runtime }) =>
    runtime.logs?.step ? STEP_ORIGINS[runtime.logs.step] : 'unspec',
  ),
};
