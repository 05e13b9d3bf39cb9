import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { parseInteger } from '../../config/values.ts';
import type { Stream } from '../../core/stream.ts';
import { type Field, fieldOf, MAX_ARRAY_LENGTH } from './layout.ts';
import type { Tracker } from './tracking.ts';

/** The number of a `track-sc`. */
export function parseCounter(text: string, scope: Scope): number {
  const counter = parseInteger(text);
  const { stickCounters } = scope.global.tables;
  if (counter < stickCounters) return counter;
  throw new ConfigError(`there is no stick counter ${counter}: 'tune.stick-counters' allows ${stickCounters}, from 0`);
}

export function parseIndex(text: string): number {
  return parseInteger(text, 0, MAX_ARRAY_LENGTH - 1);
}

/** A general-purpose counter and its rate. */
export type Gpc = readonly [count: Field, rate: Field];

export const GPC0: Gpc = [fieldOf('gpc0'), fieldOf('gpc0_rate')];
export const GPC1: Gpc = [fieldOf('gpc1'), fieldOf('gpc1_rate')];

export function gpcAt(index: number): Gpc {
  return [fieldOf('gpc', index), fieldOf('gpc_rate', index)];
}

export function addToGpc({ runtime }: Stream, { table, entry }: Tracker, gpc: Gpc, amount: number): void {
  runtime.tables.add(table, entry, gpc[0], amount);
  runtime.tables.add(table, entry, gpc[1], amount);
}

/** Undefined if the table does not store the field. */
export function readField({ table, entry }: Tracker, field: Field): number | undefined {
  const column = table.layout.find(field);
  return column && table.read(entry, column);
}
