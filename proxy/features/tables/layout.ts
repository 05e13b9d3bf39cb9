/** In the order of their bits in the peers protocol, which is also the order of `show table`. */
export const DATA_TYPES = [
  'server_id',
  'gpt0',
  'gpc0',
  'gpc0_rate',
  'conn_cnt',
  'conn_rate',
  'conn_cur',
  'sess_cnt',
  'sess_rate',
  'http_req_cnt',
  'http_req_rate',
  'http_err_cnt',
  'http_err_rate',
  'bytes_in_cnt',
  'bytes_in_rate',
  'bytes_out_cnt',
  'bytes_out_rate',
  'gpc1',
  'gpc1_rate',
  'server_key',
  'http_fail_cnt',
  'http_fail_rate',
  'gpt',
  'gpc',
  'gpc_rate',
  'glitch_cnt',
  'glitch_rate',
] as const;

export type DataType = (typeof DATA_TYPES)[number];

export const MAX_ARRAY_LENGTH = 100;

export const isRate = (type: DataType): boolean => type.endsWith('_rate');
export const isArray = (type: DataType): boolean => type === 'gpt' || type === 'gpc' || type === 'gpc_rate';

/** One value of an entry, whatever the table: a data type and, in an array, a position. */
export type Field = number;

export function fieldOf(type: DataType, index = 0): Field {
  return DATA_TYPES.indexOf(type) * MAX_ARRAY_LENGTH + index;
}

export const SERVER_ID = fieldOf('server_id');
export const CONN_CUR = fieldOf('conn_cur');

/** One item of a `store` list. */
export interface Stored {
  type: DataType;
  /** 1 unless it is an array. */
  length: number;
  /** 0 unless it is a rate. */
  period: number;
  /** A rate counts in blocks of this size, so that 32 bits hold more. */
  unit?: number;
}

export const enum Kind {
  /** 32 bits that wrap around. */
  Counter,
  Bytes,
  Rate,
  /** Set, never added to. */
  Tag,
  ServerId,
  /** Kept beside the numbers, in `Entry.serverKey`. */
  ServerKey,
}

export interface Column {
  readonly field: Field;
  readonly kind: Kind;
  /** The position in `Entry.values`. A rate takes three. */
  readonly slot: number;
  readonly period: number;
  readonly unit: number;
  /** As in `show table`: `gpc3_rate(10000)`. */
  readonly label: string;
}

function kindOf(type: DataType): Kind {
  if (isRate(type)) return Kind.Rate;
  if (type === 'server_id') return Kind.ServerId;
  if (type === 'server_key') return Kind.ServerKey;
  if (type.startsWith('gpt')) return Kind.Tag;
  return type.startsWith('bytes') ? Kind.Bytes : Kind.Counter;
}

/** The older single values stand for the start of the arrays, in a table that has only those. */
const ALIASES: readonly (readonly [Field, Field])[] = [
  [fieldOf('gpt0'), fieldOf('gpt', 0)],
  [fieldOf('gpc0'), fieldOf('gpc', 0)],
  [fieldOf('gpc1'), fieldOf('gpc', 1)],
  [fieldOf('gpc0_rate'), fieldOf('gpc_rate', 0)],
  [fieldOf('gpc1_rate'), fieldOf('gpc_rate', 1)],
];

/** Where the values of a table's entries lie. */
export class Layout {
  readonly stored: readonly Stored[];
  readonly columns: Column[] = [];
  /** The values of a new entry. */
  readonly blank: number[] = [];
  /** Two layouts are the same exactly if their signatures are. */
  readonly signature: string;
  private readonly byType = DATA_TYPES.map((): Column[] => []);

  constructor(stored: readonly Stored[]) {
    this.stored = stored.toSorted((a, b) => fieldOf(a.type) - fieldOf(b.type));
    for (const { type, length, period, unit = 1 } of this.stored) {
      for (let index = 0; index < length; index++) {
        const name = isArray(type) ? `${type.slice(0, 3)}${index}${type.slice(3)}` : type;
        const kind = kindOf(type);
        const label = kind === Kind.Rate ? `${name}(${period})` : name;
        const column = { field: fieldOf(type, index), kind, slot: this.blank.length, period, unit, label };
        this.columns.push(column);
        this.byType[DATA_TYPES.indexOf(type)]![index] = column;
        this.blank.push(...(kind === Kind.Rate ? [0, 0, 0] : [0]));
      }
    }
    for (const [alias, field] of ALIASES) {
      const column = this.find(field);
      if (column) this.byType[alias / MAX_ARRAY_LENGTH]![0] ??= column;
    }
    this.signature = this.columns.map(({ field, period, unit }) => `${field}/${period}/${unit}`).join();
  }

  find(field: Field): Column | undefined {
    return this.byType[(field / MAX_ARRAY_LENGTH) | 0]?.[(field | 0) % MAX_ARRAY_LENGTH];
  }
}
