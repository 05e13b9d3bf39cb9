import type { Stream } from '../../core/stream.ts';
import type { Direction } from '../../protocols/http/message.ts';
import { ruleState } from './settings.ts';

const NONE: readonly string[] = [];

function storedCaptures(stream: Stream, direction: Direction): (string | undefined)[] | null | undefined {
  return direction === 'request' ? stream.ruleState?.requestCaptures : stream.ruleState?.responseCaptures;
}

function emptySlots(stream: Stream, direction: Direction): (string | undefined)[] {
  return stream.frontend.ruleSettings.captures[direction].map(() => undefined);
}

/** One entry for each slot of the frontend. */
export function capturedHeaders(stream: Stream, direction: Direction): readonly (string | undefined)[] {
  if (stream.frontend.ruleSettings.captures[direction].length === 0) return NONE;
  return storedCaptures(stream, direction) ?? emptySlots(stream, direction);
}

/** It does nothing if the frontend has no such slot. */
export function storeCapture(stream: Stream, direction: Direction, id: number, text: string): void {
  const slot = stream.frontend.ruleSettings.captures[direction][id];
  if (!slot) return;
  const state = ruleState(stream);
  const captures =
    direction === 'request'
      ? (state.requestCaptures ??= emptySlots(stream, direction))
      : (state.responseCaptures ??= emptySlots(stream, direction));
  captures[id] = text.length > slot.length ? text.slice(0, slot.length) : text;
}
