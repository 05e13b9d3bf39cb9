import { builtInPage } from '../../core/error-pages.ts';
import type { Stream } from '../../core/stream.ts';
import type { Answer } from './settings.ts';

/** The page for an error status, as a fresh object each time. Null if the config asks for no answer at all. */
export function errorReply(stream: Stream, status: number): Answer | null {
  const reply = stream.backend.ruleSettings.errors.get(status) ?? stream.frontend.ruleSettings.errors.get(status);
  return reply ? reply(stream) : builtInPage(status);
}
