import { SETTINGS, type SettingName, type Settings } from '../table/index.ts';
import type { Context, Unsupported, ValueType } from '../values.ts';

export type Patch = { -readonly [Name in SettingName]?: Settings[Name] };

/** How one key becomes settings. */
export interface Mapping {
  /** The settings that it can set. The first decides where it may be written. */
  sets: [SettingName, ...SettingName[]];
  /** `skip` reports a part of the value that is left out while the rest is applied. */
  read(text: string, context: Context, skip: (part: Unsupported) => void): Patch;
  /** The dialect's own defaults, for settings that nobody has set. */
  implies?: Patch;
  /** The values that stock HAProxy can take, though it lacks the setting. */
  asksNothing?: string[];
  /** For the reference page. */
  note?: string;
}

interface Refusal {
  unsupported: string;
  restricts?: (text: string) => boolean;
  /** The values that ask for what Fairlead does anyway. */
  unless?: string[];
}

export type Row = Mapping | { notNeeded: string } | Refusal;

export interface Dialect {
  name: string;
  prefixes: string[];
  annotations: ReadonlyMap<string, Row>;
  configKeys: ReadonlyMap<string, Row>;
  /** Annotations that manifests often have, though that controller does not read them. */
  ignored?: ReadonlyMap<string, Row>;
  /** For a dialect of which only a part is known: the row of any other annotation. */
  otherwise?: (name: string) => Row;
}

/** A key that is one setting under another name, perhaps with another way to write the value. */
export function to<Name extends SettingName>(
  name: Name,
  type: Pick<ValueType<Settings[Name]>, 'parse'> = SETTINGS[name].type,
  more?: Pick<Mapping, 'implies' | 'note' | 'asksNothing'>,
): Mapping {
  return { ...more, sets: [name], read: (text, context, skip) => ({ [name]: type.parse(text, context, skip) }) };
}

export function rows(table: Record<string, Row>): Map<string, Row> {
  return new Map(Object.entries(table));
}
