import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { CommandContext, RuntimeCommand } from '../../core/commands/command.ts';
import { formatPointer } from '../../core/commands/text.ts';
import { parseHex, reverse } from '../../expressions/text.ts';
import { IpAddress } from '../../io/ip.ts';
import { hexByte } from '../../io/latin1.ts';
import { batchOf, createChange, noteSet } from './changes.ts';
import { timeLeft } from './fetches.ts';
import { keyOf, keyToBytes } from './keys.ts';
import { type Column, DATA_TYPES, fieldOf, isArray, Kind, MAX_ARRAY_LENGTH } from './layout.ts';
import type { TableSummary } from './master.ts';
import { PEERS_SECTION } from './peers/section.ts';
import { shardOf } from './peers/shards.ts';
import type { Entry, Table } from './table.ts';

const SHOW_USAGE =
  'Optional argument only supports "data.<store_data_type>" <operator> <value> or key <key> or ptr <ptr>';
const CLEAR_USAGE = 'Required arguments: <table> "data.<store_data_type>" <operator> <value> or <table> key <key>';
const SET_USAGE = 'Required arguments: <table> key <key> [data.<store_data_type> <value>]*';

export const OPERATORS = new Map<string, (a: number, b: number) => boolean>([
  ['eq', (a, b) => a === b],
  ['ne', (a, b) => a !== b],
  ['le', (a, b) => a <= b],
  ['ge', (a, b) => a >= b],
  ['lt', (a, b) => a < b],
  ['gt', (a, b) => a > b],
]);

function refuse(message: string): never {
  throw new ConfigError(message);
}

async function takeTable(args: Args, { master }: CommandContext, usage: string): Promise<Table> {
  const name = args.optional() ?? refuse(usage);
  await master.tables.settle();
  return master.tables.registry.get(name) ?? refuse('No such table');
}

function takeKey({ config }: Table, args: Args): string {
  const text = args.optional() ?? refuse('Key value expected');
  if (config.keyType === 'string') return keyOf(config, text)!;
  if (config.keyType === 'binary') return keyOf(config, parseHex(text)) ?? refuse('Invalid key');
  const sample = config.keyType === 'integer' ? parseNumber(text, 0, 2 ** 32 - 1) : IpAddress.parse(text);
  return keyOf(config, sample) ?? refuse('Invalid key');
}

function parseNumber(text = '', min = -Infinity, max = Infinity): number | undefined {
  return /^-?\d+$/.test(text) && Number(text) >= min && Number(text) <= max ? Number(text) : undefined;
}

/** Reads `data.gpc0` or `data.gpc[2]`. */
function parseColumn({ layout }: Table, word: string, prefix: string): Column {
  const [, name, index = '0'] = /^data\.(\w+)(?:\[(\d+)\])?$/.exec(word) ?? [];
  const type = DATA_TYPES.find((each) => each === name) ?? refuse(`${prefix}Unknown data type`);
  if (!layout.stored.some((stored) => stored.type === type)) refuse(`${prefix}Data type not stored in this table`);
  const column = Number(index) < (isArray(type) ? MAX_ARRAY_LENGTH : 1) && layout.find(fieldOf(type, Number(index)));
  return column || refuse(`${prefix}index out of range in this data array`);
}

function takeFilters(table: Table, args: Args): (entry: Entry) => boolean {
  const tests: ((entry: Entry) => boolean)[] = [];
  while (!args.done) {
    const prefix = `Filter entry #${tests.length + 1}: `;
    const column = parseColumn(table, args.next('a filter'), prefix);
    const compare =
      OPERATORS.get(args.optional() ?? '') ??
      refuse(`${prefix}Require and operator among "eq", "ne", "le", "ge", "lt", "gt"`);
    const value = parseNumber(args.optional()) ?? refuse(`${prefix}Require a valid integer value to compare against`);
    tests.push((entry) => compare(table.read(entry, column), value));
  }
  return (entry) => tests.every((test) => test(entry));
}

function takeSelection(table: Table, args: Args, usage: string): Entry[] {
  if (args.accept('key')) return [table.get(takeKey(table, args)) ?? []].flat();
  const address = args.accept('ptr') ? Number(args.optional() ?? refuse('Pointer expected')) : null;
  if (address === null && !args.done && !args.peek()!.startsWith('data.')) refuse(usage);
  const test = address === null ? takeFilters(table, args) : ({ serial }: Entry) => serial === address;
  return [...table.entries.values()].filter((entry) => table.get(entry.key) && test(entry));
}

