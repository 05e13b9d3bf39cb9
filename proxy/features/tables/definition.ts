import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { didYouMean } from '../../config/suggest.ts';
import { parseInteger, parseTime } from '../../config/values.ts';
import { DATA_TYPES, isArray, isRate, MAX_ARRAY_LENGTH, type Stored } from './layout.ts';
import type { KeyType, TableConfig } from './settings.ts';

export const TABLE_ARGS =
  'type ip|ipv4|ipv6|integer|string|binary [len <length>] size <size> [expire <time>] [nopurge] [srvkey name|addr] ' +
  '[store <type>,…] [brates-factor <factor>] [recv-only] [write-to <table>] [x-sum]';

const KEY_LENGTHS: Record<KeyType, number> = { ip: 4, ipv6: 16, integer: 4, string: 32, binary: 32 };
/** An entry has to fit into one message of the peers protocol. */
const MAX_KEY_LENGTH = 8192;
const OPTIONS = [
  'type',
  'size',
  'expire',
  'nopurge',
  'peers',
  'srvkey',
  'store',
  'brates-factor',
  'recv-only',
  'write-to',
  'x-sum',
] as const;

/** Reads the arguments of `stick-table`, and those after the name in a peers section's `table`. */
export function parseTable(name: string, args: Args, scope: Scope): TableConfig {
  const table: TableConfig = {
    name,
    place: scope.place,
    keyType: 'ip',
    keyLength: 0,
    size: 0,
    expire: 0,
    purge: true,
    stored: [],
    serverKey: 'name',
    peers: null,
    sharedName: name,
    byteUnit: 1,
    sum: false,
    receiveOnly: false,
    writeTo: null,
  };
  while (!args.done) parseOption(table, args, scope);
  if (table.keyLength === 0) throw new ConfigError(`the table '${name}' needs a 'type'`);
  if (table.size === 0) throw new ConfigError(`the table '${name}' needs a 'size'`);
  for (const stored of table.stored) if (/^bytes_.*_rate$/.test(stored.type)) stored.unit = table.byteUnit;
  const has = (type: string): boolean => table.stored.some((stored) => stored.type === type);
  for (const single of ['gpt0', 'gpc0', 'gpc1', 'gpc0_rate', 'gpc1_rate']) {
    const array = single.replace(/\d/, '');
    if (has(single) && has(array))
      throw new ConfigError(`a table cannot store both '${single}' and the array '${array}'`);
  }
  return table;
}

function parseOption(table: TableConfig, args: Args, scope: Scope): unknown {
  switch (args.oneOf(OPTIONS)) {
    case 'type':
      return parseKeyType(table, args);
    case 'size':
      return (table.size = args.size());
    case 'expire':
      return (table.expire = args.time());
    case 'nopurge':
      return (table.purge = false);
    case 'peers':
      return (table.peers = args.next('the name of a peers section'));
    case 'srvkey':
      return (table.serverKey = args.oneOf(['name', 'addr']));
    case 'store':
      return parseStore(table, args.next('data types, such as gpc0,http_req_rate(10s)'), scope);
    case 'brates-factor':
      return (table.byteUnit = args.integer(1, 1024));
    case 'recv-only':
      return (table.receiveOnly = true);
    case 'write-to':
      return (table.writeTo = args.next('the name of a table'));
    case 'x-sum':
      return (table.sum = true);
  }
}

function parseKeyType(table: TableConfig, args: Args): void {
  const type = (table.keyType = args.accept('ipv4') ? 'ip' : args.oneOf(['ip', 'ipv6', 'integer', 'string', 'binary']));
  const sized = (type === 'string' || type === 'binary') && args.accept('len');
  table.keyLength = sized ? args.integer(1, MAX_KEY_LENGTH) + (type === 'string' ? 1 : 0) : KEY_LENGTHS[type];
}

function parseStore(table: TableConfig, list: string, scope: Scope): void {
  for (const item of list.split(/,(?![^(]*\))/)) {
    if (item === '') continue;
    const stored = parseStored(item);
    if (table.stored.some(({ type }) => type === stored.type)) scope.warn(`'${stored.type}' is already stored`);
    else table.stored.push(stored);
  }
}

function parseStored(text: string): Stored {
  const [, name = text, inside] = /^(\w+)\((.*)\)$/.exec(text) ?? [];
  const type = DATA_TYPES.find((candidate) => candidate === name);
  if (!type)
    throw new ConfigError(`'${name}' is not a type of data that a table stores${didYouMean(name, DATA_TYPES)}`);
  const wanted = [...(isArray(type) ? ['<count>'] : []), ...(isRate(type) ? ['<period>'] : [])];
  const given = inside ? inside.split(',') : [];
  if (given.length !== wanted.length) {
    throw new ConfigError(`'${text}' must be written '${type}${wanted.length > 0 ? `(${wanted.join()})` : ''}'`);
  }
  const period = isRate(type) ? parseTime(given.at(-1)!) : 0;
  if (isRate(type) && period === 0) throw new ConfigError(`the period of '${text}' cannot be zero`);
  return { type, length: isArray(type) ? parseInteger(given[0]!, 1, MAX_ARRAY_LENGTH) : 1, period };
}
