import { clock } from '../../io/clock.ts';
import { type Column, type Field, Kind, type Layout } from './layout.ts';

// A rate is three numbers: when its current period began, the events in that period, and those in the one before.
const CURRENT = 1;
const PREVIOUS = 2;

/** A rate counts the current period whole, and the part of the previous one that is less than a period old. */
export function readValue(values: readonly number[], { kind, slot, period, unit }: Column): number {
  if (kind !== Kind.Rate) return values[slot]!;
  let age = Math.max(clock.now - values[slot]!, 0);
  let current = values[slot + CURRENT]!;
  let previous = values[slot + PREVIOUS]!;
  if (age > 2 * period) return 0;
  if (age > period) {
    age -= period;
    previous = current;
    current = 0;
  }
  // A single event counts as 1 for the whole of the next period, and is not rounded down to 0.
  if (current === 0 && previous <= 1) return previous * unit;
  return (current + Math.floor((previous * (period - age)) / period)) * unit;
}

export function addValue(values: number[], { kind, slot, period, unit }: Column, amount: number): void {
  if (kind === Kind.Bytes) values[slot]! += amount;
  else if (kind !== Kind.Rate) values[slot] = (values[slot]! + amount) >>> 0;
  else {
    const age = clock.now - values[slot]!;
    if (age >= 2 * period || values[slot + CURRENT]! + values[slot + PREVIOUS]! === 0) {
      startRate(values, slot, clock.now, 0, 0);
    } else if (age >= period) startRate(values, slot, values[slot]! + period, 0, values[slot + CURRENT]!);
    values[slot + CURRENT] = Math.min(values[slot + CURRENT]! + Math.ceil(amount / unit), 2 ** 32 - 1);
  }
}

export function setValue(values: number[], { kind, slot }: Column, value: number): void {
  if (kind === Kind.Rate) startRate(values, slot, clock.now, value >>> 0, 0);
  else values[slot] = kind === Kind.Bytes ? value : kind === Kind.ServerId ? value | 0 : value >>> 0;
}

function startRate(values: number[], slot: number, since: number, current: number, previous: number): void {
  values[slot] = since;
  values[slot + CURRENT] = current;
  values[slot + PREVIOUS] = previous;
}

/**
 * Values in a form that needs neither this table's layout nor this process's clock. Four numbers a field: the
 * field, its value and, for a rate, the count of the previous period and the age of the current one.
 */
export type PortableValues = number[];

export const PORTABLE_WIDTH = 4;

export function exportValues(values: readonly number[], layout: Layout): PortableValues {
  const portable: PortableValues = [];
  for (const { field, kind, slot } of layout.columns) {
    if (kind !== Kind.Rate) portable.push(field, values[slot]!, 0, 0);
    else portable.push(field, values[slot + CURRENT]!, values[slot + PREVIOUS]!, clock.now - values[slot]!);
  }
  return portable;
}

/** Overwrites the fields that the layout has and `wanted` accepts. */
export function importValues(
  values: number[],
  layout: Layout,
  portable: PortableValues,
  wanted: (column: Column) => boolean = () => true,
): number[] {
  for (let at = 0; at < portable.length; at += PORTABLE_WIDTH) {
    const field: Field = portable[at]!;
    const column = layout.find(field);
    if (column?.field !== field || !wanted(column)) continue;
    if (column.kind !== Kind.Rate) setValue(values, column, portable[at + 1]!);
    else startRate(values, column.slot, clock.now - portable[at + 3]!, portable[at + 1]!, portable[at + 2]!);
  }
  return values;
}
