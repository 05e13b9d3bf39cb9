import type { Place } from '../../config/diagnostics.ts';
import type { Stored } from './layout.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    tables: TableGlobals;
  }
  interface ProxySlots {
    table: TableConfig | null;
  }
}

export interface TableGlobals {
  /** How many entries a stream can track. */
  stickCounters: number;
  /** The statuses that count as the client's error, and as the server's failure. */
  errorCodes: Set<number>;
  failureCodes: Set<number>;
}

export function statusRange(first: number, last: number): number[] {
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

export function defaultTableGlobals(): TableGlobals {
  return {
    stickCounters: 3,
    errorCodes: new Set(statusRange(400, 499)),
    failureCodes: new Set([500, 502, 503, 504, ...statusRange(506, 599)]),
  };
}

export type KeyType = 'ip' | 'ipv6' | 'integer' | 'string' | 'binary';

/** A `stick-table` line, or a `table` line of a peers section. */
export interface TableConfig {
  /** The proxy's, or `peers/table`. */
  name: string;
  place: Place;
  keyType: KeyType;
  /** In bytes, as the peers protocol gives it: for a string, one more than its greatest length. */
  keyLength: number;
  size: number;
  /** 0 for never. */
  expire: number;
  purge: boolean;
  stored: Stored[];
  serverKey: 'name' | 'addr';
  /** The peers section that shares it. */
  peers: string | null;
  /** Its name in the peers protocol. */
  sharedName: string;
  /** Peers' counts are added to ours instead of replacing them. */
  sum: boolean;
  /** `brates-factor` */
  byteUnit: number;
  receiveOnly: boolean;
  /** The table that also gets what peers send for this one. */
  writeTo: string | null;
}
