import type { Stream } from '../../core/stream.ts';
import { addToGpc, type Gpc, GPC0, GPC1, gpcAt, readField } from './counters.ts';
import { type DataType, fieldOf } from './layout.ts';
import type { Tracker } from './tracking.ts';

export type Read = (tracker: Tracker, stream: Stream) => number | undefined;

/** Something to learn from an entry. Each gives a family of fetches and a converter: `sc_…`, `src_…`, `table_…`. */
export interface Measure {
  name: string;
  /** A sentence that "of the tracked entry" can complete. */
  doc: string;
  /** Its first argument is a position in an array. */
  indexed?: boolean;
  /** It changes the entry, and so makes one that is missing. */
  writes?: boolean;
  compile(index: number): Read;
}

function stored(name: string, type: DataType, indexed = false): Measure {
  return {
    name,
    doc: indexed ? `An item of \`${type}\`` : `The \`${type}\``,
    indexed,
    compile(index) {
      const field = fieldOf(type, index);
      return (tracker) => readField(tracker, field);
    },
  };
}

function kilobytes(name: string, type: DataType): Measure {
  const field = fieldOf(type);
  const read: Read = (tracker) => {
    const bytes = readField(tracker, field);
    return bytes && Math.floor(bytes / 1024);
  };
  return { name, doc: `In KiB, the \`${type}\``, compile: () => read };
}

function gpcMeasures(name: string, find: (index: number) => Gpc): Measure[] {
  const indexed = name === 'gpc';
  const what = indexed ? 'an item of `gpc`' : `the \`${name}\``;
  const increment =
    (gpc: Gpc): Read =>
    (tracker, stream) => {
      addToGpc(stream, tracker, gpc, 1);
      return readField(tracker, gpc[0]) ?? readField(tracker, gpc[1]);
    };
  const clear =
    ([field]: Gpc): Read =>
    (tracker, stream) => {
      const before = readField(tracker, field);
      stream.runtime.tables.set(tracker.table, tracker.entry, field, 0);
      return before;
    };
  return [
    {
      name: `inc_${name}`,
      doc: `Increments and then gives ${what}`,
      indexed,
      writes: true,
      compile: (index) => increment(find(index)),
    },
    {
      name: `clr_${name}`,
      doc: `Gives and then clears ${what}`,
      indexed,
      writes: true,
      compile: (index) => clear(find(index)),
    },
  ];
}

const PLAIN: readonly DataType[] = [
  'bytes_in_rate',
  'bytes_out_rate',
  'conn_cnt',
  'conn_cur',
  'conn_rate',
  'glitch_cnt',
  'glitch_rate',
  'gpc0_rate',
  'gpc1_rate',
  'http_err_cnt',
  'http_err_rate',
  'http_fail_cnt',
  'http_fail_rate',
  'http_req_cnt',
  'http_req_rate',
  'sess_cnt',
  'sess_rate',
];

export const MEASURES: readonly Measure[] = [
  ...PLAIN.map((type) => stored(type, type)),
  ...(['gpc0', 'gpc1', 'gpt0'] as const).map((type) => stored(`get_${type}`, type)),
  stored('get_gpc', 'gpc', true),
  stored('get_gpt', 'gpt', true),
  stored('gpc_rate', 'gpc_rate', true),
  kilobytes('kbytes_in', 'bytes_in_cnt'),
  kilobytes('kbytes_out', 'bytes_out_cnt'),
  ...gpcMeasures('gpc0', () => GPC0),
  ...gpcMeasures('gpc1', () => GPC1),
  ...gpcMeasures('gpc', gpcAt),
];

export const TRACKERS: Measure = {
  name: 'trackers',
  doc: 'The number of trackers',
  compile: () => (tracker) => tracker.entry.holds,
};

export const SERVER: Measure = stored('server_id', 'server_id');

const CONN_CNT = fieldOf('conn_cnt');

export const UPDATE_CONNECTIONS: Measure = {
  name: 'updt_conn_cnt',
  doc: 'Increments and then gives the `conn_cnt`',
  writes: true,
  compile: () => (tracker, stream) => {
    stream.runtime.tables.add(tracker.table, tracker.entry, CONN_CNT, 1);
    return readField(tracker, CONN_CNT);
  },
};
