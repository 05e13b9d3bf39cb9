import type { KeyObject } from 'node:crypto';
import type { Language } from '../config/language.ts';
import type { Action } from '../core/rule.ts';
import type { ListUse, PatternList } from './patterns/list.ts';
import type { Sample } from './sample.ts';

export interface SampleGlobals {
  /** For the expressions of runtime commands. */
  language: Language | null;
  /** The `set-var` lines, which the master runs at each load. */
  assignments: Action[];
  /** The lists that have a name but no file. */
  fileless: Map<string, PatternList>;
  /** The files named outside any proxy. */
  otherLists: Map<string, ListUse>;
  /** The key files that `jwt_verify` has named, for a key given by a variable. The rule that named one keeps it alive. */
  jwtKeys: Map<string, WeakRef<KeyObject>>;
}

export function defaultSampleGlobals(): SampleGlobals {
  return { language: null, assignments: [], fileless: new Map(), otherLists: new Map(), jwtKeys: new Map() };
}

/** Name, value, name, value. A request has few variables, and for few this costs less than a Map. */
export type VariableList = (Sample | undefined)[];

export type SessionSampleState = VariableList;

export type StreamSampleState = VariableList;
