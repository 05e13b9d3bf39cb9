import type { Scope } from '../../config/scope.ts';
import { parseInteger } from '../../config/values.ts';
import { noteEffect } from '../../core/match-budget.ts';
import type { Stream } from '../../core/stream.ts';
import { converterWith, fetchWith } from '../../expressions/rows.ts';
import type { ConverterKeyword, Evaluate, FetchKeyword, Sample } from '../../expressions/sample.ts';
import { clock } from '../../io/clock.ts';
import { parseCounter, parseIndex } from './counters.ts';
import { keyOf, sampleOf } from './keys.ts';
import { type Measure, MEASURES, SERVER, TRACKERS, UPDATE_CONNECTIONS } from './measures.ts';
import { noteUse, referToTable } from './references.ts';
import type { Entry, Table } from './table.ts';
import { trackerOf } from './tracking.ts';

type LookUp = (sample: Sample | null, stream: Stream) => number | undefined;

/** Measures the entry for a key. A missing entry gives 0; a sample that is no key gives nothing. */
function compileLookUp(measure: Measure, index: number, tableName: string | undefined, scope: Scope): LookUp {
  const findTable = referToTable(tableName, scope);
  const read = measure.compile(index);
  return (sample, stream) => {
    const table = findTable(stream);
    const key = table && keyOf(table.config, sample);
    if (!table || key === undefined) return undefined;
    stream.tableState?.settle();
    if (measure.writes) noteEffect();
    const entry = measure.writes ? stream.runtime.tables.obtain(table, key) : table.get(key);
    return entry ? read({ table, entry }, stream) : 0;
  };
}

function splitIndex({ indexed }: Measure, args: readonly string[]): [number, ...string[]] {
  return indexed ? [parseIndex(args[0]!), ...args.slice(1)] : [0, ...args];
}

/** With a table's name, the tracked key is looked up there instead. */
function compileTracked(
  measure: Measure,
  index: number,
  counter: number,
  tableName: string | undefined,
  scope: Scope,
): Evaluate<number> {
  if (tableName) {
    const lookUp = compileLookUp(measure, index, tableName, scope);
    return (stream) => lookUp(trackedKey(stream, counter) ?? null, stream);
  }
  noteUse(scope);
  const read = measure.compile(index);
  return (stream) => {
    const tracker = trackerOf(stream, counter);
    stream.tableState?.settle();
    if (measure.writes) noteEffect();
    return tracker && read(tracker, stream);
  };
}

function trackedKey(stream: Stream, counter: number): Sample | undefined {
  const tracker = trackerOf(stream, counter);
  return tracker && sampleOf(tracker.table.config.keyType, tracker.entry.key);
}

const SHORT_COUNTERS = [0, 1, 2];

function trackedFetches(measure: Measure): FetchKeyword[] {
  const { name, indexed } = measure;
  const doc = `${measure.doc} of the tracked entry.`;
  const general = fetchWith(
    `sc_${name}(${indexed ? '<index>,' : ''}<counter>[,<table>])`,
    'sint',
    'nothing',
    doc,
    (args, scope) => {
      const [index, counter, table] = splitIndex(measure, args);
      return compileTracked(measure, index, parseCounter(counter!, scope), table, scope);
    },
  );
  const short = (indexed ? [] : SHORT_COUNTERS).map((counter) =>
    fetchWith(
      `sc${counter}_${name}([<table>])`,
      'sint',
      'nothing',
      `Short for \`sc_${name}(${counter})\`.`,
      ([table], scope) => compileTracked(measure, 0, counter, table, scope),
    ),
  );
  return [general, ...short];
}

function sourceFetch(measure: Measure): FetchKeyword {
  const signature = `src_${measure.name}(${measure.indexed ? '<index>[,<table>]' : '[<table>]'})`;
  return fetchWith(signature, 'sint', 'connection', `${measure.doc} of the client address's entry.`, (args, scope) => {
    const [index, table] = splitIndex(measure, args);
    const lookUp = compileLookUp(measure, index, table, scope);
    return (stream) => lookUp(stream.source.ip, stream);
  });
}

