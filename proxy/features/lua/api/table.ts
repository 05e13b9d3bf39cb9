import { OPERATORS } from '../../tables/commands.ts';
import { timeLeft } from '../../tables/fetches.ts';
import { keyOf } from '../../tables/keys.ts';
import { type Column, isRate, Kind } from '../../tables/layout.ts';
import type { TableConfig } from '../../tables/settings.ts';
import type { Entry, Table } from '../../tables/table.ts';
import type { Call } from '../engine/call.ts';
import { type Data, type Fields, Instance, type LuaClass, LuaError, Many, type Result } from '../engine/values.ts';

class TableHandle {
  readonly name: string;

  constructor(name: string) {
    this.name = name;
  }
}

function tableOf(call: Call): Table {
  const { name } = call.self(TableHandle);
  const table = call.context.state.worker.tables.get(name);
  if (table) return table;
  throw new LuaError(`the table '${name}' no longer exists`);
}

const nameOf = ({ label }: Column): string => label.replace(/\(.*/, '');

function valuesOf(table: Table, entry: Entry): Fields {
  const valueOf = (column: Column): string | number =>
    column.kind === Kind.ServerKey ? entry.serverKey || '-' : table.read(entry, column);
  const values = Object.fromEntries(table.layout.columns.map((column) => [nameOf(column), valueOf(column)]));
  // HAProxy gives only the first member of an array, under the array's name.
  for (const { type } of table.layout.stored) values[type] ??= values[type.replace(/^gp[ct]/, '$&0')]!;
  return values;
}

/** Reads `{ 'gpc0', 'gt', 30 }`. Gives the reason if it cannot. */
function compileTest(table: Table, filter: Data, position: number): ((entry: Entry) => boolean) | string {
  const [name, operator, value] = filter instanceof Map ? [1, 2, 3].map((index) => filter.get(index)) : [];
  const column = table.layout.columns.find((each) => nameOf(each) === name);
  const compare = typeof operator === 'string' ? OPERATORS.get(operator) : undefined;
  if (!column) return `Filter table data column not present in stick table (entry #${position})`;
  if (!compare) return `Unknown operator in filter table (entry #${position})`;
  if (typeof value !== 'number') return `Filter table value must be a number (entry #${position})`;
  return (entry) => compare(table.read(entry, column), value);
}

function dump(call: Call): Result {
  const table = tableOf(call);
  const tests = (call.has(2) ? [...call.table(2).values()] : []).map((filter, index) =>
    compileTest(table, filter, index + 1),
  );
  const complaint = tests.find((test) => typeof test === 'string');
  if (complaint !== undefined) return new Many(null, complaint);
  const entries = [...table.entries.values()].filter(
    (entry) => table.get(entry.key) && tests.every((test) => typeof test === 'string' || test(entry)),
  );
  const isNumbered = table.config.keyType === 'integer';
  return new Map(entries.map((entry) => [isNumbered ? Number(entry.key) : entry.key, valuesOf(table, entry)]));
}

const STICK_TABLE: LuaClass = {
  name: 'StickTable',
  members: {
    info(call) {
      const { config, layout, used } = tableOf(call);
      const data = Object.fromEntries(layout.stored.map(({ type, period }) => [type, isRate(type) ? period : -1]));
      const { keyType: type, keyLength: length, size, expire, purge } = config;
      return { type, length, size, used, expire, nopurge: !purge, data };
    },
    lookup(call) {
      const table = tableOf(call);
      const key = keyOf(table.config, call.string(2));
      const entry = key === undefined ? undefined : table.get(key);
      return entry ? { use: entry.holds, expire: timeLeft(entry), ...valuesOf(table, entry) } : null;
    },
    dump,
  },
};

export const tableObject = ({ name }: TableConfig): Instance => new Instance(STICK_TABLE, new TableHandle(name));