const ESCAPES: Record<string, string> = {
  '\t': 't',
  '\n': 'n',
  '\r': 'r',
  '\x1b': 'e',
  '\\': '\\',
  ' ': ' ',
  '=': '=',
};

function formatKey({ config }: Table, key: string): string {
  if (config.keyType === 'binary') return Buffer.from(key, 'latin1').toString('hex').toUpperCase();
  return key.replace(/[^!-~]|[\\=]/g, (char) => `\\${ESCAPES[char] ?? `x${hexByte(char.charCodeAt(0))}`}`);
}

function formatEntry(table: Table, entry: Entry, shards: number): string {
  let line = `${formatPointer(entry.serial)}: key=${formatKey(table, entry.key)} use=${entry.holds} exp=${timeLeft(entry)}`;
  line += ` shard=${shardOf(table.config, entry.key, shards)}`;
  for (const column of table.layout.columns) {
    line += ` ${column.label}=${column.kind === Kind.ServerKey ? entry.serverKey || '-' : table.read(entry, column)}`;
  }
  return `${line}\n`;
}

function formatHeader({ name, type, size, used }: TableSummary): string {
  return `# table: ${name}, type: ${type}, size:${size}, used:${used}\n`;
}

/** By the bytes of the key, which for an integer HAProxy takes from the low end. */
function inKeyOrder({ config: { keyType } }: Table, entries: Entry[]): Entry[] {
  const order = (bytes: string): string => (keyType === 'integer' ? reverse(bytes) : bytes);
  return entries
    .map((entry) => ({ entry, bytes: order(keyToBytes(keyType, entry.key)) }))
    .sort((a, b) => (a.bytes < b.bytes ? -1 : 1))
    .map(({ entry }) => entry);
}

async function show(args: Args, context: CommandContext): Promise<string> {
  const { tables } = context.master;
  if (args.done) {
    await tables.settle();
    return tables.overview().map(formatHeader).join('');
  }
  const table = await takeTable(args, context, SHOW_USAGE);
  const byKey = args.peek() === 'key';
  const entries = inKeyOrder(table, takeSelection(table, args, SHOW_USAGE));
  if (byKey && entries.length === 0) return '';
  const header = formatHeader(tables.summaryOf(table.config));
  if (context.level === 'user') return `${header}# contents not dumped due to insufficient privileges\n`;
  const shards = context.master.config.sections(PEERS_SECTION).get(table.config.peers ?? '')?.shards ?? 0;
  return header + entries.map((entry) => formatEntry(table, entry, shards)).join('');
}

async function clear(args: Args, context: CommandContext): Promise<string> {
  const table = await takeTable(args, context, CLEAR_USAGE);
  const byKey = args.peek() === 'key' || args.peek() === 'ptr';
  const kept = context.master.tables.remove(table, takeSelection(table, args, CLEAR_USAGE));
  await context.master.tables.settle();
  return byKey && kept.length > 0 ? 'Entry currently in use, cannot remove\n' : '';
}

async function set(args: Args, context: CommandContext): Promise<string> {
  const table = await takeTable(args, context, SET_USAGE);
  if (args.peek()?.startsWith('data.'))
    refuse('content-based lookup is only supported with the "show" and "clear" actions');
  if (args.peek() !== 'key' && args.peek() !== 'ptr') refuse(SET_USAGE);
  const key = args.accept('key')
    ? takeKey(table, args)
    : (takeSelection(table, args, SET_USAGE)[0]?.key ?? refuse('No entry can be found matching ptr.'));
  const change = createChange(key);
  while (!args.done) {
    if (!args.peek()!.startsWith('data.')) refuse('"data.<type>" followed by a value expected');
    const { field } = parseColumn(table, args.next('a data type'), '');
    noteSet(change, field, parseNumber(args.optional()) ?? refuse('Require a valid integer value to store'));
  }
  context.master.tables.commit([batchOf(table, [change])], null);
  if (!table.get(key)) refuse('Unable to allocate a new entry');
  await context.master.tables.settle();
  return '';
}

const SELECTION = 'key <key> | ptr <address> | data.<type> <operator> <value> …';

export const TABLE_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'show table',
    args: `[<table> [${SELECTION}]]`,
    level: 'user',
    doc: "Lists the stick tables, or one table's entries.",
    run: show,
  },
  {
    name: 'clear table',
    args: `<table> [${SELECTION}]`,
    level: 'operator',
    doc: "Removes a table's entries, except those that are being tracked.",
    run: clear,
  },
  {
    name: 'set table',
    args: '<table> key <key> [data.<type> <value>]…',
    level: 'operator',
    doc: 'Makes or changes an entry of a stick table.',
    run: set,
  },
];