function isTracked(counter: number): Evaluate<boolean> {
  return (stream) => trackerOf(stream, counter) !== undefined;
}

function tableFetch(name: string, doc: string, read: (table: Table) => number): FetchKeyword {
  return fetchWith(`${name}([<table>])`, 'sint', 'nothing', doc, ([tableName], scope) => {
    const findTable = referToTable(tableName, scope);
    return (stream) => {
      const table = findTable(stream);
      return table && read(table);
    };
  });
}

export const TABLE_FETCHES: readonly FetchKeyword[] = [
  ...[...MEASURES, TRACKERS].flatMap(trackedFetches),
  ...[...MEASURES, UPDATE_CONNECTIONS].map(sourceFetch),
  fetchWith(
    'sc_tracked(<counter>[,<table>])',
    'bool',
    'nothing',
    'Whether the counter tracks an entry.',
    ([counter], scope) => isTracked(parseCounter(counter!, scope)),
  ),
  ...SHORT_COUNTERS.map((counter) =>
    fetchWith(`sc${counter}_tracked([<table>])`, 'bool', 'nothing', `Short for \`sc_tracked(${counter})\`.`, () =>
      isTracked(counter),
    ),
  ),
  fetchWith('sc_key(<counter>)', 'any', 'nothing', 'The key of the tracked entry.', ([text], scope) => {
    const counter = parseCounter(text!, scope);
    return (stream) => trackedKey(stream, counter);
  }),
  ...SHORT_COUNTERS.map((counter) =>
    fetchWith(
      `sc${counter}_key`,
      'any',
      'nothing',
      `Short for \`sc_key(${counter})\`.`,
      () => (stream) => trackedKey(stream, counter),
    ),
  ),
  tableFetch('table_cnt', 'How many entries the table has.', (table) => table.used),
  tableFetch('table_avl', 'How many more entries the table has room for.', (table) => table.config.size - table.used),
];

function measureConverter(measure: Measure): ConverterKeyword {
  const signature = `table_${measure.name.replace('get_', '')}(${measure.indexed ? '<index>[,<table>]' : '[<table>]'})`;
  return converterWith(signature, 'any', 'sint', `${measure.doc} of the entry for this key.`, (args, scope) => {
    const [index, table] = splitIndex(measure, args);
    return compileLookUp(measure, index, table, scope);
  });
}

/** `answer` is not asked about a sample that cannot be a key. */
function compileEntryTest<T>(
  tableName: string | undefined,
  scope: Scope,
  answer: (table: Table, entry: Entry | undefined) => T,
): (sample: Sample, stream: Stream) => T | undefined {
  const findTable = referToTable(tableName, scope);
  return (sample, stream) => {
    const table = findTable(stream);
    const key = table && keyOf(table.config, sample);
    return table && key !== undefined ? answer(table, table.get(key)) : undefined;
  };
}

export function timeLeft({ expiresAt }: Entry): number {
  return expiresAt === Infinity ? 0 : Math.max(expiresAt - clock.now, 0);
}

function timeConverter(name: string, doc: string, read: (table: Table, entry: Entry) => number): ConverterKeyword {
  return converterWith(`${name}([<table>[,<default>]])`, 'any', 'sint', doc, ([tableName, text], scope) => {
    const fallback = text === undefined ? undefined : parseInteger(text, -Infinity, Infinity);
    return compileEntryTest(tableName, scope, (table, entry) => (entry ? read(table, entry) : fallback));
  });
}

export const TABLE_CONVERTERS: readonly ConverterKeyword[] = [
  ...[...MEASURES, TRACKERS, SERVER].map(measureConverter),
  converterWith('in_table([<table>])', 'any', 'bool', 'Whether the table has an entry for this key.', ([name], scope) =>
    compileEntryTest(name, scope, (_, entry) => entry !== undefined),
  ),
  timeConverter('table_expire', 'The milliseconds until the entry for this key expires.', (_, entry) =>
    timeLeft(entry),
  ),
  timeConverter(
    'table_idle',
    'The milliseconds since the entry for this key was last updated.',
    (table, entry) => table.config.expire - timeLeft(entry),
  ),
];
