import type { KeyObject } from 'node:crypto';
import type { Action } from '../core/rule.ts';
import { ALL_JWE_ALGORITHMS, type JweAlgorithms } from './converters/jwe-algorithms.ts';
import type { GeoipDatabase } from './geoip/database.ts';
import type { ListUse, PatternList } from './patterns/list.ts';
import type { Acl, Sample } from './sample.ts';

declare module '../config/slots.ts' {
  interface GlobalSlots {
    samples: SampleGlobals;
  }
  interface ProxySlots {
    acls: Map<string, Acl> | null;
    /** The pattern lists that the section names. They are gathered only when a command or rule asks for one. */
    listUses: ListUse[] | null;
  }
}

declare module '../core/slots.ts' {
  interface SessionSlots {
    sampleState: VariableList | null;
  }
  interface StreamSlots {
    sampleState: VariableList | null;
  }
}

/** `tune.vars.*-max-size`, by the word in the keyword. */
export type VariableRoom = Partial<Record<'global' | 'proc' | 'sess' | 'txn' | 'reqres', number>>;

export interface SampleGlobals {
  /** The `set-var` lines, which the master runs at each load. */
  assignments: Action[];
  /** The lists that have a name but no file. */
  fileless: Map<string, PatternList>;
  /** The files named outside any proxy. */
  otherLists: Map<string, ListUse>;
  /** The key files that `jwt_verify` has named, for a key given by a variable. The rule that named one keeps it alive. */
  jwtKeys: Map<string, WeakRef<KeyObject>>;
  jwe: Readonly<JweAlgorithms>;
  geoip: GeoipDatabase[];
  /** `tune.http.logurilen`: how much of the request line formats show. */
  uriLength: number;
  variableRoom: VariableRoom | null;
}

export function defaultSampleGlobals(): SampleGlobals {
  return {
    assignments: [],
    fileless: new Map(),
    otherLists: new Map(),
    jwtKeys: new Map(),
    jwe: ALL_JWE_ALGORITHMS,
    geoip: [],
    uriLength: 1024,
    variableRoom: null,
  };
}

/** Name, value, name, value. A request has few variables, and for few this costs less than a Map. */
export type VariableList = (Sample | undefined)[];
